"""Two vectors are enough to carry a frame: which two, and the frame that they span."""

import numpy as np

from gnss_attitude.arrays import Array
from gnss_attitude.rig.rotations import skew


def spanned_frame(vectors: Array) -> Array:
    """A rotation whose x column lies along the first of two vectors (2, 3), with the second in the x-y plane."""
    along = vectors[0] / np.linalg.norm(vectors[0])
    normal = skew(along) @ vectors[1]
    normal /= np.linalg.norm(normal)
    return np.array([along, skew(normal) @ along, normal]).T


def widest_pair(vectors: Array) -> list[int]:
    """Indices of the longest of the vectors (n, 3), and of the one that reaches furthest from its line."""
    first = int(np.linalg.norm(vectors, axis=1).argmax())
    return [first, int(np.linalg.norm(vectors @ skew(vectors[first]), axis=1).argmax())]
