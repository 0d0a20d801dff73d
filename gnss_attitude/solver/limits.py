"""What a fix must meet whichever resolver and estimator made it."""

import math
from itertools import combinations, starmap

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.ambiguity.resolver import Resolution
from gnss_attitude.arrays import Array
from gnss_attitude.attitude.estimator import Attitude
from gnss_attitude.attitude.rigid import flex_variance_m2
from gnss_attitude.matrices import trace
from gnss_attitude.measurement.unconstrained import UnconstrainedSolution
from gnss_attitude.rig.rig import Rig
from gnss_attitude.rig.shape import extent_m
from gnss_attitude.rotations import skew
from gnss_attitude.statistics import student_tail


def tilt_deg(attitude: Attitude) -> float:
    return math.degrees(math.acos(min(max(attitude.rotation[2, 2], -1.0), 1.0)))


def worst_sigma_m(attitude: Attitude, body_m: Array) -> float:
    """How uncertain the attitude leaves one antenna's position against another's, at worst."""
    covariance = attitude.covariance_rad2
    total_rad2 = trace(covariance)
    if attitude.blind_axis_body is not None:
        along_m, axis = (body_m @ attitude.blind_axis_body).tolist(), attitude.rotation @ attitude.blind_axis_body
        variance_m2 = (max(along_m) - min(along_m)) ** 2 * (total_rad2 - axis @ covariance @ axis)
    else:
        spans_m = (body_m[:, None] - body_m).reshape(-1, 3) @ attitude.rotation.T
        variance_m2 = ((spans_m * total_rad2 - spans_m @ covariance) * spans_m).sum(1).max()
    return max(float(variance_m2), 1e-12) ** 0.5


def noise_risks(
    rig: Rig, attitude: Attitude, body_m: Array, resolution: Resolution, free: UnconstrainedSolution
) -> tuple[float, float, float]:
    """The worst sigma of an antenna, and the risk (24) that follows: without an attitude prior, and with any."""
    widening = math.sqrt(1 + tuning.WIDENING * max(resolution.bent - tuning.USUAL_BENT, 0.0))
    sigma_m, dof = worst_sigma_m(attitude, body_m) * widening, tuning.NOISE_DOF + free.dof
    curved_m = math.hypot(sigma_m, _ridge_m(attitude, body_m, free))
    noise = max(1 - 4 * flex_variance_m2(rig) / curved_m**2, 0.1)  # its share of the variance; flexing has no tails
    unaided = noise_risk(rig, curved_m, min(dof, tuning.TAIL_DOF / noise**2)) * resolution.elsewhere
    if not resolution.aided_sigma_m < sigma_m < tuning.WRONG_M / 2:
        return curved_m, unaided, unaided
    # The aided fit knows the attitude better, and so shows how far noise has taken this one.
    prior_per_m2 = (resolution.aided_sigma_m**-2 - sigma_m**-2) / tuning.AIDED_MARGIN**2
    aided = noise_risk(rig, (sigma_m**-2 + prior_per_m2) ** -0.5, dof, _distance_m(attitude, body_m, resolution))
    return sigma_m, unaided, min(unaided, aided) if resolution.unaided_risk + unaided <= rig.solver.max_risk else aided


def noise_risk(rig: Rig, sigma_m: float, dof: float, bias_m: float = 0.0) -> float:
    """The probability that noise alone does what a wrong integer would, as where the satellites lie badly."""
    sigmas = max(tuning.WRONG_M + 5 * math.sqrt(flex_variance_m2(rig)) - bias_m, 0.0) / sigma_m
    return 2 * float(student_tail(np.array(sigmas), dof))


def _ridge_m(attitude: Attitude, body_m: Array, free: UnconstrainedSolution) -> float:
    """What a line's linear covariance misses: the sphere falls away from its tangent, as if the line were shorter."""
    if attitude.blind_axis_body is None or free.variance_m2 < tuning.WEAK_BASELINE_M**2:
        return 0.0
    length_m, offsets_m = extent_m(body_m)[0], body_m.dot(attitude.rotation.T)
    pull = free.normal.dot(offsets_m.ravel()) / free.scale2
    coupling = pull.dot(skew(-offsets_m).reshape(-1, 3))
    gain = attitude.covariance_rad2.dot(coupling)  # rad per unit of scale
    shown = max(pull.dot(offsets_m.ravel()) - gain.dot(coupling), 0.0)
    sag = (tuning.WRONG_M / length_m) ** 2 / 4  # half of what it falls, as a fraction of the length, over WRONG_M
    return length_m * math.sqrt(gain.dot(gain) / (shown + sag**-2))


def _distance_m(attitude: Attitude, body_m: Array, resolution: Resolution) -> float:
    """The most by which the attitude and the resolver's offsets disagree on one antenna against another."""
    if resolution.offsets_m is None:
        return 0.0
    apart_m = body_m.dot(attitude.rotation.T) - resolution.offsets_m
    return max(starmap(math.dist, combinations(apart_m.tolist(), 2)))
