"""The evidence for a candidate when any of its phases may be faulty (algorithm.md, 11 and 12).

This is Baarda's data snooping with probabilities in place of a threshold. "This phase is off by anything", "by half a
cycle" and "by a burst of multipath" compete with "all is well", each at the price of its prior.
"""

import math
from typing import NamedTuple

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.arrays import Array
from gnss_attitude.statistics import log_student, variance_factor

RELEASED = 4.0  # 1/cycle^2: the weight that a faulty phase keeps, since it is never off by more than a cycle


class Linearised(NamedTuple):
    """The least-squares fits of K candidates to n observations, in cycles."""

    weight: Array  # (n, n) shared
    sensitivity: Array  # (K, n, 3) weight @ the design of a small rotation
    gain: Array  # (K, n, 3) that rotation per cycle of misfit
    step_rad: Array  # (K, 3) the rotation that fits all observations
    residual: Array  # (K, n) weight @ what it leaves
    chi2: Array  # (K,)
    dof: int


class Faults(NamedTuple):
    """Prior odds (n,) or (K, n) of each kind of fault."""

    gross: Array
    factor: Array  # on the priors of a half cycle and of a burst
    sibling: Array  # (n,) what `gross` becomes once another observation of the satellite is faulty
    satellite: Array  # (n,)
    burst_cycles2: Array  # (n,) variance


class Screened(NamedTuple):
    log_likelihood: Array  # (K,) summed over the explanations that were tried
    # The rest is for each candidate's likeliest explanation.
    step_rad: Array  # (K, 3)
    residual: Array  # (K, n) weighted
    chi2: Array  # (K,)
    outliers: Array  # (K, n) bool


class _Fit:
    """Fits from which one observation after another is released, each by a rank-one update (algorithm.md, 11)."""

    def __init__(self, fit: Linearised) -> None:
        self._first, self._updates = fit, list[tuple[Array, Array]]()
        self.step_rad, self.residual, self.chi2, self.dof = fit.step_rad, fit.residual, fit.chi2, fit.dof
        self.redundancy = np.maximum(fit.weight.diagonal() - np.einsum("kni,kni->kn", fit.gain, fit.sensitivity), 1e-3)
        self.outliers = np.zeros(fit.residual.shape, bool)

    def release(self, index: Array) -> None:
        """`index` (K,) names an observation for each candidate."""
        picked = np.arange(len(index)), index
        gain = self._first.gain[picked]
        column = self._first.weight[index] - (self._first.sensitivity @ gain[:, :, None])[:, :, 0]
        for earlier_column, earlier_gain in self._updates:
            coupling = earlier_column[picked][:, None]
            column, gain = column - coupling * earlier_column, gain - coupling * earlier_gain
        root = np.sqrt(self.redundancy[picked] + RELEASED)[:, None]
        column, gain, size = column / root, gain / root, self.residual[picked][:, None] / root
        self._updates.append((column, gain))
        self.residual, self.step_rad = self.residual - size * column, self.step_rad - size * gain
        self.redundancy = np.maximum(self.redundancy - column * column, 1e-3)
        self.chi2, self.dof = np.maximum(self.chi2 - size[:, 0] ** 2, 0.0), self.dof - 1
        self.outliers = self.outliers.copy()
        self.outliers[picked] = True


