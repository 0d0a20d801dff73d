"""Every direction of one baseline at which the phases come near to agreeing.

The known length confines the tip to a sphere. A grid on it, finer than any wavelength, passes close to
every set of integers that the length allows. No satellite is trusted more than another on the way, so
a wrong phase dims the true peak without hiding it.
"""

import math

import numpy as np

from gnss_attitude.ambiguity.rigid_model import RigidModel
from gnss_attitude.arrays import Array

_STEP_M = 0.05
_BLUR_CYCLES = 0.075  # the phase error that the distance to the nearest grid point causes
_CODE_NATS = 12.0  # where the pseudoranges are this much less likely, the grid ends
_PEAK_NATS = 18.0
_MOST_POINTS = 120_000
_MOST_PHASES = 1_200_000  # points times signals


def peaks(model: RigidModel, most: int) -> tuple[Array, float]:
    """For a model of two antennas: baselines (K, 3), best first, and the log of the prior that was not searched."""
    body_m = model.body_m[1] - model.body_m[0]
    length_m = math.sqrt(body_m @ body_m)
    slack_m = math.sqrt(2) * model.geometry_sigma_m
    shells = math.floor(3 * slack_m / _STEP_M + 0.5)
    radii_m = length_m + _STEP_M * np.arange(-shells, shells + 1)
    radii_m = radii_m[radii_m > _STEP_M / 2]
    centre_m = model.code.offsets_m[3:] - model.code.offsets_m[:3]
    normal = model.code.normal[3:, 3:]
    unit, area = _directions(model, centre_m, normal, radii_m)

    points_m = radii_m[:, None, None, None] * unit
    misfit_m = points_m - centre_m
    score = model.code.of_distance(np.einsum("...i,...i->...", misfit_m @ normal, misfit_m))
    score += model.tilt.of_direction(body_m[2] / length_m, unit[..., 2], _STEP_M / length_m)
    score -= (0.5 * (radii_m - length_m) ** 2 / (slack_m**2 + _STEP_M**2 / 12))[:, None, None]
    edge = score.max() - _CODE_NATS
    affordable = _MOST_PHASES // len(model.table.group)
    if np.count_nonzero(score > edge) > affordable:
        edge = np.partition(score.ravel(), -affordable)[-affordable]
    inside = score > edge
    unsearched = float((np.exp(score) * ~inside * area).sum()) / len(radii_m)
    if area.sum() * score.shape[2] < 0.9:  # the grid is a patch: allow as much again beyond its rim
        unsearched += math.exp(max(score[:, [0, -1]].max(), score[:, :, [0, -1]].max())) * area.sum() * score.shape[2]

    score[inside] += _coherence(model, points_m[inside])
    score[~inside] = -np.inf
    top = np.flatnonzero(_local_maxima(score) & (score > score.max() - _PEAK_NATS))
    top = top[np.argsort(-score.ravel()[top], kind="stable")]
    # A peak that is dropped for want of room might have been as good as its score says.
    return points_m.reshape(-1, 3)[top[:most]], math.log(unsearched + 1e-300)


def _directions(model: RigidModel, centre_m: Array, normal: Array, radii_m: Array) -> tuple[Array, Array]:
    """Unit vectors (rows, columns, 3) around the code solution, and each row's share of the sphere per point."""
    distance_m = math.sqrt(centre_m @ centre_m) + 1e-9
    ahead = centre_m / distance_m if distance_m > 1e-6 else np.array([1.0, 0.0, 0.0])
    across = np.linalg.svd(ahead[None])[2][1:]
    variances, axes = np.linalg.eigh(across @ np.linalg.inv(normal + 1e-6 * np.eye(3)) @ across.T)
    off_sphere = (distance_m - radii_m.mean()) ** 2 * float(ahead @ normal @ ahead)
    reach = np.sqrt(variances * (model.code.distance_at(_CODE_NATS) + off_sphere))
    whole = reach[1] >= min(distance_m, radii_m[0])
    half_rad = np.array([math.pi / 2, math.pi]) if whole else np.arcsin(reach / radii_m[0])
    step_rad = min(_STEP_M / radii_m[-1], 0.25)
    if (points := len(radii_m) * half_rad.prod() * 4 / step_rad**2) > _MOST_POINTS:
        sigmas = np.sqrt(variances)
        rows = min(half_rad[0], math.sqrt(_MOST_POINTS / points * half_rad.prod() * sigmas[0] / sigmas[1]))
        columns = min(half_rad[1], _MOST_POINTS / points * half_rad.prod() / rows)
        half_rad = np.array([rows, columns])
    counts = np.ceil(2 * half_rad / step_rad).astype(int)
    latitude, longitude = ((np.arange(n) + 0.5 - n / 2) * (2 * h / n) for n, h in zip(counts, half_rad, strict=True))
    pole, side = axes.T @ across
    equator = np.outer(np.cos(longitude), ahead) + np.outer(np.sin(longitude), side)
    unit = np.cos(latitude)[:, None, None] * equator + np.outer(np.sin(latitude), pole)[:, None]
    return unit, np.cos(latitude)[:, None] * (half_rad.prod() / counts.prod() / math.pi)


def _coherence(model: RigidModel, baselines_m: Array) -> Array:
    """A von Mises log-likelihood of the single differences, at each group's best clock."""
    table = model.table
    variance = (table.phase_sigma_m**2).sum(0) / table.wavelength_m**2 + _BLUR_CYCLES**2
    weights = (table.group[:, None] == np.arange(table.group[-1] + 1)) / (4 * math.pi**2 * variance[:, None])
    gradient = 2 * math.pi * table.gradient.T / table.wavelength_m
    # Single precision makes the sines several times faster, and is good to 0.001 cycles at 30 m.
    angle = baselines_m.astype(np.float32) @ gradient.astype(np.float32)
    angle -= (2 * math.pi * ((table.phase_cycles[1] - table.phase_cycles[0]) % 1)).astype(np.float32)
    real, imaginary = (wave(angle) @ weights.astype(np.float32) for wave in (np.cos, np.sin))
    return np.sqrt(real * real + imaginary * imaginary).sum(1)


def _local_maxima(score: Array) -> Array:
    highest = np.ones(score.shape, bool)
    for axis in range(score.ndim):
        along, marks = np.moveaxis(score, axis, 0), np.moveaxis(highest, axis, 0)
        rising = along[1:] > along[:-1]
        marks[1:] &= rising
        marks[:-1] &= ~rising
    return highest
