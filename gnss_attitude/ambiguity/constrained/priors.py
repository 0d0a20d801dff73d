"""What is known of the attitude before the phases speak: the pseudoranges, the tilt, and a gyro's prediction."""

import math
from functools import lru_cache

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.ambiguity.resolver import AttitudePrior
from gnss_attitude.arrays import Array
from gnss_attitude.matrices import eye, inverse, slogdet
from gnss_attitude.measurement.observations import AlignedObservations
from gnss_attitude.measurement.weights import double_difference_weights
from gnss_attitude.rotations import cross, to_rotation_vector


class CodePrior:
    """The likelihood of the antennas' offsets under the pseudoranges, outliers left out (algorithm.md, 13)."""

    def __init__(self, aligned: AlignedObservations) -> None:
        unit = eye(aligned.body_m.size)
        reach = unit / (float(np.abs(aligned.body_m - aligned.body_m[0]).sum(1).max()) + 1.0) ** 2  # 1/m^2
        normal, right, chi2, rank = _code_equations(aligned, reach)
        # What is left may still point far beyond the rig. Then it is all the noisier.
        for _ in range(3):
            excess = (chi2 - right.dot(inverse(normal + reach)).dot(right)) / max(rank, 1)
            if excess < tuning.CODE_OUTLIER_SIGMAS**2:
                break
            normal, right, chi2 = normal / excess, right / excess, chi2 / excess
        floor = inverse(normal + unit / tuning.CODE_FLOOR_M**2)
        kept = unit - normal @ floor
        normal, right, chi2 = kept @ normal, kept @ right, chi2 - right @ floor @ right
        self.offsets_m = inverse(normal + reach / 100).dot(right)  # (3A,)
        self._power = (tuning.CODE_DOF + rank) / 2
        spread = tuning.CODE_DOF + max(chi2 - float(self.offsets_m @ right), 0.0)
        self.normal = normal * (2 * self._power / spread)  # (3A, 3A) at the noise level seen

    def log_likelihood(self, offsets_m: Array) -> Array:
        """(K, 3A) to (K,), and 0 at the code solution."""
        misfit = offsets_m - self.offsets_m
        return self.of_distance(((misfit @ self.normal) * misfit).sum(-1))

    def of_distance(self, squared_sigmas: Array) -> Array:
        return -self._power * np.log1p(squared_sigmas / (2 * self._power))

    def distance_at(self, nats: float) -> float:
        """The squared distance, in sigmas, at which the likelihood has fallen by so much."""
        return 2 * self._power * math.expm1(nats / self._power)


