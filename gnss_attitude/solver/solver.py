"""One epoch in, one solution out. docs/algorithm.md has the equations."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.ambiguity.registry import make_resolver
from gnss_attitude.ambiguity.resolver import AttitudePrior, Context, Resolution
from gnss_attitude.arrays import Array
from gnss_attitude.attitude.estimator import Attitude
from gnss_attitude.attitude.registry import estimator_class
from gnss_attitude.errors import InputError
from gnss_attitude.gnss.orbits import Orbits
from gnss_attitude.gnss.time import GpsTime
from gnss_attitude.measurement.agreement import one_direction
from gnss_attitude.measurement.geo_bias import GeoBias
from gnss_attitude.measurement.noise import NoiseLevel
from gnss_attitude.measurement.observations import AlignedObservations, Lock, indices_of
from gnss_attitude.measurement.pairing import is_chosen
from gnss_attitude.measurement.slips import Continuity, SlipDetector
from gnss_attitude.measurement.synchroniser import Synchronised, Synchroniser
from gnss_attitude.measurement.unconstrained import UnconstrainedSolution, unconstrained_solution
from gnss_attitude.reasons import Reason
from gnss_attitude.rig.rig import Rig
from gnss_attitude.solver import findings, limits
from gnss_attitude.solver.geometry.check import GeometryCheck
from gnss_attitude.solver.identity import Group, ReceiverIdentity
from gnss_attitude.solver.navigation import navigation_solution
from gnss_attitude.solver.solution import Solution

Predictor = Callable[[GpsTime], AttitudePrior | None]
_BATCH_EPOCHS = 64  # measured: more gains nothing


class Solver:
    """Deterministic: the same epochs and orbits give the same solutions, at any speed."""

    def __init__(self, rig: Rig, body_m: Array, orbits: Orbits) -> None:
        """`body_m` (n, 3) follows `rig.antenna_names`. `orbits` may keep growing."""
        self._rig, self._body_m = rig, np.asarray(body_m, float)
        self._tracking = rig.solver.mode == "tracking"
        self._synchroniser = Synchroniser(rig.solver, self._body_m, orbits)
        self._resolver = make_resolver(rig, self._body_m)
        self._estimator = estimator_class(rig.solver.estimator)(rig, self._body_m)
        self._geometry = GeometryCheck(rig, self._body_m)
        self._identity = ReceiverIdentity(rig, self._body_m)
        self.reset()

    def reset(self) -> None:
        """Forget all earlier epochs, but for the position."""
        self._resolver.reset()
        self._geometry.reset()
        self._slips, self._noise = SlipDetector(), NoiseLevel()
        self._last: GpsTime | None = None  # of the previous aligned observations
        self._last_offsets_m: Array | None = None  # (n, 3) of all antennas then

    @property
    def identity(self) -> ReceiverIdentity:
        return self._identity

    def step(self, epochs: Group, predict: Predictor | None = None) -> Solution:
        """`epochs` has a slot for each antenna, None for a silent one, and at least one is filled.

        `predict` gives the attitude that a gyro expects at the instant of measurement, if it knows one.
        """
        self._identity.notice(epochs)
        return self._batch([self._identity.arranged(epochs)], predict)[0]

    def steps(self, groups: Iterable[Group]) -> Iterator[Solution]:
        """What `step` gives for each group of a recording, in three quarters of the time. It reads ahead.

        Each stage runs over many epochs in a row, and so stays in the processor's caches.
        """
        waiting: list[Group] = []
        try:
            for epochs in groups:
                if not (settled := self._identity.notice(epochs)) or len(waiting) == _BATCH_EPOCHS:
                    batch, waiting = waiting, []
                    yield from self._batch(batch)
                waiting.append(self._identity.arranged(epochs))
                if not settled:
                    yield from self._batch([waiting.pop()])
        except InputError:  # what was read before the damage still counts
            yield from self._batch(waiting)
            raise
        yield from self._batch(waiting)

    def _batch(self, groups: list[Group], predict: Predictor | None = None) -> list[Solution]:
        # 1. Position, clocks, and the observations of all antennas at one instant.
        synchronised = [self._synchroniser.synchronise(epochs) for epochs in groups]
        solutions = list(map(partial(navigation_solution, self._rig.antenna_names), groups, synchronised))
        for epochs, each, solution in zip(groups, synchronised, solutions, strict=True):
            self._solve(epochs, each, solution, predict)
            self._identity.review(solution)
        return solutions

    def _solve(self, epochs: Group, synchronised: Synchronised, solution: Solution, predict: Predictor | None) -> None:
        aligned, lock, slips = synchronised.aligned, synchronised.lock, self._flagged_slips(epochs)
        prior = predict(synchronised.time) if predict else None
        if aligned and (shortage := self._resolver.shortage(aligned, prior)):
            solution.reason, solution.detail = str(Reason.TOO_FEW_SATELLITES), shortage
        if aligned is None or lock is None or solution.reason:
            self._slips.pass_over(slips)  # a track bridges such epochs
            solution.slips = findings.signals(self._rig.antenna_names, slips)
            return

        # 2. Cycle slips, and the motion since the previous epoch.
        aligned, continuity = self._follow(aligned, lock)

        # 3. The ambiguities.
        context = Context(continuity.broken, continuity, lock, solution.velocity_enu_m_s, prior)
        resolution = self._resolver.resolve(aligned, context)
        solution.reason, solution.detail, solution.risk = str(resolution.reason), resolution.detail, resolution.risk
        solution.unaided_risk, solution.noise_scale = resolution.unaided_risk, self._noise.scale

        # 4. The attitude and its validation, or else the cause of its absence.
        if not solution.reason:
            self._conclude(aligned, lock, resolution, continuity, solution)
        if not solution.fixed:
            self._diagnose(aligned, continuity, solution)

        # 5. What the next epoch and the user need to know.
        self._remember(aligned, resolution, solution)
        solution.sky = findings.sky(aligned, solution.rotation)
        motion = resolution.motion or next(iter(continuity.motions), None)
        slips += _identities(aligned, lock, [*indices_of(continuity.lock_lost), *(motion.slips if motion else ())])
        solution.slips = findings.signals(self._rig.antenna_names, slips)

    def _flagged_slips(self, epochs: Group) -> list[tuple[int, int]]:
        return [
            (antenna, identity)
            for antenna, epoch in enumerate(epochs)
            if epoch is not None and epoch.slipped.any()
            for identity in epoch.identity[epoch.slipped].tolist()
            if is_chosen(identity, self._rig.solver.signals)
        ]

    def _follow(self, aligned: AlignedObservations, lock: Lock) -> tuple[AlignedObservations, Continuity]:
        """The observations at the learnt noise level, and how they continue the previous ones."""
        elapsed_s = math.inf if self._last is None else aligned.time - self._last
        if not (self._tracking and 0 < elapsed_s <= self._rig.solver.max_gap_s):
            self.reset()
        self._last = aligned.time
        aligned = self._noise.scaled(aligned)
        offsets_m = None if self._last_offsets_m is None else self._last_offsets_m[list(aligned.antennas)]
        continuity = self._slips.follow(aligned, lock, offsets_m)
        self._geometry.note_epoch(continuity.elapsed_s, continuity.independence)
        return aligned, continuity

    def _conclude(
        self,
        aligned: AlignedObservations,
        lock: Lock,
        resolution: Resolution,
        continuity: Continuity,
        solution: Solution,
    ) -> None:
        """From accepted integers to a fix, or to the reason why they give none."""
        assert resolution.ambiguity_cycles is not None
        fixed = aligned.fixed(resolution.ambiguity_cycles)
        fit = unconstrained_solution(fixed)
        offsets_m = fit.offsets_m.reshape(-1, 3) if resolution.offsets_m is None else resolution.offsets_m
        if (joined := GeoBias(aligned).joined(fixed, offsets_m)) is not fixed:
            fixed, fit = joined, unconstrained_solution(joined)
        attitude = self._estimator.estimate_near(fixed, resolution.offsets_m)
        if attitude is None:
            solution.reason = str(Reason.TOO_FEW_SATELLITES)
            solution.detail = "the fixed phases do not determine an attitude"
            return
        solution.baselines = findings.baselines(self._rig.antenna_names, fixed, fit)
        outliers = indices_of(aligned.usable > fixed.usable)
        refusal = self._refusal(attitude, fixed.body_m, resolution, fit, solution)
        clean = fit.scale2 < tuning.CLEAN_SCALE**2 and not outliers
        if not refusal and (doubt := self._geometry.doubt(aligned, clean)):
            refusal = Reason.POOR_FIT, f"the geometry is in doubt: perhaps {doubt}"
        if refusal:
            solution.reason, solution.detail = str(refusal[0]), refusal[1]
            return
        attitude.widen(1 + tuning.WIDENING * resolution.bent)
        solution.rotation, solution.covariance_rad2 = attitude.rotation, attitude.covariance_rad2
        solution.blind_axis_body = attitude.blind_axis_body
        solution.enclosure_rpy_rad = resolution.enclosure_rpy_rad
        solution.excluded = findings.signals(self._rig.antenna_names, _identities(aligned, lock, outliers))
        if self._rig.solver.resolver != "interval":  # its bounds are a promise, and must stay as configured
            self._noise.learn(fit.chi2, fit.dof, continuity.independence)

    def _refusal(
        self, attitude: Attitude, body_m: Array, resolution: Resolution, fit: UnconstrainedSolution, solution: Solution
    ) -> tuple[Reason, str] | None:
        settings, in_line = self._rig.solver, attitude.blind_axis_body is not None
        if fault := self._geometry.fault() or self._geometry.objection(attitude.rotation, solution.baselines, in_line):
            return Reason.WRONG_GEOMETRY, fault
        if settings.max_tilt_deg is not None and (tilt_deg := limits.tilt_deg(attitude)) > settings.max_tilt_deg:
            return Reason.POOR_FIT, f"the best attitude tilts by {tilt_deg:.1f} degrees, beyond max_tilt_deg"
        sigma_m, unaided, added = limits.noise_risks(self._rig, attitude, body_m, resolution, fit)
        was_within = solution.risk <= settings.max_risk  # false for a resolver that has no probability
        solution.risk, solution.unaided_risk = (
            min(solution.risk + added, 1.0),
            min(solution.unaided_risk + unaided, 1.0),
        )
        if (solution.risk if was_within else added) > settings.max_risk:
            return Reason.TOO_FEW_SATELLITES, f"these satellites locate the antennas only to {100 * sigma_m:.0f} cm"
        return None

    def _diagnose(self, aligned: AlignedObservations, continuity: Continuity, solution: Solution) -> None:
        """Looks for a repeater, and else for a fault of the geometry."""
        log_weight, pair = one_direction(aligned)
        if log_weight > tuning.DOUBT_NATS:
            names = " and ".join(self._rig.antenna_names[antenna] for antenna in pair)
            solution.reason = str(Reason.ONE_DIRECTION)
            solution.detail = f"all signals reach {names} from one direction: a repeater, a spoofer or a splitter"
            return
        # In tracking mode a search is of no use while nothing keeps lock.
        keeps_lock = bool(continuity.motions) or continuity.elapsed_s == math.inf
        if keeps_lock if self._tracking else solution.reason == Reason.POOR_FIT:
            self._geometry.investigate(aligned, at_once=not self._tracking)
        if fault := self._geometry.fault():
            solution.reason, solution.detail = str(Reason.WRONG_GEOMETRY), fault

    def _remember(self, aligned: AlignedObservations, resolution: Resolution, solution: Solution) -> None:
        """Where the antennas are: by the resolver's best candidate if it gives one, else by the fix."""
        if resolution.offsets_m is not None:
            self._last_offsets_m = np.zeros(self._body_m.shape)
            self._last_offsets_m[list(aligned.antennas)] = resolution.offsets_m
        else:
            self._last_offsets_m = None if solution.rotation is None else self._body_m @ solution.rotation.T


def _identities(aligned: AlignedObservations, lock: Lock, indices: Sequence[Sequence[int]]) -> list[tuple[int, int]]:
    return [(aligned.antennas[row], int(lock.identity[row, signal])) for row, signal in indices]
