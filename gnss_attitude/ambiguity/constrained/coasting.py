"""Whether known integers still fit, without a search or the rig's shape (algorithm.md, 21)."""

from typing import NamedTuple

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.ambiguity.constrained.outliers import worth_leaving_out
from gnss_attitude.ambiguity.constrained.track import observation_keys
from gnss_attitude.arrays import Array
from gnss_attitude.matrices import eye, slogdet
from gnss_attitude.measurement.observations import AlignedObservations
from gnss_attitude.measurement.residuals import PhaseResiduals
from gnss_attitude.measurement.unconstrained import unconstrained_solution
from gnss_attitude.measurement.weights import double_difference_weights
from gnss_attitude.statistics import log_student


class Coasted(NamedTuple):
    ambiguity_cycles: Array  # (A, S)
    offsets_m: Array  # (A, 3)
    residual_cycles: Array  # (A, S) sizes at the prediction, against the other antennas
    faults: set[int]  # the outliers, by observation_keys
    satellites: int  # in use at the antenna that has the fewest
    log_evidence: float  # for these integers against pure noise


def coast(aligned: AlignedObservations, before_m: Array, shift_m: Array) -> Coasted | None:
    """The antennas were at `before_m` (A, 3) and have moved by `shift_m` (3A,). None if the sky is too poor to tell."""
    if len(set(aligned.satellite.tolist())) < tuning.COAST_SATELLITES:
        return None
    residuals = PhaseResiduals(aligned)
    predicted = (before_m + shift_m.reshape(-1, 3)).dot(residuals.gradient_cycles_m)
    residual = residuals.residual_cycles(predicted[None])[0]
    ambiguity_cycles = aligned.phase_cycles - predicted - residual
    size = np.abs(residual) * residuals.against_others
    gate = np.minimum(tuning.COAST_SIGMAS * aligned.phase_sigma_m / aligned.wavelength_m, tuning.COAST_GATE_CYCLES)
    excess = size / np.maximum(gate, tuning.MIN_FAULT_CYCLES)
    outliers = worth_leaving_out(aligned.satellite, excess)
    if len(aligned.antennas) == 2 and outliers.any():  # either could be at fault, and leaving out one is enough
        outliers[np.abs(residual).argmin(0), np.arange(size.shape[1])] = False
    ambiguity_cycles[outliers] = np.nan
    fixed = aligned.fixed(ambiguity_cycles)
    usable = fixed.usable
    shared = usable & (usable.sum(0) > 1)
    satellites = min(len(set(aligned.satellite[row].tolist())) for row in shared)
    if satellites < tuning.COAST_SATELLITES:
        return None
    fit = unconstrained_solution(fixed)
    if fit.scale2 > tuning.COAST_SCALE**2 or fit.variance_m2 > tuning.WEAK_BASELINE_M**2:
        return None
    freedom = slogdet(eye(len(fit.normal)) + tuning.KNOWN_MOTION_M**2 * fit.normal)[1]
    log_density = log_student(fit.chi2, fit.rank)
    log_density -= (double_difference_weights(fixed).log_determinant() + freedom) / 2
    faults = set(observation_keys(aligned)[outliers].tolist() if outliers.any() else ())
    return Coasted(ambiguity_cycles, fit.offsets_m.reshape(-1, 3), size, faults, satellites, float(log_density))
