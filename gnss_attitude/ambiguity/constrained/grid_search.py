"""The ambiguity function method: every direction of one baseline at which the phases come near to agreeing.

The known length confines the baseline to a sphere. A grid on it, finer than any wavelength, passes close to every set
of integers that the length allows. No satellite is trusted more than another on the way, so a faulty phase dims the
true maximum without hiding it (algorithm.md, 14).

The sphere is laid with tiles. Within one, a point is the sum of an eastward and a northward arc, so its phasor is a
product of two, and the sum over the signals is a matrix product.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.ambiguity.constrained.model import RigidModel
from gnss_attitude.arrays import Array
from gnss_attitude.matrices import eye, inverse
from gnss_attitude.measurement.agreement import log_agreement


class _Tiling(NamedTuple):
    """T tiles of n by n points on the unit sphere."""

    frames: Array  # (T, 3, 3) rows: the centre, east and north
    arc_rad: Array  # (n,) from the centre
    area: Array  # (T,) fraction of the sphere
    ring: Array  # (T,) of latitude
    owned: Array  # (rings, n, n) the points that lie in the tile's own part of the sphere, or beside it
    half_rad: float


class Peaks(NamedTuple):
    """K maxima for one baseline, best first."""

    enu_m: Array  # (K, 3)
    log_evidence: Array  # (K,) rough, and on a scale of its own
    log_unsearched: float  # the prior of what was not searched, or found no room


class BaselineSearch:
    def __init__(self, model: RigidModel, base: int, rover: int) -> None:
        aligned, priors = model.aligned, model.priors
        self._model, self._body_m = model, model.body_m[rover] - model.body_m[base]
        self._length_m = math.hypot(*self._body_m.tolist())
        self._cycles = (aligned.phase_cycles[rover] - aligned.phase_cycles[base]) % 1
        self._variance = (
            aligned.phase_sigma_m[base] ** 2 + aligned.phase_sigma_m[rover] ** 2
        ) / aligned.wavelength_m**2
        odds = priors.reflected + priors.gross[base] + priors.gross[rover] + tuning.ROUGH_OUTLIERS
        self._faulty = odds / (1 + odds)
        code_m = model.code.offsets_m.reshape(-1, 3)
        self._code_m, self._code_m2 = code_m[rover] - code_m[base], baseline_covariance(model.code.normal, base, rover)

    def peaks(self, code_nats: float, most: int) -> Peaks:
        """The search ends where the pseudoranges and the tilt are `code_nats` less likely than at their best."""
        shells = math.floor(3 * math.sqrt(2) * self._model.geometry_sigma_m / tuning.GRID_STEP_M + 0.5)
        radii_m = self._length_m + tuning.GRID_STEP_M * np.arange(-shells, shells + 1)
        radii_m = radii_m[radii_m > tuning.GRID_STEP_M / 2]
        tiling = _tiling(round(float(radii_m[-1]), 3))

        # The likeliest tiles.
        by_tile = self._log_prior(self._length_m * tiling.frames[:, 0], tiling.half_rad * self._length_m / math.sqrt(2))
        affordable = max(tuning.MAX_GRID_POINTS // (len(radii_m) * len(tiling.arc_rad) ** 2), 1)
        tiles = best_first(by_tile, affordable, code_nats)
        mass = np.exp(by_tile) * tiling.area
        mass[tiles] = 0.0

        # The highest maxima of the ambiguity function on them.
        frames = tiling.frames[tiles]
        values = self._ambiguity_function(radii_m, frames, tiling.arc_rad)
        index = np.flatnonzero(_local_maxima(values) & tiling.owned[tiling.ring[tiles]])
        if not len(index):  # a ridge without a top: any point of it will do
            index = np.array([len(tiling.arc_rad) ** 2 // 2])
        height = values.take(index) + by_tile[tiles][index // values[0, 0].size % len(tiles)]
        index = index[best_first(height, 3 * most, tuning.PEAK_NATS)]

        # Their heights again, between the grid's points and with a sharper likelihood.
        enu_m = _interpolated(values, index, radii_m, frames, tiling.arc_rad)
        misfit = self._cycles - enu_m @ self._model.residuals.gradient_cycles_m
        nats = log_agreement(self._model.aligned, misfit, self._variance + tuning.PEAK_BLUR_CYCLES**2, self._faulty)
        nats += self._log_prior(enu_m, tuning.WANDER_M)
        order = best_first(nats, len(nats), tuning.PEAK_NATS)
        weights = np.exp(nats[order] - nats[order[0]])
        crowded_out = weights[most:].sum() / weights.sum()
        return Peaks(enu_m[order[:most]], nats[order[:most]], math.log(mass.sum() + crowded_out + 1e-300))

    def _log_prior(self, enu_m: Array, blur_m: float) -> Array:
        """(K,) by pseudoranges, tilt and length, averaged over `blur_m` around each of the baselines (K, 3)."""
        model, misfit_m, radius_m = self._model, enu_m - self._code_m, np.sqrt((enu_m * enu_m).sum(1))
        information = inverse(self._code_m2 + blur_m**2 * eye(3))
        by_code = model.code.of_distance(((misfit_m @ information) * misfit_m).sum(1))
        up_body, blur_rad = self._body_m[2] / self._length_m, blur_m / self._length_m
        by_length = (radius_m - self._length_m) ** 2 / (-4 * model.geometry_sigma_m**2 - tuning.GRID_STEP_M**2 / 6)
        return by_code + model.tilt.of_direction(up_body, enu_m[:, 2] / radius_m, blur_rad) + by_length

    def _ambiguity_function(self, radii_m: Array, frames: Array, arc_rad: Array) -> Array:
        """(shells, T, n, n): a von Mises log-likelihood of the single differences, at each group's best clock (14)."""
        known = np.isfinite(self._cycles)
        concentration = known * (1 - self._faulty) / (4 * math.pi**2 * (self._variance + tuning.GRID_BLUR_CYCLES**2))

        # Angles (shells, T, S, n) along the two arcs. Single precision is good to 0.001 cycles at 30 m.
        toward = (2 * math.pi * radii_m[:, None, None, None]) * (frames @ self._model.residuals.gradient_cycles_m)
        toward = toward.swapaxes(2, 3).astype(np.float32, order="C")
        shape, arcs = (
            (*toward.shape[:3], len(arc_rad)),
            (_in_tile(arc_rad, 0 * arc_rad), _in_tile(0 * arc_rad, arc_rad)),
        )
        first, second = ((toward.reshape(-1, 3) @ each.T.astype(np.float32)).reshape(shape) for each in arcs)
        first -= toward[..., :1] + (2 * math.pi * np.where(known, self._cycles, 0.0)).astype(np.float32)[:, None]

        # cos(a + b) and sin(a + b), as real products for each group.
        real, imaginary, other = np.empty((3, *shape[:3], 2, len(arc_rad)), np.float32)
        real[..., 0, :] = imaginary[..., 1, :] = concentration.astype(np.float32)[:, None] * np.cos(first)
        imaginary[..., 0, :] = sine = concentration.astype(np.float32)[:, None] * np.sin(first)
        real[..., 1, :], other[..., 0, :], other[..., 1, :] = -sine, np.cos(second), np.sin(second)
        real, imaginary, other = (each.reshape(*shape[:2], -1, len(arc_rad)) for each in (real, imaginary, other))
        total = np.zeros((*shape[:2], len(arc_rad), len(arc_rad)), np.float32)
        for start, end in pairwise([*(2 * self._model.aligned.group_starts).tolist(), 2 * len(known)]):
            x, y = (each[:, :, start:end].swapaxes(2, 3) @ other[:, :, start:end] for each in (real, imaginary))
            x *= x
            y *= y
            x += y
            total += np.sqrt(x, out=x)
        return total


