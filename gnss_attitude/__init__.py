"""True-north attitude from the carrier phase of two or more GNSS antennas."""

from pkgutil import extend_path

# Lets a source checkout find the generated gnss_attitude.msg of the installed package.
__path__ = extend_path(__path__, __name__)
