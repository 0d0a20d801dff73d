"""How noisy a signal is."""

import numpy as np

from gnss_attitude.arrays import Array

_STRONG_DBHZ = 45.0
# Shares of the variance of a strong signal at the zenith.
_STEADY, _MULTIPATH, _TRACKING = 0.4, 0.3, 0.3


def noise_factor(elevation_rad: Array, cn0_dbhz: Array) -> Array:
    """A signal's deviation as a multiple of that of a strong one at the zenith.

    Multipath grows towards the horizon. Tracking noise goes inversely with C/N0, and where a file
    gives none (NaN), elevation stands in for it.
    """
    low = np.maximum(np.sin(elevation_rad), 0.05) ** -2
    weak = np.exp((_STRONG_DBHZ - cn0_dbhz) * (np.log(10) / 10))
    return np.sqrt(_STEADY + _MULTIPATH * low + _TRACKING * np.where(weak == weak, weak, low))