def baseline_covariance(normal: Array, base: int, rover: int) -> Array:
    """(3, 3) from the normal matrix (3A, 3A) of all antennas' offsets."""
    blocks = inverse(normal + 1e-4 * eye(len(normal))).reshape(-1, 3, len(normal) // 3, 3)
    return blocks[base, :, base] + blocks[rover, :, rover] - blocks[base, :, rover] - blocks[rover, :, base]


def best_first(nats: Array, most: int, within_nats: float) -> Array:
    """Indices of the highest, best first."""
    index = np.flatnonzero(nats >= nats.max() - within_nats)
    if len(index) > most:
        index = index[np.argpartition(-nats[index], most)[:most]]
    return index[np.argsort(-nats[index])]


def _local_maxima(values: Array) -> Array:
    """Over the shells and within each tile. A tile's rim is not owned, so it may be wrong."""
    flat, side = values.ravel(), values.shape[-1]
    highest = np.ones(flat.shape, bool)
    for stride in (1, side, values[0].size)[: 2 + (len(values) > 1)]:
        rising = flat[stride:] > flat[:-stride]
        highest[stride:] &= rising
        highest[:-stride] &= ~rising
    return highest.reshape(values.shape)


def _interpolated(values: Array, index: Array, radii_m: Array, frames: Array, arc_rad: Array) -> Array:
    """Baselines (K, 3) of the maxima at flat `index`, by a parabola along each arc."""
    shell, tile, *grid = np.unravel_index(index, values.shape)
    strides = np.array([[len(arc_rad)], [1]])
    top, before, after = values.take(index), values.take(index - strides), values.take(index + strides)
    shift = ((after - before) / np.maximum(2 * (2 * top - before - after), 1e-6)).clip(-0.5, 0.5)
    east, north = arc_rad[np.array(grid)] + shift * (arc_rad[1] - arc_rad[0])
    unit = (_in_tile(east, north)[:, None] @ frames[tile])[:, 0]
    return unit * radii_m[shell, None]


def _in_tile(east_rad: Array, north_rad: Array) -> Array:
    """(n, 3) along a tile's centre, east and north."""
    return np.array([np.cos(east_rad) + np.cos(north_rad) - 1, np.sin(east_rad), np.sin(north_rad)]).T


@lru_cache(32)
def _tiling(radius_m: float) -> _Tiling:
    """Rings of latitude, each cut into equal parts that are about as wide as high."""
    half_m = min((4 * radius_m**3 * tuning.TILE_SAG_M) ** 0.25, tuning.MAX_TILE_M, tuning.MAX_TILE_RAD * radius_m)
    step_rad, rings = min(tuning.GRID_STEP_M / radius_m, 0.25), math.ceil(math.pi * radius_m / (2 * half_m))
    half_rad = math.pi / (2 * rings)
    latitude = (2 * np.arange(rings) + 1) * half_rad - math.pi / 2
    widest = np.cos(np.maximum(np.abs(latitude) - half_rad, 0.0))
    counts = np.ceil(2 * rings * widest + 2 * (1 - widest)).astype(int)
    ring = np.repeat(np.arange(rings), counts)
    longitude = np.concatenate([np.arange(count) * (2 * math.pi / count) for count in counts])
    sin, cos, sin_lon, cos_lon = np.sin(latitude)[ring], np.cos(latitude)[ring], np.sin(longitude), np.cos(longitude)
    rows = [cos * cos_lon, cos * sin_lon, sin], [-sin_lon, cos_lon, 0 * sin], [-sin * cos_lon, -sin * sin_lon, cos]
    frames = np.array(rows).transpose(2, 0, 1)

    reach = math.ceil(1.5 * half_rad / step_rad) + 2
    arc_rad = np.arange(-reach, reach + 1) * step_rad
    points = _in_tile(*np.meshgrid(arc_rad, arc_rad)) @ frames[longitude == 0][:, None]  # (rings, n, n, 3)
    across = np.hypot(points[..., 0], points[..., 1])
    beyond_parallel = np.abs(np.arctan2(points[..., 2], across) - latitude[:, None, None]) - half_rad
    aside_rad = np.abs(np.arctan2(points[..., 1], points[..., 0])) - math.pi / counts[:, None, None]
    beyond_meridian = across * np.sin(np.minimum(aside_rad, math.pi / 2))  # past a pole, the pole is the nearest point
    owned = np.maximum(beyond_parallel, beyond_meridian) < 0.75 * step_rad
    rim = max(int((owned.any((0, 1)) | owned.any((0, 2)))[:reach].argmax()) - 1, 0)
    kept = slice(rim, len(arc_rad) - rim)
    owned = owned[:, kept, kept]
    owned[:, [0, -1]] = owned[:, :, [0, -1]] = False
    area = (np.cos(latitude) * math.sin(half_rad) / counts)[ring]
    return _Tiling(frames, arc_rad[kept], area, ring, owned, half_rad)
