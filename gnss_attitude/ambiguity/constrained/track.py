"""What one epoch's verdict hands on to the next (algorithm.md, 18 to 20).

Each epoch's own evidence counts in full, once. Earlier epochs count only in part, since multipath makes them far from
independent. No hypothesis is ever ruled out: whatever the single-epoch search finds enters with a small weight, so that
it can overthrow a wrong track.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.ambiguity.constrained.hypotheses import Hypotheses
from gnss_attitude.ambiguity.constrained.model import Candidates, RigidModel
from gnss_attitude.ambiguity.constrained.validation import Verdict, Weights
from gnss_attitude.arrays import Array
from gnss_attitude.gnss.signals import signal_id
from gnss_attitude.measurement.observations import AlignedObservations
from gnss_attitude.measurement.slips import Continuity
from gnss_attitude.statistics import log_sum


@dataclass(slots=True, eq=False)
class Track:
    hypotheses: Hypotheses
    log_noise: float  # odds of "no attitude of this rig ever fitted"
    log_lost: float  # probability that the truth is none of the hypotheses
    age_s: float
    verdict: Verdict  # the last one
    faults: set[int]  # the observations that were its outliers, by observation_keys
    coasted: int = 0  # epochs since that verdict

    def steadied(self, verdict: Verdict) -> Verdict:
        """Errors last, so a risk that is far below the last epoch's owes something to luck (20)."""
        return verdict._replace(
            risk=max(verdict.risk, verdict.risk ** (1 - tuning.LAG) * self.verdict.risk**tuning.LAG)
        )

    def log_faulty_epoch(self, continuity: Continuity) -> float:
        return math.log(tuning.FAULTY_EPOCH_FACTOR * _doubt(continuity))

    def weights(
        self, model: RigidModel, continuity: Continuity, inherited: Array, log_near: Array, log_abrupt: Array
    ) -> Weights:
        """(19) from what the hypotheses bring the candidates (motions, K), and their nearness to the last attitude."""
        log_carried = np.log(inherited.sum(0) + 1e-300) - log_sum(self.hypotheses.log_weights) + model.log_modes()
        log_carried -= max(self.log_noise, 0.0)  # hypotheses that never beat noise are no better than any other guess
        log_new = min(max(math.log(_doubt(continuity)), self.log_lost), 0.0)
        log_noise = max(min(self.log_noise, 0.0), log_new + math.log(tuning.NOISE), self.log_faulty_epoch(continuity))
        # A steady past clears a phase only as far as the last verdict could be trusted.
        exposure = np.where(continuity.unsettled, 1.0, max(tuning.STEADY_EXPOSURE, self.verdict.risk))
        # Where the phases cannot follow a motion, any would carry a hypothesis. The platform's habits then choose.
        kept, now = (np.maximum(log_carried + each, log_new + log_near) for each in (0.0, log_abrupt))
        return Weights(now, log_noise, log_new, exposure, passing=now - kept)

    def lasting_faults(self, aligned: AlignedObservations, continuity: Continuity) -> Array:
        """(A, S) odds of a fault that is known already: an outlier of the last epoch, or a jump by part of a cycle."""
        keys, known = observation_keys(aligned), np.zeros(aligned.phase_cycles.shape)
        for motion in continuity.motions:
            for row, signal, cycles in motion.jumps:
                if abs(cycles - round(cycles)) > tuning.MIN_FAULT_CYCLES:
                    known[row, signal] += math.exp(motion.log_probability)
        for key in self.faults:
            known[keys == key] = 1.0
        return tuning.LASTING_FAULT_ODDS * known


def next_track(
    past: Track | None,
    continuity: Continuity,
    model: RigidModel,
    candidates: Candidates,
    weights: Weights,
    verdict: Verdict,
) -> Track:
    """This epoch's evidence is kept by its independence, or in full if it left no doubt (20)."""
    age_s = independence = 0.0
    if past:
        age_s = past.age_s + continuity.elapsed_s
        white = math.exp(-past.age_s / tuning.WHITE_NOISE_S) - math.exp(-age_s / tuning.WHITE_NOISE_S)
        independence = min(continuity.independence + tuning.WHITE_NOISE_EPOCHS * white, 1.0)
    if verdict.certain:
        independence = 1.0

    log_modes = model.log_modes()
    kept = weights.candidates - weights.passing - log_modes + independence * (candidates.log_evidence + log_modes)
    order = np.argsort(-(kept + 1e-6 * verdict.log_weights), kind="stable")
    order = order[kept[order] > kept[order[0]] + math.log(tuning.CALM_DOUBT) - log_modes]

    log_code_share, log_kept = model.log_code_share(candidates.rotation[0]), log_sum(kept)
    log_noise = (min(past.log_noise, 0.0) if past else weights.noise) + independence * log_code_share - log_kept
    # What was lost before stays lost until the leader has earned its place again.
    log_lost = max(weights.noise + log_code_share - log_sum(verdict.log_weights), weights.unsearched - log_kept)
    return Track(
        hypotheses=Hypotheses(model.aligned.antennas, candidates.offsets_m[order], kept[order] - kept[order[0]]),
        log_noise=log_noise,
        log_lost=log_lost if past else -math.inf,
        age_s=age_s,
        verdict=verdict,
        faults=outlier_keys(model, candidates.outliers[verdict.best] & (verdict.risk < tuning.LASTING_FAULT_RISK)),
    )


def observation_keys(aligned: AlignedObservations) -> Array:
    """(A, S) a number for each observation that stays the same from epoch to epoch."""
    return signal_id(aligned.satellite, aligned.code >> 8) * 256 + np.array(aligned.antennas)[:, None]


def outlier_keys(model: RigidModel, outliers: Array) -> set[int]:
    """Those of the model's observations (n,) that are marked."""
    if not np.count_nonzero(outliers):
        return set()
    return set(observation_keys(model.aligned)[model.weights.rows[outliers], model.weights.columns[outliers]].tolist())


def _doubt(continuity: Continuity) -> float:
    """The probability that the hypotheses lose the truth in this one step (18)."""
    return tuning.CALM_DOUBT + tuning.JUMP_DOUBT * len(continuity.motions[0].jumps) ** 2
