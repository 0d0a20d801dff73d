"""What a limit on tilt means for one baseline."""

import math

from gnss_attitude.arrays import Array


def height_range_m(body_m: Array, max_tilt_deg: float | None) -> tuple[float, float]:
    """The lowest and highest that the tip of a body vector (3,) can be above its base."""
    length_m = math.hypot(*body_m)
    rise_rad, tilt_rad = math.asin(body_m[2] / length_m), math.radians(max_tilt_deg or 180.0)
    low_rad, high_rad = max(rise_rad - tilt_rad, -math.pi / 2), min(rise_rad + tilt_rad, math.pi / 2)
    return length_m * math.sin(low_rad), length_m * math.sin(high_rad)
