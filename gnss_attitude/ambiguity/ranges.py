"""Nested loops over integers as one array operation."""

import numpy as np

from gnss_attitude.arrays import Array


class WorkCapReached(Exception):
    """A search would hold more candidates than it may."""


def spread(first: Array, end: Array, cap: float = np.inf) -> tuple[Array, Array]:
    """All integers of the ranges from `first` up to but without `end`: the range that each is from, and its value."""
    counts = np.maximum(end - first, 0)
    if counts.sum() > cap:
        raise WorkCapReached(f"{counts.sum()} candidates exceed search_max_candidates")
    parent = np.repeat(np.arange(len(counts)), counts)
    return parent, np.arange(len(parent)) + (first + counts - np.cumsum(counts))[parent]
