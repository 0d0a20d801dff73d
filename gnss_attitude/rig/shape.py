"""What the layout of the antennas allows."""

from functools import lru_cache

import numpy as np

from gnss_attitude.arrays import Array

LINE_TOLERANCE_M = 0.02  # antennas this close to one line show nothing of the turn about it


def line_axis(body_m: Array) -> Array | None:
    """The unit vector along antennas (n, 3) that lie in a line, from the first towards the farthest."""
    return _line_axis(np.asarray(body_m, float).tobytes())


@lru_cache(64)
def _line_axis(positions: bytes) -> Array | None:
    body_m = np.frombuffer(positions).reshape(-1, 3)
    centred = body_m - body_m.mean(0)
    axis = np.linalg.svd(centred, full_matrices=False)[2][0]
    along = centred @ axis
    if np.linalg.norm(centred - np.outer(along, axis), axis=1).max() > LINE_TOLERANCE_M:
        return None
    reach = along - along[0]
    return axis * np.sign(reach[np.abs(reach).argmax()])