def _code_equations(aligned: AlignedObservations, reach: Array) -> tuple[Array, Array, float, int]:
    """Normal matrix, right side, weighted sum of squares and rank, after data snooping."""
    usable, cycles = aligned.usable, aligned.code_m / aligned.wavelength_m
    # Code and phase noise keep one ratio over an epoch, so the phases' weights serve.
    precision = float(aligned.phase_sigma_m.sum() / aligned.code_sigma_m.sum()) ** 2
    limit = tuning.CODE_OUTLIER_SIGMAS**2
    for _ in range(2 + len(aligned.group) // 4):
        weights = double_difference_weights(aligned, usable)
        values = weights.reduced(cycles)
        weighted, sensitivity = weights.weight @ values * precision, weights.weighted_design * precision
        normal, right, chi2 = weights.normal * precision, values @ sensitivity, float(values @ weighted)
        gain = sensitivity @ inverse(normal + reach)
        redundancy = weights.weight.diagonal() * precision - (gain * sensitivity).sum(1)
        score = (weighted - gain @ right) ** 2 / (redundancy + 1e-9)
        worst = score.argmax()
        rest = chi2 - values @ gain @ right - score[worst]
        if weights.rank < 3 or score[worst] < limit * min(max(1.0, rest / weights.rank), limit):
            break
        usable = usable.copy()
        usable[weights.rows[worst], weights.columns[worst]] = False
    return normal, right, chi2, weights.rank


class TiltPrior:
    """Density of an attitude against a uniform one (algorithm.md, 13).

    Antennas have to see the sky, so even without a limit an upright platform is the likelier. One that has stayed
    level so far is likelier still to be level now.
    """

    def __init__(self, max_tilt_deg: float | None) -> None:
        self._limit_rad = math.pi if max_tilt_deg is None else math.radians(max_tilt_deg)
        self._usual_rad = min(tuning.USUAL_TILT_RAD, self._limit_rad / tuning.TILT_LIMIT_SIGMAS)
        self._epochs = self._squares_rad2 = 0.0

    def learn(self, tilt_rad: float, independence: float) -> None:
        """From an attitude that is beyond doubt."""
        fade = math.exp(-independence / tuning.LEARNT_TILT_EPOCHS)
        self._epochs = fade * self._epochs + independence
        self._squares_rad2 = fade * self._squares_rad2 + independence * tilt_rad * tilt_rad

    def of_direction(self, up_body: float, up_enu: Array, blur_rad: float = 0.0) -> Array:
        """For one axis of the body, given the vertical part of its unit vector in the body and in the world (K,)."""
        rest_rad = math.asin(min(max(up_body, -1.0), 1.0))
        tilt_rad = np.abs(np.arcsin(np.minimum(np.maximum(up_enu, -1.0), 1.0)) - rest_rad)
        trust = tuning.LEARNT_TILT * self._epochs / (1 + self._epochs)
        learnt_rad = max(tuning.TILT_MARGIN * math.sqrt(self._squares_rad2 / (self._epochs or 1)), tuning.MIN_TILT_RAD)
        sigmas_rad = (round(math.hypot(each, blur_rad), 2) for each in (self._usual_rad + 0.005, learnt_rad))
        heights, curvatures = _bells(round(rest_rad, 3), self._limit_rad, *sigmas_rad)
        weights = heights * [(1 - trust) * tuning.ANY_TILT, (1 - trust) * (1 - tuning.ANY_TILT), trust]
        log_density = np.log(np.exp(np.maximum((tilt_rad * tilt_rad)[:, None] * curvatures, -60.0)).dot(weights))
        if self._limit_rad == math.pi:
            return log_density
        beyond = np.maximum(tilt_rad - self._limit_rad, 0) / (tuning.TILT_EDGE_RAD + blur_rad)
        return log_density - np.minimum(0.5 * beyond * beyond, tuning.BEYOND_TILT_NATS)


@lru_cache(256)
def _bells(rest_rad: float, limit_rad: float, usual_rad: float, learnt_rad: float) -> tuple[Array, Array]:
    """The heights and the factors on the squared tilt of three densities: a flat one, and two with these sigmas."""
    sigmas_rad = np.array([math.inf, usual_rad, learnt_rad])
    return 1 / np.array([_area(rest_rad, limit_rad, each) for each in sigmas_rad]), -0.5 / sigmas_rad**2


def _area(rest_rad: float, limit_rad: float, sigma_rad: float) -> float:
    """The mean over the sphere of a bell around the elevation at rest, cut off at the limit."""
    reach_rad = min(limit_rad, 5 * sigma_rad)
    elevation_rad = np.linspace(max(rest_rad - reach_rad, -math.pi / 2), min(rest_rad + reach_rad, math.pi / 2), 65)
    tilt_rad = (elevation_rad[1:] + elevation_rad[:-1]) / 2 - rest_rad
    return float(np.diff(np.sin(elevation_rad)) / 2 @ np.exp(-0.5 * (tilt_rad / sigma_rad) ** 2))


def prior_misfit(prior: AttitudePrior, rotation: Array, axis: Array | None) -> tuple[Array, Array, float]:
    """The small rotations (K, 3) that lead to a prediction, its information (3, 3), and the log determinant of that.

    For antennas in a line along the body's `axis`, only the direction of that line counts.
    """
    if axis is None:
        information = inverse(prior.covariance_rad2 + 1e-8 * eye(3))
        away_rad = to_rotation_vector(prior.rotation @ rotation.transpose(0, 2, 1))
        return away_rad, information, float(slogdet(information)[1])
    predicted, along = prior.rotation @ axis, rotation @ axis
    blind = np.outer(predicted, predicted)
    across = eye(3) - blind
    information = inverse(across @ (prior.covariance_rad2 + 1e-8 * eye(3)) @ across + blind)
    away_rad = cross(along, predicted) * np.sqrt(2 / np.maximum(1 + along @ predicted, 1e-9))[:, None]  # the chord
    return away_rad, information - blind, float(slogdet(information)[1])
