"""How well an attitude explains all phases, with the antennas as one nearly rigid body (algorithm.md, 9 to 13)."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.ambiguity.constrained.outliers import RELEASED, Faults, Linearised, screen, worth_leaving_out
from gnss_attitude.ambiguity.constrained.priors import CodePrior, TiltPrior, prior_misfit
from gnss_attitude.ambiguity.resolver import AttitudePrior
from gnss_attitude.arrays import Array
from gnss_attitude.matrices import eye, inverse, slogdet
from gnss_attitude.measurement.geo_bias import GeoBias
from gnss_attitude.measurement.health import FaultPriors
from gnss_attitude.measurement.observations import AlignedObservations
from gnss_attitude.measurement.residuals import PhaseResiduals
from gnss_attitude.measurement.weights import double_difference_weights
from gnss_attitude.rig.shape import extent_m, line_axis
from gnss_attitude.rotations import from_rotation_vector, skew

# An unseen axis has this much information, so that its Gaussian integrates to one full revolution.
_FLAT = np.eye(3) / (2 * math.pi)
_HELD = 1e6  # 1/rad^2: keeps the fit from rotating a line about itself
_LOG_VOLUME = {2: math.log(4 * math.pi), 3: math.log(8 * math.pi**2)}  # of all directions, and of all rotations
_MAX_LOG_MODES = 12.0  # on larger rigs the pseudoranges set the limit


@dataclass(slots=True, eq=False)
class Candidates:
    """K local maxima of the posterior, over A antennas and n observations."""

    log_evidence: Array  # (K,) against phases that are pure noise
    rotation: Array  # (K, 3, 3)
    offsets_m: Array  # (K, A, 3) east, north, up about the antennas' mean, flexing included
    covariance_rad2: Array  # (K, 3, 3)
    unwrapped_cycles: Array  # (K, n) phases without their integers
    chi2: Array  # (K,)
    outliers: Array  # (K, n) bool

    def __len__(self) -> int:
        return len(self.log_evidence)

    def take(self, index: Array | slice) -> Candidates:
        return Candidates(*[getattr(self, name)[index] for name in _FIELDS])

    def join(self, other: Candidates) -> Candidates:
        return Candidates(*[np.concatenate([getattr(self, name), getattr(other, name)]) for name in _FIELDS])

    def distinct(self, within_nats: float = math.inf) -> Candidates:
        """Best first, and each attitude once."""
        if len(self) < 2:
            return self
        order = np.argsort(-self.log_evidence, kind="stable")
        order = order[self.log_evidence[order] >= self.log_evidence[order[0]] - within_nats]
        offsets_m = self.offsets_m[order].reshape(len(order), -1)
        offsets_m = (offsets_m - offsets_m[0]).astype(np.float32)
        squares = (offsets_m * offsets_m).sum(1)
        limit_m2 = tuning.SAME_CANDIDATE_M**2 * self.offsets_m.shape[1] / 4
        near = (2 * offsets_m) @ offsets_m.T - squares > (squares - limit_m2)[:, None]
        return self.take(order[near.argmax(1) == np.arange(len(order))])


_FIELDS = [field.name for field in fields(Candidates)]


class Linearisation(NamedTuple):
    fit: Linearised
    covariance_rad2: Array  # (K, 3, 3)
    log_volume: Array  # (K,) the prior probability of the attitudes that fit, with the noise's normalisation


class RigidModel:
    def __init__(
        self, aligned: AlignedObservations, geometry_sigma_m: float, tilt: TiltPrior, priors: FaultPriors | None = None
    ) -> None:
        self.aligned, self.geometry_sigma_m, self.tilt = aligned, geometry_sigma_m, tilt
        self.weights = weights = double_difference_weights(aligned)
        self.code, self.residuals = CodePrior(aligned), PhaseResiduals(aligned)
        self.body_m = aligned.body_m - aligned.body_m.sum(0) / len(aligned.body_m)
        self.axis = line_axis(aligned.body_m)
        self._flex_m2 = geometry_sigma_m**2
        if self.axis is not None:
            on_line = np.outer(self.body_m @ self.axis, self.axis)
            self._flex_m2 += float(((self.body_m - on_line) ** 2).max())
            self.body_m = on_line
        self._pointer = eye(3)[2] if self.axis is None else self.axis  # the body axis whose elevation shows the tilt
        self.unknowns = 3 if self.axis is None else 2
        self.dof = weights.rank - self.unknowns

        # Errors of the positions look the same from every direction, so all candidates share their weight (9).
        stiffness = eye(self.body_m.size) + self._flex_m2 * weights.normal
        self._sensitivity = weights.weighted_design @ inverse(stiffness)
        self._weight = weights.weight - self._flex_m2 * self._sensitivity @ weights.weighted_design.T
        self._log_norm = -(weights.log_determinant() + slogdet(stiffness)[1]) / 2
        self._log_norm += 0.0 if self.axis is None else math.log(_HELD) / 2

        self.priors = priors = priors or FaultPriors.usual(aligned)
        observations = weights.rows, weights.columns
        reflected, gross = (
            np.minimum(priors.reflected[weights.columns], 1.0),
            np.minimum(priors.gross[observations], 1.0),
        )
        sigma_cycles = (aligned.phase_sigma_m / aligned.wavelength_m)[observations]
        satellite = aligned.satellite[weights.columns]
        self.faults = Faults(
            np.minimum(gross + reflected / (satellite[:, None] == satellite).sum(1), 1.0),  # any one may be the first
            priors.factor[observations],
            reflected / (reflected + gross + priors.factor[observations] * (tuning.HALF_CYCLE + tuning.BURST)),
            satellite,
            np.minimum(tuning.BURST_SIGMAS * sigma_cycles, tuning.MAX_BURST_CYCLES) ** 2,
        )
        self._geo_bias = GeoBias(aligned, self.residuals)

    def refine(self, rotation: Array, offsets_m: Array, prior: AttitudePrior | None = None) -> Candidates:
        """One Gauss-Newton step from each seed, with the integers that are nearest at `offsets_m` (K, A, 3)."""
        count, observations = len(rotation), np.s_[:, self.weights.rows, self.weights.columns]
        predicted = offsets_m @ self.residuals.gradient_cycles_m
        residual = self.residuals.residual_cycles(predicted)
        unwrapped = (predicted + residual)[observations]
        fit, covariance_rad2, log_prior = self.linearise(rotation, unwrapped, prior)
        result = screen(fit, self.faults, (residual * self.residuals.against_others)[observations], log_prior)
        rotation = from_rotation_vector(result.step_rad) @ rotation
        offsets_m = self.body_m @ rotation.transpose(0, 2, 1)
        offsets_m += (self._flex_m2 * result.residual @ self.weights.design).reshape(offsets_m.shape)
        log_prior += self.code.log_likelihood(offsets_m.reshape(count, -1)) + self._geo_bias.log_odds(offsets_m)
        if prior is None:
            log_prior += self.tilt.of_direction(self._pointer[2], rotation[:, 2] @ self._pointer)
        return Candidates(
            log_evidence=result.log_likelihood + log_prior,
            rotation=rotation,
            offsets_m=offsets_m,
            covariance_rad2=covariance_rad2,
            unwrapped_cycles=unwrapped,
            chi2=result.chi2,
            outliers=result.outliers,
        )

    def linearise(self, rotation: Array, unwrapped_cycles: Array, prior: AttitudePrior | None) -> Linearisation:
        """The fits (10) to all observations. A prior counts as further observations, of the attitude itself (22)."""
        count, design = len(rotation), self.weights.design
        rigid_m = self.body_m @ rotation.transpose(0, 2, 1)
        to_offsets = skew(-rigid_m).reshape(count, -1, 3)
        sensitivity = self._sensitivity @ to_offsets
        normal = (design @ to_offsets).transpose(0, 2, 1) @ sensitivity + _FLAT
        if self.axis is not None:
            along = rotation @ self.axis
            normal += _HELD * along[:, :, None] * along[:, None]
        misfit = unwrapped_cycles - rigid_m.reshape(count, -1) @ design.T
        weighted, right = misfit @ self._weight, (misfit[:, None] @ sensitivity)[:, 0]
        chi2, dof, log_density = (weighted * misfit).sum(1), self.dof, -_LOG_VOLUME[self.unknowns]
        if prior is not None:
            away_rad, information, log_determinant = prior_misfit(prior, rotation, self.axis)
            pull = away_rad @ information
            normal, right, chi2 = normal + information, right + pull, chi2 + (pull * away_rad).sum(1)
            dof, log_density = self.weights.rank, log_determinant / 2
        covariance = inverse(normal)
        step_rad = (right[:, None] @ covariance)[:, 0]
        residual = weighted - (sensitivity @ step_rad[:, :, None])[:, :, 0]
        chi2 = np.maximum(chi2 - (right * step_rad).sum(1), 0.0)
        fit = Linearised(self._weight, sensitivity, sensitivity @ covariance, step_rad, residual, chi2, dof)
        return Linearisation(fit, covariance, self._log_norm + log_density - slogdet(normal)[1] / 2)

    def tilt_odds(self, rotation: Array, steps_rad: Array) -> Array:
        """The prior on tilt after further rotations (..., 3), against that before them."""
        pointer = rotation.dot(self._pointer)
        swung = np.concatenate([np.zeros((1, 3)), steps_rad.reshape(-1, 3)]).dot(skew(pointer))
        nats = self.tilt.of_direction(
            self._pointer[2], (pointer[2] + swung[:, 2]) / np.sqrt(1 + (swung * swung).sum(1))
        )
        return np.exp(nats[1:] - nats[0]).reshape(steps_rad.shape[:-1])

    def log_modes(self) -> float:
        """About how many sets of integers the geometry allows: what the evidence has paid to choose one (17)."""
        length_m, width_m = extent_m(self.aligned.body_m)
        per_m = tuning.MODES_PER_CYCLE / float(self.aligned.wavelength_m.min())
        modes = 4 * math.pi * (length_m * per_m) ** 2 * (1 + 2 * math.pi * width_m * per_m)
        return min(max(math.log(modes), 0.0), _MAX_LOG_MODES)

    def log_code_share(self, rotation: Array) -> float:
        """The fraction of all attitudes that the pseudoranges leave open. It is the evidence for pure noise."""
        to_offsets = skew(-self.body_m @ rotation.T).reshape(-1, 3)
        normal = to_offsets.T @ self.code.normal @ to_offsets + _FLAT
        return min(-_LOG_VOLUME[3] - float(slogdet(normal / (2 * math.pi))[1]) / 2, 0.0)

    def ambiguity_cycles(self, candidates: Candidates, index: int) -> Array:
        """(A, S) for AlignedObservations.fixed, without those of the candidate's outliers that are large."""
        rows, columns, outliers = self.weights.rows, self.weights.columns, candidates.outliers[index]
        cycles, (unwrapped, bias) = candidates.unwrapped_cycles[index], np.full((2, *self.aligned.code_m.shape), np.nan)
        unwrapped[rows, columns] = cycles
        if outliers.any():
            misfit = self._weight[outliers] @ (cycles - self.weights.design @ candidates.offsets_m[index].ravel())
            weight = self._weight[outliers][:, outliers] + RELEASED * eye(len(misfit))
            bias[rows[outliers], columns[outliers]] = inverse(weight).dot(misfit)
            unwrapped[worth_leaving_out(self.aligned.satellite, np.abs(bias) / tuning.MIN_FAULT_CYCLES)] = np.nan
        return self.aligned.phase_cycles - unwrapped
