"""Decides which fixes the filter takes, and how far the filter and its gyro are to be trusted.

A fix is independent if it would have been accepted without the gyro. Only such a fix starts a filter, proves a gyro
or clears a fault. One that leans on the prediction only refines the attitude and lets its output begin.
"""

import math
from collections.abc import Callable

import numpy as np

from gnss_attitude.aiding.faults import ImuFault
from gnss_attitude.aiding.filter import ATTITUDE, BIAS, MOUNT, SCALE, AttitudeFilter
from gnss_attitude.aiding.gravity import GravityAid
from gnss_attitude.aiding.history import History
from gnss_attitude.aiding.rotation_check import (
    RotationProof,
    heading_variance_rad2,
    measured_increment,
    rotation_fault,
    seen_part,
    variance_rad2,
)
from gnss_attitude.ambiguity.resolver import AttitudePrior
from gnss_attitude.arrays import Array
from gnss_attitude.rig.rig import Rig
from gnss_attitude.rig.shape import line_axis
from gnss_attitude.solver.solution import Solution
from gnss_attitude.tuning import WRONG_M

# All chosen.
_GATE = 16.0  # of a fix's chi-square
_MULTIPATH_M = 0.05  # a quarter of a wavelength: reflections seldom move an antenna further
# Fixes may be wrong too. They replace a filter once they have contradicted it for as long as others bore it out.
_DISPUTE_S = (0.9, 3.0)  # at least, and at most
_LOST_RAD = 0.6  # an error this large is no longer linear
_SETTLING_S = 0.5  # a new filter gives no output until an independent fix this much later bears it out
# Until the bias is learnt, a reflection that builds up passes for one. So the output waits until a fix is
# precise enough for that to matter little, or else for longer than such a reflection lasts.
_PRECISE_RAD, _ALIGNMENT_S = math.radians(0.4), 25.0
_TRIAL_S, _LONGEST_TRIAL_S = 5.0, 80.0  # for which a gyro that was at fault must agree; each relapse doubles it
_PROVEN = 0.1  # the share of a rotation that may still be in doubt then
_RELAPSE_S = 60.0  # a second overthrow within this is the IMU's fault
_UNCHECKED_RAD_S = math.radians(0.5) / 60  # widens the prediction while no independent fix checks it
_MAX_MOUNT_RAD, _MAX_SCALE, _MAX_BIAS_RAD_S, _MAX_DELAY_S = math.radians(10.0), 0.08, math.radians(8.0), 0.5
_PHASE_CENTRE_M = 0.0006  # by which each antenna's centre is off for good, which no averaging removes
_NOTHING = np.zeros((3, 3))