def screen(linearised: Linearised, faults: Faults, at_seed_cycles: Array, log_prior: Array) -> Screened:
    """Releases the worst observation, then the next, and adds up the evidence of every single step on offer.

    `at_seed_cycles` (K, n) are residuals that no outlier has pulled. `log_prior` (K,) shows who is in the running.
    """
    fit, each = _Fit(linearised), np.arange(len(log_prior))
    log_all_healthy = -np.log1p(faults.gross + faults.factor * (tuning.HALF_CYCLE + tuning.BURST)).sum()
    path = total = top = log_student(fit.chi2, fit.dof) + log_all_healthy
    best = Screened(path, fit.step_rad, fit.residual, fit.chi2, fit.outliers)
    # Outliers drag a fit until healthy phases look worse than they do, so the seed has a say in the order.
    hint = np.maximum(np.abs(at_seed_cycles) - tuning.SEED_CYCLES, 0) * tuning.SEED_NATS_PER_CYCLE
    hopeful = (hint > 0).sum(1) < max(hint.shape[1] / 3, 2 * tuning.MAX_OUTLIERS)
    for step in range(min(max(2, (fit.dof + 1) // 2), fit.dof, tuning.MAX_OUTLIERS)):
        odds = _log_odds(fit, faults)
        worst = (odds + hint).argmax(1)
        highest, chosen = odds.max(1), odds[each, worst]
        total = np.logaddexp(total, path + highest + np.log(np.exp(odds - highest[:, None]).sum(1)))
        # Two outliers hide each other, so a poor fit gets a second look whatever the odds.
        doubtful = (chosen + hint[each, worst] > -1.0) | (fit.chi2 > 2 * fit.dof + 6)
        standing = total + log_prior
        if not (doubtful & hopeful & (standing > standing.max() - tuning.IN_THE_RUNNING_NATS)).any():
            break
        fit.release(worst)
        spent = fit.outliers | (fit.redundancy < RELEASED)
        faults, path, hint = _given(faults, worst, spent, step == 0), path + chosen, hint * ~spent
        better, top = path > top, np.maximum(top, path)
        for kept, now in zip(best[1:], (fit.step_rad, fit.residual, fit.chi2, fit.outliers), strict=True):
            kept[better] = now[better]
    return best._replace(log_likelihood=total)


def _given(faults: Faults, faulty: Array, spent: Array, first: bool) -> Faults:
    """The priors once the observations `faulty` (K,) are known to be so, and those `spent` (K, n) can say no more."""
    cluster = np.where(spent, 1e-9, tuning.CLUSTER_FACTOR if first else 1.0)
    siblings = (faults.satellite == faults.satellite[faulty][:, None]) & ~spent
    gross = np.where(siblings, np.maximum(faults.gross, faults.sibling), np.minimum(faults.gross * cluster, 1.0))
    most = tuning.FAULT_FACTOR_BOUNDS[1]
    return faults._replace(gross=gross, factor=np.where(siblings, most, np.minimum(faults.factor * cluster, most)))


def _log_odds(fit: _Fit, faults: Faults) -> Array:
    """(K, n) of "this observation is faulty as well" against the explanation so far (algorithm.md, 12)."""
    bias = fit.residual / fit.redundancy
    rest = np.maximum(fit.chi2[:, None] - fit.residual * bias, 0.0)
    scale2 = variance_factor(rest, fit.dof - 1)
    spread = 2 * math.pi * scale2 / fit.redundancy  # 2 pi times the variance of the bias
    burst = spread + 2 * math.pi * faults.burst_cycles2 * scale2
    density = faults.gross / np.sqrt(1 + spread) + faults.factor * (
        tuning.HALF_CYCLE * _gaussian(np.abs(bias) - 0.5, spread) + tuning.BURST * _gaussian(bias, burst)
    )
    gained = log_student(rest, fit.dof - 1) - log_student(fit.chi2, fit.dof)[:, None]
    return np.log(density / np.sqrt(fit.redundancy)) + gained


def _gaussian(value: Array, spread: Array) -> Array:
    return np.exp(np.maximum(-math.pi * value * value / spread, -60.0)) / np.sqrt(spread)  # underflow is slow


def worth_leaving_out(satellite: Array, excess: Array) -> Array:
    """(A, S) from errors as multiples of the limit. Half is enough where another band of the satellite is over."""
    over = excess > 1
    if not over.any():
        return over
    return (over @ (satellite[:, None] == satellite)) & (excess > 0.5)
