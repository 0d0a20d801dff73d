"""Signal delay in the neutral atmosphere."""

import math

import numpy as np

from gnss_attitude.arrays import Array

_DRY_ZENITH_M, _DRY_SCALE_HEIGHT_M = 2.307, 8000.0  # at 1013 hPa
_WET_ZENITH_M, _WET_SCALE_HEIGHT_M = 0.1, 2000.0


def troposphere_m(height_m: float, elevation_rad: Array) -> Array:
    """Slant delay of a mean atmosphere. Weather moves it by a decimetre or two at the zenith."""
    height_m = max(height_m, -1000.0)  # a position that has not converged may lie deep underground
    zenith_m = _DRY_ZENITH_M * math.exp(-height_m / _DRY_SCALE_HEIGHT_M)
    zenith_m += _WET_ZENITH_M * math.exp(-height_m / _WET_SCALE_HEIGHT_M)
    return zenith_m * 1.001 / np.sqrt(0.002001 + np.sin(elevation_rad) ** 2)  # finite at the horizon
