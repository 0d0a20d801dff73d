"""The constrained resolver with a memory: hypotheses are carried along by the phases that kept lock."""

import math
from functools import partial

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.ambiguity.constrained.array_search import Found, search, searchable, with_twin
from gnss_attitude.ambiguity.constrained.coasting import Coasted, coast
from gnss_attitude.ambiguity.constrained.hypotheses import Hypotheses, LastAttitude
from gnss_attitude.ambiguity.constrained.model import Candidates, RigidModel
from gnss_attitude.ambiguity.constrained.resolver import ConstrainedResolver
from gnss_attitude.ambiguity.constrained.track import Track, next_track, outlier_keys
from gnss_attitude.ambiguity.constrained.validation import Weights
from gnss_attitude.ambiguity.resolver import Context, Resolution
from gnss_attitude.arrays import Array
from gnss_attitude.measurement.observations import AlignedObservations
from gnss_attitude.measurement.slips import Continuity
from gnss_attitude.statistics import risk_from_log_odds


class Tracker(ConstrainedResolver):
    def reset(self) -> None:
        super().reset()
        self._track: Track | None = None
        self._coasted: Coasted | None = None  # the previous epoch's attempt, if it had one
        self._last: LastAttitude | None = None
        self._unsearched_s, self._unsearched_epochs = 0.0, 0

    def resolve(self, aligned: AlignedObservations, context: Context) -> Resolution:
        continuity = context.continuity
        assert continuity is not None
        self._unsearched_s += continuity.elapsed_s
        self._unsearched_epochs += 1
        if self._last:
            self._last.follow(continuity)
        if self._track and not (continuity.motions and len(self._track.hypotheses.shared(aligned)[0]) > 1):
            self._track = None
        if not searchable(aligned):  # only a gyro's prediction brings such an epoch here
            self._track = None
            return super().resolve(aligned, context)
        return self._coast(aligned, continuity) or self._update(aligned, context, continuity)

    def _coast(self, aligned: AlignedObservations, continuity: Continuity) -> Resolution | None:
        """The short way for a track beyond doubt: if its integers still fit, it stands (algorithm.md, 21)."""
        track, before, self._coasted = self._track, self._coasted, None
        if not (track and track.verdict.risk < tuning.CERTAIN_RISK and aligned.antennas == track.hypotheses.antennas):
            return None
        motion, before_m = continuity.motions[0], track.hypotheses.offsets_m
        if self._search_due(tuning.LONG_PAUSE_S) or not (coasted := coast(aligned, before_m[0], motion.shift_m)):
            return None
        self._coasted = coasted
        faults = len(coasted.faults - track.faults - (before.faults if before else set()))
        nats = coasted.log_evidence - tuning.COAST_OUTLIER_NATS * faults
        calm = before and coasted.satellites >= before.satellites and not (faults or motion.jumps)
        overwhelming = nats > tuning.OVERWHELMING_NATS and coasted.satellites > tuning.COAST_SATELLITES
        if not (overwhelming or (calm and nats > tuning.CREDIBLE_NATS and track.coasted < tuning.PAUSE_EPOCHS)):
            return None
        track.hypotheses.offsets_m = before_m + (coasted.offsets_m - before_m[0])
        track.age_s, track.faults, track.coasted = track.age_s + continuity.elapsed_s, coasted.faults, track.coasted + 1
        self._confirm(aligned, coasted.offsets_m, continuity)
        self._multipath.observe(aligned, coasted.residual_cycles)
        risk = track.verdict.risk + risk_from_log_odds(max(track.log_faulty_epoch(continuity), track.log_lost) - nats)
        return Resolution(
            coasted.ambiguity_cycles, risk=risk, offsets_m=coasted.offsets_m, motion=motion, bent=self._multipath.bent
        )

    def _update(self, aligned: AlignedObservations, context: Context, continuity: Continuity) -> Resolution:
        """The long way: every hypothesis, and whatever a search finds, is weighed against all else."""
        model = self._model(aligned, context, self._track.lasting_faults(aligned, continuity) if self._track else 0.0)
        found, weigh = with_twin(model, self._candidates(model, continuity)), partial(self._weights, model, continuity)
        weights = weigh(found.candidates)
        verdict = self._judge(aligned, model, found, weights)
        published = self._track.steadied(verdict) if self._track else verdict
        resolution = self._conclude(model, found, published, context.prior, weigh)
        if weights.motion is not None:
            resolution.motion = continuity.motions[weights.motion[verdict.best]]
        self._track = next_track(self._track, continuity, model, found.candidates, weights, verdict)
        if verdict.certain:
            self._confirm(aligned, found.candidates.offsets_m[verdict.best], continuity)
        return resolution

    def _candidates(self, model: RigidModel, continuity: Continuity) -> Found:
        """The hypotheses where the motion has taken them, and what a search finds unless it may pause."""
        track = self._track
        carried = track.hypotheses.carry(model, continuity.motions[0]) if track else None
        if track and carried:
            faults = outlier_keys(model, carried.outliers[0])
            disturbed = bool(continuity.motions[0].jumps or faults - track.faults)
            sure = track.verdict.integer_risk < tuning.CERTAIN_RISK
            if sure and self._may_pause(carried.log_evidence[0] + model.log_modes(), disturbed):
                return Found(carried, -math.inf)  # the weight of a faulty epoch stands for what it would find
            if model.dof < tuning.DECISIVE_DOF and not self._search_due(tuning.SHORT_PAUSE_S):
                return Found(carried, model.log_code_share(carried.rotation[0]))  # any integers would fit as well
        self._unsearched_s, self._unsearched_epochs = 0.0, 0
        found = search(model)
        return found if carried is None else found._replace(candidates=carried.join(found.candidates).distinct())

    def _may_pause(self, nats: float, disturbed: bool) -> bool:
        """Whether the search can wait, beside a certain track with this evidence against pure noise."""
        if nats > tuning.OVERWHELMING_NATS:
            return not self._search_due(tuning.LONG_PAUSE_S)
        return nats > tuning.CREDIBLE_NATS and not disturbed and not self._search_due(tuning.SHORT_PAUSE_S)

    def _search_due(self, pause_s: float) -> bool:
        return self._unsearched_s >= pause_s and self._unsearched_epochs >= tuning.PAUSE_EPOCHS

    def _weights(self, model: RigidModel, continuity: Continuity, candidates: Candidates) -> Weights:
        """What the past makes of the candidates."""
        last, track = self._last, self._track
        near, elsewhere, usual = last.log_odds(model.aligned, candidates) if last else np.zeros((3, len(candidates)))
        if track is None:
            return Weights(near, math.log(tuning.NOISY_PLACE), elsewhere=elsewhere - near)
        inherited = track.hypotheses.inheritance(model.aligned, candidates, continuity.motions)
        weights = track.weights(model, continuity, inherited, near, near - usual)
        return weights._replace(elsewhere=elsewhere - near, motion=inherited.argmax(0))

    def _confirm(self, aligned: AlignedObservations, offsets_m: Array, continuity: Continuity) -> None:
        """Learns from an attitude that is beyond doubt."""
        now = Hypotheses.one(aligned, offsets_m)
        self._last = self._last.moved_to(aligned, now) if self._last else LastAttitude(aligned.time, now)
        body_m, enu_m = ((each[1:] - each[0]).tolist() for each in (aligned.body_m, offsets_m))
        tilt_rad = max(abs(_elevation_rad(*a) - _elevation_rad(*b)) for a, b in zip(body_m, enu_m, strict=True))
        self._tilt.learn(tilt_rad, continuity.independence)


def _elevation_rad(x: float, y: float, z: float) -> float:
    return math.atan2(z, math.hypot(x, y))
