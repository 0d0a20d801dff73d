"""Small matrices in the work of every epoch, where numpy's checks cost more than the arithmetic.

For the same reason, that code writes `a.dot(b)` for `a @ b`, which takes twice as long.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from gnss_attitude.arrays import Array

# The routines within np.linalg, or else its own. On a singular matrix, the first gives NaN and a warning.
_BARE = getattr(np.linalg, "_umath_linalg", None)
inverse: Callable[[Array], Array] = getattr(_BARE, "inv", np.linalg.inv)
determinant: Callable[[Array], Array] = getattr(_BARE, "det", np.linalg.det)
slogdet: Callable[[Array], tuple[Array, Array]] = getattr(_BARE, "slogdet", np.linalg.slogdet)
eigh: Callable[[Array], tuple[Array, Array]] = getattr(_BARE, "eigh_lo", np.linalg.eigh)
svd: Callable[[Array], tuple[Array, Array, Array]] = getattr(_BARE, "svd_f", np.linalg.svd)


@lru_cache(64)
def eye(size: int) -> Array:
    """The identity matrix, shared and read-only."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def trace(matrix: Array) -> float:
    return sum(matrix.diagonal().tolist())
