"""Double differencing without reference satellites or a master antenna.

Eliminating the clocks and the common terms of a table leaves a weight matrix over its usable cells.
It gives the same results as any full set of double differences with their correlation, while each
residual still belongs to one signal at one antenna.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gnss_attitude.arrays import Array
from gnss_attitude.measurement.table import Table


class Projection(NamedTuple):
    """Over the n usable cells, in the order of `values[usable]`, and in cycles. Shared: do not modify."""

    rows: Array  # (n,)
    columns: Array  # (n,)
    design: Array  # (n, 3A) cycles per metre of each antenna's offset east, north, up
    weight: Array  # (n, n) 1/cycles^2
    weighted_design: Array  # (n, 3A) weight @ design
    normal: Array  # (3A, 3A) 1/m^2; singular, since a shift of all antennas shows nowhere
    rank: int  # the number of independent double differences
    log_determinant: float  # of their covariance in cycles^2


def project(table: Table, usable: Array | None = None) -> Projection:
    """For the table's usable cells, or for a subset (A, S) of them."""
    usable = table.usable if usable is None else usable
    # Several steps ask for the same projection within an epoch, and bytes make it a cache key.
    return _project(
        usable.tobytes(),
        table.group.astype(np.intp).tobytes(),
        (table.phase_sigma_m / table.wavelength_m).tobytes(),
        (table.gradient / table.wavelength_m[:, None]).tobytes(),
    )


@lru_cache(4)
def _project(usable: bytes, group: bytes, sigma_cycles: bytes, gradient_cycles_m: bytes) -> Projection:
    rows, columns, same_column, clocks, at_antenna, column_count = _structure(usable, group)
    gradient = np.frombuffer(gradient_cycles_m).reshape(-1, 3)
    precision = np.frombuffer(sigma_cycles).reshape(-1, len(gradient))[rows, columns] ** -2
    column_precision = np.bincount(columns, precision)
    weight = np.zeros((len(rows), len(rows)))
    first, second = same_column
    weight[first, second] = precision[first] * ((first == second) - (precision / column_precision[columns])[second])
    weighted_clocks = weight @ clocks
    clock_normal = clocks.T @ weighted_clocks
    weight -= weighted_clocks @ np.linalg.inv(clock_normal) @ weighted_clocks.T
    design = (at_antenna * gradient[columns][:, None, :]).reshape(len(rows), 3 * at_antenna.shape[1])
    weighted_design = weight @ design
    log_determinant = (
        np.log(column_precision[column_precision > 0]).sum()
        + np.linalg.slogdet(clock_normal)[1]
        - np.log(precision).sum()
    )
    rank = len(rows) - column_count - clocks.shape[1]
    return Projection(
        rows, columns, design, weight, weighted_design, design.T @ weighted_design, rank, float(log_determinant)
    )


@lru_cache(16)
def _structure(usable_bytes: bytes, group_bytes: bytes) -> tuple[Array, Array, tuple[Array, ...], Array, Array, int]:
    group = np.frombuffer(group_bytes, np.intp)
    usable = np.frombuffer(usable_bytes, bool).reshape(-1, len(group))
    antennas = np.arange(len(usable))
    rows, columns = np.nonzero(usable)
    # Among the antennas that a group's signals link, the first one's clock is held at zero.
    within = usable * (group == np.arange(group.max() + 1)[:, None])[:, None, :] * 1.0
    linked = np.linalg.matrix_power(within @ within.transpose(0, 2, 1), 8) > 0
    free_group, free_row = np.nonzero(linked.any(2) & (linked.argmax(2) != antennas))
    clocks = (group[columns][:, None] == free_group) & (rows[:, None] == free_row)
    at_antenna = (rows[:, None] == antennas)[:, :, None] * 1.0
    return rows, columns, np.nonzero(columns[:, None] == columns), clocks * 1.0, at_antenna, int(usable.any(0).sum())


def centred(projection: Projection, table: Table, cycles: Array) -> Array:
    """The cells of `cycles` (A, S) without their large common terms and clocks, which would cost precision."""
    cycles = cycles - np.fmax.reduce(cycles)
    cycles -= np.fmax.reduceat(cycles, table.group_starts, axis=1)[:, table.group]
    return cycles[projection.rows, projection.columns]
