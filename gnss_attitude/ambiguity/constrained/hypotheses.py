"""Carries hypotheses from one epoch to the next (algorithm.md, 17)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.ambiguity.constrained.model import Candidates, RigidModel
from gnss_attitude.arrays import Array
from gnss_attitude.gnss.time import GpsTime
from gnss_attitude.matrices import eye, inverse
from gnss_attitude.measurement.observations import AlignedObservations
from gnss_attitude.measurement.slips import Continuity, Motion
from gnss_attitude.rig.shape import extent_m, line_axis
from gnss_attitude.rotations import best_rotation


@dataclass(slots=True, eq=False)
class Hypotheses:
    """H sets of the antennas' offsets at the previous epoch, best first."""

    antennas: tuple[int, ...]
    offsets_m: Array  # (H, A, 3)
    log_weights: Array  # (H,) 0 for the best

    @classmethod
    def one(cls, aligned: AlignedObservations, offsets_m: Array) -> Hypotheses:
        return cls(aligned.antennas, offsets_m[None], np.zeros(1))

    def shared(self, aligned: AlignedObservations) -> tuple[list[int], Array]:
        """The rows of the antennas that the hypotheses hold too, and their offsets (H, rows, 3)."""
        if aligned.antennas == self.antennas:
            return list(range(len(self.antennas))), self.offsets_m
        rows = [row for row, antenna in enumerate(aligned.antennas) if antenna in self.antennas]
        return rows, self.offsets_m[:, [self.antennas.index(aligned.antennas[row]) for row in rows]]

    def carry(self, model: RigidModel, motion: Motion) -> Candidates | None:
        """Refits the hypotheses where the motion has taken them, if it is known for enough antennas."""
        rows, before_m = self.shared(model.aligned)
        count = len(model.body_m)
        blocks = motion.covariance_m2.reshape(count, 3, count, 3).trace(0, 1, 3)[rows][:, rows]
        close = blocks.diagonal()[:, None] + blocks.diagonal() - 2 * blocks < tuning.KNOWN_MOTION_M**2
        known = close[close.sum(1).argmax()]
        index = np.array(rows)[known]
        if len(index) < 2 or (model.axis is None and line_axis(model.aligned.body_m[index]) is not None):
            return None
        now_m = before_m[: tuning.MAX_SEEDS, known] + motion.shift_m.reshape(-1, 3)[index]
        now_m -= now_m.sum(1, keepdims=True) / len(index)
        body_m = model.body_m - model.body_m[index].sum(0) / len(index)
        rotation = best_rotation(body_m[index], now_m)
        offsets_m = body_m @ rotation.transpose(0, 2, 1)
        offsets_m[:, index] = now_m
        return model.refine(rotation, offsets_m).distinct()

    def inheritance(self, aligned: AlignedObservations, candidates: Candidates, motions: list[Motion]) -> Array:
        """(motions, K) the weight that each motion brings to each candidate from all hypotheses."""
        rows, before_m = self.shared(aligned)
        unit = eye(aligned.body_m.size).reshape(len(aligned.antennas), 3, -1)
        across = (unit[rows[1:]] - unit[rows[0]]).reshape(-1, aligned.body_m.size)
        now = candidates.offsets_m.reshape(len(candidates), -1) @ across.T
        before = (before_m[:, 1:] - before_m[:, :1]).reshape(len(before_m), -1)
        covariance_m2 = np.array([motion.covariance_m2 for motion in motions])
        information = inverse(across @ (covariance_m2 @ across.T + tuning.WANDER_M**2 * across.T))
        expected = before + np.array([across @ motion.shift_m for motion in motions])[:, None]  # (motions, H, 3A - 3)
        scaled = now @ information
        distance2 = (scaled * now).sum(2)[:, :, None] - 2 * scaled @ expected.transpose(0, 2, 1)
        distance2 += ((expected @ information) * expected).sum(2)[:, None]
        # Flat within the distance that chance gives, so that a true hypothesis loses nothing by it.
        kernel = np.exp((tuning.CHANCE_NATS - 0.5 * distance2).clip(-60.0, 0.0))
        inherited = kernel @ (np.exp(self.log_weights) / np.maximum(kernel.sum(1), 1))[:, :, None]
        return np.exp([[motion.log_probability] for motion in motions]) * inherited[:, :, 0]


@dataclass(slots=True, eq=False)
class LastAttitude:
    """The last attitude that was beyond doubt. A platform is seldom far from it, even after losing every lock."""

    time: GpsTime
    attitude: Hypotheses
    rate_rad_s: float = 0.0  # the fastest rotation of late
    sigma_rad: float = 0.0  # how far the platform may have rotated since

    def follow(self, continuity: Continuity) -> None:
        """Undisturbed phases show how much it rotates. Otherwise it may go on as it did."""
        self.sigma_rad = self.sigma_rad or tuning.CALM_RAD + tuning.CALM_RAD_S * min(continuity.elapsed_s, 1.0) / 2
        if continuity.motions and not continuity.motions[0].jumps:
            self.sigma_rad += continuity.rotated_rad + (tuning.CREEP_RAD_S + self.rate_rad_s / 2) * continuity.elapsed_s
        else:
            self.sigma_rad += (tuning.CALM_RAD_S + self.rate_rad_s) * continuity.elapsed_s

    def moved_to(self, aligned: AlignedObservations, attitude: Hypotheses) -> LastAttitude:
        elapsed_s = aligned.time - self.time
        rate_rad_s = max(float(self._angle_rad(aligned, attitude.offsets_m)[0]) - tuning.CALM_RAD, 0.0) / elapsed_s
        faded_rad_s = self.rate_rad_s * math.exp(-elapsed_s / tuning.AGILITY_S)
        return LastAttitude(aligned.time, attitude, max(rate_rad_s, faded_rad_s))

    def log_odds(self, aligned: AlignedObservations, candidates: Candidates) -> Array:
        """(3, K) against knowing nothing, and scaled as for heading alone, which errs on the safe side.

        The rows are for the candidates, for the nearest attitudes that they would be wrong for, and for the
        candidates if none had rotated by more than one sigma.
        """
        if 4 * self.sigma_rad > math.pi:
            return np.zeros((3, len(candidates)))
        angle_rad = self._angle_rad(aligned, candidates.offsets_m)
        wrong_rad = np.abs(angle_rad - tuning.WRONG_M / extent_m(aligned.body_m)[0])
        distance2 = np.minimum(
            (np.array([angle_rad, wrong_rad, np.minimum(angle_rad, self.sigma_rad)]) / self.sigma_rad) ** 2, 1e3
        )
        within_one, within_four, anywhere = tuning.LAST_ATTITUDE
        near = within_one * np.exp(-distance2 / 2) + within_four / 4 * np.exp(-distance2 / 32)
        return np.log(anywhere + near * math.sqrt(2 * math.pi) / self.sigma_rad)

    def _angle_rad(self, aligned: AlignedObservations, offsets_m: Array) -> Array:
        rows, before_m = self.attitude.shared(aligned)
        if len(rows) < 2:
            return np.zeros(len(offsets_m))
        before_m, now_m = before_m[0] - before_m[0, 0], offsets_m[:, rows]
        moved_m = now_m - now_m[:, :1] - before_m
        return np.sqrt((moved_m * moved_m).sum((1, 2)) / np.vdot(before_m, before_m))
