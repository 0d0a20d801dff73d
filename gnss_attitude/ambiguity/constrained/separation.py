"""Solution separation: how far each single fault could have moved the best candidate (algorithm.md, 16)."""

import math

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.ambiguity.constrained.model import Candidates, RigidModel
from gnss_attitude.ambiguity.constrained.outliers import RELEASED
from gnss_attitude.ambiguity.resolver import AttitudePrior
from gnss_attitude.arrays import Array
from gnss_attitude.matrices import eye, inverse
from gnss_attitude.rotations import skew
from gnss_attitude.statistics import log_student, student_tail, variance_factor


def log_hidden_fault(model: RigidModel, best: Candidates, exposure: Array, prior: AttitudePrior | None) -> float:
    """The log odds that a fault which the fit has absorbed, or put down to another phase, has moved it far."""
    separation = _Separation(model, best, exposure, prior)
    outliers = np.flatnonzero(best.outliers[0])
    odds, far = (each.sum() for each in separation.odds(outliers))
    far /= 1 + odds
    for cleared in outliers:  # each outlier in turn is healthy, and another fault takes its place
        odds, others = separation.odds(outliers[outliers != cleared])
        far += others.sum() / (1 + odds[cleared])
    return math.log(far + 1e-300)


class _Separation:
    """M faults that one number describes: of one observation, or of all bands of a satellite at one antenna."""

    def __init__(self, model: RigidModel, best: Candidates, exposure: Array, prior: AttitudePrior | None) -> None:
        fit, covariance_rad2, _ = model.linearise(best.rotation, best.unwrapped_cycles, prior)
        self._model, self._rotation = model, best.rotation[0]
        self._fit, self._gain, self._residual = fit, fit.gain[0], fit.residual[0]
        self._weight = fit.weight - self._gain @ fit.sensitivity[0].T
        rigid_m = model.body_m @ best.rotation[0].T
        self._levers_m = skew(np.concatenate([rigid_m[:a] - rigid_m[a] for a in range(1, len(rigid_m))]))  # (P, 3, 3)
        self._noise_m2 = float(((self._levers_m @ covariance_rad2[0]) * self._levers_m).sum((1, 2)).max())

        rows, columns, faults = model.weights.rows, model.weights.columns, model.faults
        path, wavelength_m = faults.satellite * 8.0 + rows, model.aligned.wavelength_m[columns]
        first = np.unique(path, return_index=True)[1]
        by_satellite = (path[:, None] == path[first]) * wavelength_m[first] / wavelength_m[:, None]
        self._design = np.hstack([eye(len(rows)), by_satellite])  # (n, M) cycles per cycle

        # Three kinds of each: any size, half a cycle, and a burst. A reflection may be off by the whole baseline.
        each, single = np.concatenate([np.arange(len(rows)), first]), np.arange(len(rows) + len(first)) < len(rows)
        exposed, factor = exposure[rows, columns][each], faults.factor[each]
        reflected = model.priors.reflected[columns[first]] / len(rigid_m)
        gross = np.concatenate([model.priors.gross[rows, columns], reflected]) * exposed
        half = tuning.HALF_CYCLE * factor * exposed * single
        common = np.where(single, 1.0, tuning.COMMON_BURST * (np.count_nonzero(self._design, 0) > 1))
        burst = tuning.BURST * factor * common * np.sqrt(exposed)  # it may grow slowly, so a steady past says less
        reach_m2 = (self._levers_m**2).sum((1, 2)).max() / 4
        gross_cycles2 = np.where(single, 1 / (2 * math.pi), reach_m2 / wavelength_m[each] ** 2)
        self._prior = np.array([gross, half, burst])
        self._variance = np.array([gross_cycles2, np.full(len(each), 1e-6), faults.burst_cycles2[each]])

    def odds(self, released: Array) -> tuple[Array, Array]:
        """(M,) of each fault on top of those `released`: in all, and together with an error beyond WRONG_M."""
        weight, gain, residual = self._weight, self._gain, self._residual
        step_rad, chi2 = self._fit.step_rad[0], float(self._fit.chi2[0])
        if len(released):
            coupling = weight[:, released] @ inverse(weight[released][:, released] + RELEASED * eye(len(released)))
            size = residual[released] @ (eye(len(released)) - coupling[released]) / RELEASED
            step_rad, chi2 = step_rad - size @ gain[released], max(chi2 - float(size @ residual[released]), 0.0)
            weight, gain, residual = (each - coupling @ each[released] for each in (weight, gain, residual))
        dof = max(self._fit.dof - len(released), 0)
        redundancy, pull = ((weight @ self._design) * self._design).sum(0), residual @ self._design
        gain = self._design.T @ gain

        mean = np.array([[0.0], [0.5], [0.0]]) * np.sign(pull)
        precision = np.maximum(redundancy, 0.0) + 1 / self._variance
        size = (pull + mean / self._variance) / precision
        rest = np.maximum(chi2 + mean * mean / self._variance - precision * size * size, 0.0)
        gained = log_student(rest, dof) - log_student(chi2, dof)
        odds = self._prior * np.exp(gained) / np.sqrt(precision * self._variance)

        moved_rad = step_rad - size[..., None] * gain
        moved_m = np.sqrt(self._moved_m2(moved_rad))
        scale2 = variance_factor(rest, dof)
        sigma_m = np.sqrt(scale2 * (self._noise_m2 + self._moved_m2(gain) / precision))
        beyond = student_tail((tuning.WRONG_M + np.array([-moved_m, moved_m])) / sigma_m, tuning.NOISE_DOF + dof).sum(0)
        # What noise does without any fault is counted by the solver, for the attitude that it publishes.
        beyond -= 2 * student_tail(tuning.WRONG_M / np.sqrt(scale2 * self._noise_m2), tuning.NOISE_DOF + dof)
        far_rad = moved_rad * np.maximum(tuning.WRONG_M / (moved_m + 1e-9), 1.0)[..., None]
        return odds.sum(0), (odds * np.maximum(beyond, 0.0) * self._model.tilt_odds(self._rotation, far_rad)).sum(0)

    def _moved_m2(self, rotation_rad: Array) -> Array:
        """The most that small rotations (..., 3) move one antenna against another."""
        moved_m = (rotation_rad.reshape(-1, 3) @ self._levers_m).reshape(len(self._levers_m), *rotation_rad.shape)
        return (moved_m * moved_m).sum(-1).max(0)
