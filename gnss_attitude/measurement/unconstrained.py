"""Where fixed phases put the antennas, without any use of the rig's shape."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gnss_attitude.arrays import Array
from gnss_attitude.matrices import eye, inverse, trace
from gnss_attitude.measurement.observations import AlignedObservations
from gnss_attitude.measurement.weights import DoubleDifferenceWeights, double_difference_weights
from gnss_attitude.statistics import variance_factor

_FAINT = 1e-3  # 1/m^2: makes the inverse exist, and shows what is undetermined by its variance


class UnconstrainedSolution(NamedTuple):
    """Offsets east, north, up of A antennas, flattened. Only their differences have meaning."""

    normal: Array  # (3A, 3A) at the stated noise
    right: Array  # (3A,)
    offsets_m: Array  # (3A,)
    covariance_m2: Array  # (3A, 3A) at the stated noise
    weighted_residual: Array  # (n,) over the usable observations
    chi2: float
    rank: int  # double differences
    dof: int

    @property
    def scale2(self) -> float:
        return variance_factor(self.chi2, self.dof)

    @property
    def variance_m2(self) -> float:
        """Of a baseline at the stated noise: the sum over its axes, and the mean over all pairs."""
        count = len(self.offsets_m) // 3
        blocks = self.covariance_m2.reshape(count, 3, count, 3).trace(0, 1, 3)
        return 2 * (trace(blocks) - float(blocks.sum()) / count) / (count - 1)


def unconstrained_solution(fixed: AlignedObservations) -> UnconstrainedSolution:
    weights = double_difference_weights(fixed)
    return _solution(weights, weights.reduced(fixed.phase_cycles).tobytes())


@lru_cache(2)  # the tracker, the estimator and the solver each want it
def _solution(weights: DoubleDifferenceWeights, phases: bytes) -> UnconstrainedSolution:
    cycles = np.frombuffer(phases)
    right = cycles.dot(weights.weighted_design)
    covariance_m2 = inverse(weights.normal + _FAINT * eye(len(right)))
    offsets_m = covariance_m2.dot(right)
    residual = cycles - weights.design.dot(offsets_m)
    weighted = weights.weight.dot(residual)
    chi2 = max(float(residual.dot(weighted)), 0.0)
    dof = max(weights.rank - len(right) + 3, 0)
    return UnconstrainedSolution(weights.normal, right, offsets_m, covariance_m2, weighted, chi2, weights.rank, dof)
