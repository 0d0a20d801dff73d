"""What a fix must meet whichever resolver and estimator made it."""

import math

from gnss_attitude.ambiguity.resolver import WRONG_M
from gnss_attitude.arrays import Array
from gnss_attitude.attitude.estimator import Attitude
from gnss_attitude.attitude.rigid import flex_variance_m2
from gnss_attitude.rig.rig import Rig


def tilt_deg(attitude: Attitude) -> float:
    return math.degrees(math.acos(min(max(attitude.rotation[2, 2], -1.0), 1.0)))


def worst_sigma_m(attitude: Attitude, body_m: Array) -> float:
    """How uncertain the attitude leaves one antenna's place against another's, at worst."""
    if attitude.blind_axis_body is not None:
        body_m = (body_m @ attitude.blind_axis_body)[:, None] * attitude.blind_axis_body
    spans_m = ((body_m[:, None] - body_m) @ attitude.rotation.T).reshape(-1, 3)
    covariance = attitude.covariance_rad2
    return max(float(((spans_m * covariance.trace() - spans_m @ covariance) * spans_m).sum(1).max()), 1e-12) ** 0.5


def stray_risk(rig: Rig, sigma_m: float) -> float:
    """The probability that noise alone does what a wrong integer would, as it can where the satellites lie badly."""
    return math.erfc((WRONG_M + 5 * math.sqrt(flex_variance_m2(rig))) / (sigma_m * math.sqrt(2)))
