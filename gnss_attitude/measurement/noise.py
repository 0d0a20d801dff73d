"""How noisy a signal is."""

import numpy as np

from gnss_attitude.arrays import Array

_STRONG_DBHZ = 45.0
_TRACKING_SHARE = 0.3  # of the variance of a strong signal at the zenith; the rest is multipath


def noise_factor(elevation_rad: Array, cn0_dbhz: Array) -> Array:
    """A signal's deviation as a multiple of that of a strong one at the zenith.

    Multipath grows towards the horizon. Tracking noise goes inversely with C/N0, and where a file
    gives none (NaN), elevation stands in for it.
    """
    low = 1.0 / np.maximum(np.sin(elevation_rad), 0.05)
    weak = np.exp((_STRONG_DBHZ - cn0_dbhz) * (np.log(10) / 10))
    weak = np.where(np.isnan(weak), low * low, weak)
    return np.sqrt((1 - _TRACKING_SHARE) * low + _TRACKING_SHARE * weak)