class Judge:
    """Times are on the clock of the IMU's stamps, and do not include its delay."""

    def __init__(self, rig: Rig, body_m: Array, mount: Array, report: Callable[[ImuFault], None]) -> None:
        self._rig, self._nominal, self._report = rig, mount, report
        self._offsets_m = body_m - body_m.mean(0)
        self._axis_body = line_axis(body_m)
        self._spans_m = (body_m[:, None] - body_m).reshape(-1, 3)
        inertia_m2 = (self._offsets_m**2).sum() * np.eye(3) - self._offsets_m.T @ self._offsets_m
        if self._axis_body is not None:
            inertia_m2 += np.outer(self._axis_body, self._axis_body)  # any large value
        self._misplacement_body_rad2 = _PHASE_CENTRE_M**2 * np.linalg.inv(inertia_m2)
        self.gravity = GravityAid(dict(zip(rig.antenna_names, self._offsets_m, strict=True)))
        self.fault: ImuFault | None = None  # while there is one, a filter runs only on trial
        self.overthrows, self._trial_s = 0, _TRIAL_S
        self.fix_s = self._independent_s = self._weighed_s = self._started_s = self._overthrown_s = -math.inf
        self._offence_rad = np.zeros(3)  # the rotation that the gyro got wrong
        self._renew()

    def _renew(self) -> None:
        self.estimate = AttitudeFilter(self._nominal, math.radians(self._rig.aiding.imu_bias_change_deg_s))
        self._proof, self._first_s = RotationProof(), math.inf
        self.lose_attitude()

    def lose_attitude(self, clock_too: bool = False) -> None:
        """The calibration stays."""
        self.running = self._settled = False
        self._dispute: tuple[float, Solution] | None = None  # the first of the fixes that contradict the filter
        self._accepted: tuple[float, Solution] | None = None  # the last that did not
        self._suspended = False  # no prediction, so that the next fixes are independent
        self._misfit_rad2 = _NOTHING
        if clock_too:
            self.estimate.forget_delay()
            self._proof = RotationProof()

    @property
    def trusted(self) -> bool:
        return self.running and not (self.fault or self._suspended)

    @property
    def publishes(self) -> bool:
        """A disputed filter that has long been right goes on, with the dispute in its covariance."""
        mature = self._independent_s - self._started_s > _DISPUTE_S[1]
        return self.running and self._settled and not self.fault and (mature or not self._suspended)

    def advance(self, history: History, time_s: float) -> None:
        if self.running and time_s - self.fix_s > self._rig.aiding.imu_max_coast_s + _SETTLING_S:
            self.lose_attitude()
        if self.running:
            self.estimate.advance(history, time_s + self.estimate.delay_s)
            self.gravity.lapse(self.estimate)
            if self.estimate.covariance[ATTITUDE, ATTITUDE].trace() > _LOST_RAD**2:
                self.lose_attitude()

    def prior(self, estimate: AttitudeFilter, history: History, time_s: float) -> AttitudePrior | None:
        """From the filter or a copy of it, which has been advanced to `time_s`."""
        unchecked_s = time_s - self._independent_s
        if not self.trusted or unchecked_s > self._rig.aiding.imu_max_coast_s:
            return None
        design = estimate.body_design(estimate.rate_rad_s(history))
        doubt_rad2 = self._doubt_rad2(estimate) + (_UNCHECKED_RAD_S * unchecked_s) ** 2
        covariance_rad2 = design @ estimate.covariance @ design.T + self._misfit_rad2 + doubt_rad2 * np.eye(3)
        return AttitudePrior(estimate.body_rotation, covariance_rad2)

    def widened(self, covariance_rad2: Array, estimate: AttitudeFilter) -> Array:
        """An output's covariance, with what speaks against the filter."""
        rotation = estimate.body_rotation
        covariance_rad2 = covariance_rad2 + rotation @ self._misplacement_body_rad2 @ rotation.T
        if self.gravity.fault and self.gravity.fault.kind == "mounting":
            covariance_rad2 = covariance_rad2 + 4**2 * self._doubt_rad2(estimate) * np.eye(
                3
            )  # a rotation the other way
        if self._misfit_rad2 is _NOTHING or estimate.time_s - self._weighed_s > _DISPUTE_S[1]:
            return covariance_rad2
        suspect_rad2 = estimate.increment_rad @ estimate.increment_rad if self._suspended else 0.0
        return covariance_rad2 + self._misfit_rad2 + suspect_rad2 * np.eye(3)

    def _doubt_rad2(self, estimate: AttitudeFilter) -> float:
        return self._proof.doubt_rad2(seen_part(estimate.mount @ estimate.increment_rad, self._axis_body))

    def take(self, fix: Solution, history: History, time_s: float) -> None:
        """The history must reach the fix, and the filter must have been advanced to it."""
        independent = not fix.unaided_risk > self._rig.solver.max_risk
        self.gravity.look(history, time_s + self.estimate.delay_s, fix, self._nominal)
        if self.gravity.fault:
            self._report(self.gravity.fault)
        if self.gravity.sideways:
            self.fault = self.gravity.fault
            self.lose_attitude()
            return
        if self.running:
            self._weigh(fix, history, time_s, independent)
        if not self.running and independent:
            assert fix.rotation is not None
            axis_enu = None if fix.blind_axis_body is None else fix.rotation @ fix.blind_axis_body
            idle_s = 0.0 if math.isnan(self.estimate.time_s) else abs(time_s - self.estimate.time_s)
            guess = self.gravity.first_guess(fix, self.estimate.mount)
            self.estimate.start(time_s + self.estimate.delay_s, guess, axis_enu, idle_s)
            self.running, self._started_s, self.fix_s = True, time_s, time_s
            self._weigh(fix, history, time_s, independent)

    def _weigh(self, fix: Solution, history: History, time_s: float, independent: bool) -> None:
        assert fix.rotation is not None and fix.covariance_rad2 is not None
        estimate, axis = self.estimate, fix.blind_axis_body
        rate_rad_s = estimate.rate_rad_s(history)
        innovation = estimate.attitude_innovation(fix.rotation, fix.covariance_rad2, axis, rate_rad_s)
        fits = innovation.chi2 < _GATE
        self._misfit_rad2, self._weighed_s = _NOTHING, time_s
        spans_m = self._spans_m if axis is None else np.outer(self._spans_m @ axis, axis)
        apart_m = np.linalg.norm(spans_m @ (fix.rotation - estimate.body_rotation).T, axis=1).max()
        if apart_m > _MULTIPATH_M:
            fault, gnss_rad = self._rotation_fault(self._accepted, fix, history, time_s)
            if fault and fault.kind == "degrees":  # no wrong fix looks like that, and its noise widens the gate
                return self._overthrow(time_s, fault, gnss_rad)
        if not fits:
            error_rad = fix.rotation @ measured_increment(Solution(fix.time, rotation=estimate.body_rotation), fix)
            self._misfit_rad2 = np.outer(error_rad, error_rad)
            if apart_m > _MULTIPATH_M:
                self._suspended |= apart_m > WRONG_M
                return self._contest(fix, history, time_s)
        self._dispute, self._suspended = None, False
        if fits and apart_m < WRONG_M:  # a wide covariance lets anything fit
            self._settle(fix, time_s, _SETTLING_S if independent else _DISPUTE_S[1])
            if independent:
                self._confirm(fix, time_s)
        if independent:
            self._independent_s = time_s
        estimate.update(innovation, _GATE)
        estimate.learn_noise(innovation.excess, time_s - self.fix_s)
        self.gravity.update(estimate, fix, rate_rad_s)
        self.fix_s, self._accepted, estimate.increment_rad = time_s, (time_s, fix), np.zeros(3)
        if fault := self._implausible():
            self._overthrow(time_s, fault, np.zeros(3))
        return None

    def _settle(self, fix: Solution, time_s: float, after_s: float) -> None:
        """Fixes that lean on the filter bear it out too, once others have had the time to overthrow it."""
        self._first_s = min(self._first_s, time_s)
        aligned = time_s - self._first_s >= _ALIGNMENT_S or heading_variance_rad2(fix) < _PRECISE_RAD**2
        self._settled |= time_s - self._started_s >= after_s and aligned

    def _confirm(self, fix: Solution, time_s: float) -> None:
        estimate, age_s = self.estimate, time_s - self._started_s
        if age_s > _SETTLING_S:  # before, a bias passes for a rotation
            increment_rad = seen_part(estimate.mount @ estimate.increment_rad, fix.blind_axis_body)
            span_s = time_s - self.fix_s
            self._proof.add(
                increment_rad, span_s, variance_rad2(fix) + estimate.covariance[BIAS, BIAS].trace() * span_s**2
            )
        proven = self._proof.doubt_rad2(self._offence_rad) <= _PROVEN**2 * (self._offence_rad @ self._offence_rad)
        if self.fault and age_s > self._trial_s and proven and not self._implausible(share=0.5):
            self.fault, self._trial_s = None, min(2 * self._trial_s, _LONGEST_TRIAL_S)

    def _contest(self, fix: Solution, history: History, time_s: float) -> None:
        if self._dispute is None:
            self._dispute = time_s, fix
        if (span_s := time_s - self._dispute[0]) < _DISPUTE_S[0]:
            return
        fault, gnss_rad = self._rotation_fault(self._dispute, fix, history, time_s)
        if fault is None and span_s < min(self._independent_s - self._started_s, _DISPUTE_S[1]):
            return
        if fault is None and time_s - self._overthrown_s < _RELAPSE_S:
            fault = self.fault or ImuFault(
                "disagrees", "the fixes keep contradicting the gyro: check its stamps and mounting"
            )
        self._overthrow(time_s, fault, gnss_rad)

    def _rotation_fault(
        self, since: tuple[float, Solution] | None, fix: Solution, history: History, time_s: float
    ) -> tuple[ImuFault | None, Array]:
        delay_s = self.estimate.delay_s
        if since is None or not history.start_s <= since[0] + delay_s < time_s + delay_s:
            return None, np.zeros(3)
        return rotation_fault(history.between(since[0] + delay_s, time_s + delay_s), self._nominal, since[1], fix)

    def _overthrow(self, time_s: float, fault: ImuFault | None, offence_rad: Array) -> None:
        """Nothing that a wrong filter has learnt is kept."""
        if fault:
            if not self.fault or offence_rad.any():
                self._offence_rad = offence_rad
            self.fault = self.fault if self.fault and fault.kind == "disagrees" else fault
            self._report(self.fault)
        self.overthrows, self._overthrown_s = self.overthrows + 1, time_s
        self._renew()

    def _implausible(self, share: float = 1.0) -> ImuFault | None:
        """A calibration beyond this share of the limits."""
        state = self.estimate.state
        if (mount_rad := math.hypot(*state[MOUNT])) > share * _MAX_MOUNT_RAD:
            return ImuFault("mounting", f"the IMU is turned over {math.degrees(mount_rad):.0f} deg from its mounting")
        if (scale := np.abs(state[SCALE]).max()) > share * _MAX_SCALE:
            return ImuFault("disagrees", f"the gyro's scale is over {scale:.0%} off")
        if (bias_rad_s := np.abs(state[BIAS]).max()) > share * _MAX_BIAS_RAD_S:
            return ImuFault(
                "disagrees", f"the gyro is over {math.degrees(bias_rad_s):.0f} deg/s off: check units and sign"
            )
        if abs(self.estimate.delay_s) > share * _MAX_DELAY_S:
            return ImuFault("stamps", f"the IMU's stamps are over {_MAX_DELAY_S} s off")
        return None
