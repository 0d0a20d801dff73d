"""What the layout of the antennas allows."""

import numpy as np

from gnss_attitude.arrays import Array

LINE_TOLERANCE_M = 0.02  # antennas this close to one line show nothing of the turn about it


def line_axis(body_m: Array) -> Array | None:
    """The unit vector along antennas (n, 3) that lie in a line, from the first towards the farthest."""
    centred = body_m - body_m.mean(0)
    axis = np.linalg.svd(centred, full_matrices=False)[2][0]
    along = centred @ axis
    if np.linalg.norm(centred - np.outer(along, axis), axis=1).max() > LINE_TOLERANCE_M:
        return None
    reach = along - along[0]
    return axis * np.sign(reach[np.abs(reach).argmax()])
