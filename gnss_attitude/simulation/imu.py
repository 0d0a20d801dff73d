"""An IMU at the origin of the body frame."""

import math
from typing import NamedTuple

import numpy as np

from gnss_attitude.arrays import Array
from gnss_attitude.gnss.time import NS_PER_S
from gnss_attitude.rig.rotations import from_rotation_vector, from_rpy, to_quaternion, to_rotation_vector
from gnss_attitude.simulation.scenario import Scenario
from gnss_attitude.simulation.trajectory import GRAVITY_M_S2

_STEP_S = 0.005  # of the central differences


class ImuSamples(NamedTuple):
    unix_ns: Array  # (n,) the stamps, which are late by the model's delay
    quaternion: Array  # (n, 4) x, y, z, w
    rate_rad_s: Array  # (n, 3) in the IMU's frame
    acceleration_m_s2: Array  # (n, 3) specific force in the IMU's frame


def imu_samples(scenario: Scenario, from_s: float, until_s: float) -> ImuSamples:
    """The samples taken from one time since the start until just before another."""
    model = scenario.imu
    first, end = (math.ceil(time_s * model.rate_hz - 1e-6) for time_s in (from_s, until_s))
    time_s = np.arange(first, end) / model.rate_hz
    (place_before, before), (place, attitude), (place_after, after) = (
        scenario.trajectory.pose(time_s + step_s) for step_s in (-_STEP_S, 0.0, _STEP_S)
    )
    mount = from_rpy(np.radians(model.mount_rpy_deg))
    rate_rad_s = to_rotation_vector(before.swapaxes(1, 2) @ after) / (2 * _STEP_S) @ mount
    force_enu_m_s2 = (place_before - 2 * place + place_after) / _STEP_S**2 + (0.0, 0.0, GRAVITY_M_S2)
    force_m_s2 = np.einsum("ni,nij->nj", force_enu_m_s2, attitude) @ mount

    bias_rad_s = np.random.default_rng([scenario.seed, 1]).normal(0.0, model.rate_bias_sigma_rad_s, 3)
    noise = np.random.default_rng([scenario.seed, 2, first]).standard_normal((3, len(time_s), 3))
    yaw_rad = np.radians(model.yaw_origin_deg + model.yaw_drift_deg_s * time_s)
    origin = from_rotation_vector(np.outer(yaw_rad, (0.0, 0.0, 1.0)))
    jitter = from_rotation_vector(math.radians(model.orientation_sigma_deg) * noise[0])
    return ImuSamples(
        scenario.start.unix_ns() + np.round((time_s + model.stamp_delay_s) * NS_PER_S).astype(np.int64),
        to_quaternion(origin @ attitude @ mount @ jitter),
        rate_rad_s + bias_rad_s + model.rate_sigma_rad_s * noise[1],
        force_m_s2 + model.acceleration_sigma_m_s2 * noise[2],
    )
