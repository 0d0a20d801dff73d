"""The risk of the best candidate: the weight of every other explanation of the phases (algorithm.md, 15 and 16)."""

import math
from typing import NamedTuple

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.ambiguity.constrained.model import Candidates, RigidModel
from gnss_attitude.ambiguity.constrained.separation import log_hidden_fault
from gnss_attitude.ambiguity.resolver import AttitudePrior
from gnss_attitude.arrays import Array
from gnss_attitude.measurement.agreement import log_agreement, one_direction
from gnss_attitude.measurement.residuals import PhaseResiduals
from gnss_attitude.statistics import log_sum, risk_from_log_odds, variance_factor


class Weights(NamedTuple):
    """Log prior weights, on a scale on which a candidate of which nothing is known has 0."""

    candidates: Array  # (K,)
    noise: float  # of "the phases show no attitude of this rig"
    unsearched: float = 0.0  # of a candidate that the search has not found
    exposure: Array | None = None  # (A, S) scales the prior of a fault that the phase's history would have shown
    elsewhere: Array | None = None  # (K,) the weight of an attitude WRONG_M from each candidate, against its own
    passing: Array | float = 0.0  # (K,) the part of `candidates` that counts for this epoch alone
    motion: Array | None = None  # (K,) which explanation of the slips leads to each candidate


class Verdict(NamedTuple):
    best: int
    risk: float
    integer_risk: float  # the part of it in which other integers are right, or none
    satellites: int  # that the best candidate uses
    log_weights: Array  # (K,) posterior, on the scale of Weights
    log_odds: dict[str, float]  # of each other explanation against the best candidate

    @property
    def certain(self) -> bool:
        return self.integer_risk < tuning.CERTAIN_RISK and self.risk < tuning.CONFIRMING_RISK


def judge(
    model: RigidModel, candidates: Candidates, weights: Weights, log_unsearched: float, prior: AttitudePrior | None
) -> Verdict:
    log_weights = weights.candidates + candidates.log_evidence
    index = int(log_weights.argmax())
    best, log_best = candidates.take(np.s_[index : index + 1]), float(log_weights[index])
    exposure = np.ones(model.aligned.phase_cycles.shape) if weights.exposure is None else weights.exposure
    satellites, spare = _directions(model, ~best.outliers[0])
    log_odds = {
        "candidates": log_sum(log_weights[np.arange(len(candidates)) != index]) - log_best,
        "unsearched": log_unsearched + weights.unsearched - log_best,
        "noise": weights.noise + model.log_code_share(best.rotation[0]) - log_best,
    }
    integer_risk = total_risk(log_odds)
    if integer_risk < 0.5:  # otherwise the candidate has lost already
        log_odds["one direction"] = one_direction(model.aligned)[0] - log_best
        if spare < 1:  # only the other bands and the smoothness of the motion could have shown a jump
            exposure = np.sqrt(exposure)
        if spare < tuning.SELF_CHECKING_DIRECTIONS:
            log_odds["hidden fault"] = log_hidden_fault(model, best, exposure, prior)
            log_odds["hidden fault"] += 0.0 if weights.elsewhere is None else weights.elsewhere[index]
        if len(model.body_m) > 2:
            log_odds["noisy antenna"] = log_noisy_antenna(model, best, exposure, prior is not None)
    return Verdict(index, total_risk(log_odds), integer_risk, satellites, log_weights, log_odds)


def total_risk(log_odds: dict[str, float]) -> float:
    return risk_from_log_odds(log_sum(np.array(list(log_odds.values()))))


def tempered(risk: float, excess: float) -> float:
    """The risk if the log odds in a candidate's favour are 1 + `excess` times too large."""
    return risk_from_log_odds(math.log(risk / (1 - risk)) / (1 + excess)) if 0 < risk < 0.5 else risk


def _directions(model: RigidModel, used: Array) -> tuple[int, int]:
    """How many satellites the observations `used` (n,) compare, and how many could go before the rest fit any attitude.

    Two bands of a satellite are one direction, and each system spends one on its clock.
    """
    columns = model.weights.columns[used]
    satellites = set(model.aligned.satellite[np.bincount(columns, minlength=len(model.aligned.satellite)) > 1].tolist())
    needed = len({satellite >> 8 for satellite in satellites}) + (1 if model.axis is None else 2)
    return len(satellites), len(satellites) - needed


def log_noisy_antenna(model: RigidModel, best: Candidates, exposure: Array, aided: bool) -> float:
    """That the phases of one antenna are noise, and that the attitude has bent to those which fit by chance."""
    aligned, residuals, outliers = model.aligned, model.residuals, best.outliers[0]
    if outliers.any():
        left_out = np.zeros(exposure.shape)
        left_out[model.weights.rows[outliers], model.weights.columns[outliers]] = np.nan
        residuals = PhaseResiduals(aligned := aligned.fixed(left_out))
    cycles = residuals.residual_cycles(best.offsets_m @ residuals.gradient_cycles_m)[0] * residuals.against_others
    cycles[~aligned.usable | (aligned.usable.sum(0) < 2)] = np.nan
    variance = (aligned.phase_sigma_m / aligned.wavelength_m) ** 2 * np.maximum(residuals.against_others, 1.0)
    scale2 = max(variance_factor(best.chi2[0], model.dof), 1.0)
    nats = log_agreement(aligned, cycles, scale2 * variance, tuning.NOISY_ANTENNA_OUTLIERS)
    nats += math.log(tuning.NOISY_ANTENNA_OUTLIERS) * np.bincount(model.weights.rows, outliers, len(nats))
    if len(model.body_m) == 3 and model.axis is None and not aided:
        # Each antenna alone chooses the rotation about the others, unless steady phases have carried it there.
        carried = (aligned.usable & (exposure < 0.5)).sum(1) > model.unknowns
        log_share = math.log(best.covariance_rad2[0].trace() / (2 * math.pi)) / 2
        nats += ~carried * (log_share - model.log_code_share(best.rotation[0]) / 3)  # the ranges narrow each axis
    # The prior grows with the noise of an antenna's signals, and with how many it has lost.
    counts = np.maximum(aligned.usable.sum(1), 1)
    factor = (model.priors.factor * exposure * aligned.usable).sum(1) / counts
    factor *= (counts.max() / counts) ** tuning.LOST_SIGNALS_POWER
    return log_sum(np.log(tuning.NOISY_ANTENNA * factor + 1e-300) - nats)
