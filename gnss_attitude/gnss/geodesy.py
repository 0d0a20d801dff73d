"""The WGS 84 ellipsoid and the local east-north-up frame."""

import math

import numpy as np

from gnss_attitude.arrays import Array

EARTH_RATE_RAD_S = 7.2921151467e-5

_A_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_E2 = _FLATTENING * (2 - _FLATTENING)


def geodetic(ecef_m: Array) -> tuple[float, float, float]:
    """Latitude and longitude in radians, and ellipsoidal height in metres. Finite at the poles and the centre."""
    x, y, z = map(float, ecef_m)
    from_axis = math.hypot(x, y)
    latitude = math.atan2(z, from_axis * (1 - _E2))
    for _ in range(5):  # each pass gains over two digits
        sine = math.sin(latitude)
        latitude = math.atan2(z + _E2 * _A_M * sine / math.sqrt(1 - _E2 * sine * sine), from_axis)
    sine = math.sin(latitude)
    height = from_axis * math.cos(latitude) + z * sine - _A_M * math.sqrt(1 - _E2 * sine * sine)
    return latitude, math.atan2(y, x), height


def ecef(lat_rad: float, lon_rad: float, height_m: float) -> Array:
    sine = math.sin(lat_rad)
    normal_m = _A_M / math.sqrt(1 - _E2 * sine * sine)
    from_axis = (normal_m + height_m) * math.cos(lat_rad)
    z = (normal_m * (1 - _E2) + height_m) * sine
    return np.array([from_axis * math.cos(lon_rad), from_axis * math.sin(lon_rad), z])


def enu_from_ecef(lat_rad: float, lon_rad: float) -> Array:
    """(3, 3): the rows are east, north and up in ECEF."""
    sin_lat, cos_lat, sin_lon, cos_lon = math.sin(lat_rad), math.cos(lat_rad), math.sin(lon_rad), math.cos(lon_rad)
    return np.array(
        [
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )
