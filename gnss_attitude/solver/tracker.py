"""The constrained resolver with a memory: hypotheses are carried along by the phases that kept lock.

Each epoch's own evidence counts in full, once. Earlier epochs count only in part, since multipath
makes them far from independent. No hypothesis is ever ruled out: whatever the single-epoch search
finds enters with a small weight, so that it can overthrow a wrong track.
"""

import math
from dataclasses import dataclass

import numpy as np

from gnss_attitude.ambiguity.constrained import LOG_NOISE_PRIOR, TOO_FEW, ConstrainedResolver
from gnss_attitude.ambiguity.resolver import Resolution
from gnss_attitude.ambiguity.rigid_model import Candidates, RigidModel
from gnss_attitude.ambiguity.rigid_search import search, searchable
from gnss_attitude.arrays import Array
from gnss_attitude.measurement.slips import Continuity, Motion
from gnss_attitude.measurement.table import Table
from gnss_attitude.rig.rig import Rig
from gnss_attitude.rig.rotations import best_rotation
from gnss_attitude.rig.shape import line_axis

_NEWCOMER_NATS = 16.0  # how far behind the leader any hypothesis starts
_CERTAIN = 1e-6  # a verdict with less risk is remembered in full
_WHITE_S = 3.0  # the first seconds average out tracking noise, which is worth about one more epoch
_SLACK_M = 0.015  # per antenna: how far a hypothesis wanders as signals come and go
_PLACED_M = 0.08  # an antenna's motion is good for a seed when it is known this well
_OVERWHELMING_NATS = 35.0  # a fit this far above pure noise has no rivals to speak of...
_SEARCH_EVERY_S = 5.0  # ...so the search runs only this often
_MOST_SEEDS = 24
_SUSPECT = 15.0


@dataclass(slots=True, eq=False)
class _Memory:
    antennas: tuple[int, ...]
    offsets_m: Array  # (H, A, 3) best first
    log_weights: Array  # (H,) 0 for the best
    log_noise: float  # on the same scale
    age_s: float
    outliers: list[tuple[int, int]]  # antenna and satellite, by the best candidate


class Tracker(ConstrainedResolver):
    def __init__(self, rig: Rig, body_m: Array) -> None:
        super().__init__(rig, body_m)
        self.continuity: Continuity | None = None  # set by the solver before each resolve
        self.motion: Motion | None = None  # the explanation that the last epoch's best candidate bears out
        self._memory: _Memory | None = None
        self._unsearched_s = math.inf

    def reset(self) -> None:
        self._memory = None

    def offsets_m(self, antennas: tuple[int, ...]) -> Array | None:
        """(A, 3) where the leading hypothesis had these antennas, and zero for those it did not have."""
        if self._memory is None:
            return None
        return (np.array(antennas)[:, None] == self._memory.antennas) @ self._memory.offsets_m[0]

    def resolve(self, table: Table, slipped: Array) -> Resolution:
        assert self.continuity is not None
        elapsed_s, motions = self.continuity.elapsed_s, self.continuity.motions
        memory, self._memory, self.motion = self._memory, None, None
        if not searchable(table):
            return TOO_FEW
        model = RigidModel(table, self.rig.solver.geometry_sigma_m, self._tilt, self._suspicion(table, memory))
        rows = [row for row, antenna in enumerate(table.antennas) if memory and antenna in memory.antennas]
        if memory is None or len(rows) < 2 or not motions:
            candidates, log_unsearched = self._candidates(model, None, elapsed_s)
            log_prior, noise_prior, share, age_s = np.zeros(len(candidates)), LOG_NOISE_PRIOR, 0.0, 0.0
            log_modes = _log_modes(model, candidates)
            log_prior -= log_modes
            noise_prior -= log_modes
            newcomer = -log_modes
        else:
            before_m = memory.offsets_m[:, [memory.antennas.index(table.antennas[row]) for row in rows]]
            carried = _carry(model, before_m[:_MOST_SEEDS], rows, motions[0])
            candidates, log_unsearched = self._candidates(model, carried, elapsed_s)
            log_prior, explanation = _log_inheritance(candidates, memory, before_m, rows, motions)
            log_modes = _log_modes(model, candidates)
            newcomer, age_s = -_NEWCOMER_NATS, memory.age_s + elapsed_s
            log_prior = np.maximum(log_prior, newcomer)
            noise_prior = min(max(memory.log_noise - log_modes, newcomer + LOG_NOISE_PRIOR), log_prior.max())
            self.motion = motions[int(explanation[(log_prior + candidates.log_evidence).argmax()])]
            share = min(self.continuity.share + math.exp(-memory.age_s / _WHITE_S) - math.exp(-age_s / _WHITE_S), 1.0)

        log_weights = log_prior + candidates.log_evidence
        log_noise = noise_prior + model.log_code_share(candidates.rotation[0])
        resolution = self._judge(model, candidates, log_weights, log_noise, log_unsearched + newcomer)
        if resolution.risk < _CERTAIN and not resolution.reason:
            share = 1.0
        kept = log_prior + share * (candidates.log_evidence + log_modes)
        order = np.argsort(-(kept + 1e-6 * log_weights), kind="stable")
        order = order[kept[order] > kept[order[0]] - _NEWCOMER_NATS]
        kept_noise = noise_prior + log_modes + share * (log_noise - noise_prior)
        cells = np.flatnonzero(candidates.outliers[log_weights.argmax()]).tolist()
        rows, columns = model.projection.rows, model.projection.columns
        outliers = [(table.antennas[rows[cell]], int(table.satellite[columns[cell]])) for cell in cells]
        top = float(kept[order[0]])
        self._memory = _Memory(
            table.antennas, candidates.offsets_m[order], kept[order] - top, kept_noise - top, age_s, outliers
        )
        return resolution

    def _suspicion(self, table: Table, memory: _Memory | None) -> Array:
        """Faults come in runs, and follow a loss of lock."""
        assert self.continuity is not None
        suspicion = np.where(self.continuity.unsettled, _SUSPECT, 1.0)
        for antenna, satellite in memory.outliers if memory else ():
            if antenna in table.antennas:
                suspicion[table.antennas.index(antenna), table.satellite == satellite] = _SUSPECT
        return suspicion

    def _candidates(self, model: RigidModel, carried: Candidates | None, elapsed_s: float) -> tuple[Candidates, float]:
        self._unsearched_s += elapsed_s
        if carried and carried.log_evidence[0] > _OVERWHELMING_NATS and self._unsearched_s < _SEARCH_EVERY_S:
            return carried, -math.inf
        self._unsearched_s = 0.0
        found, log_unsearched = search(model)
        return (found if carried is None else carried.join(found).distinct()), log_unsearched


def _log_modes(model: RigidModel, candidates: Candidates) -> float:
    """About how many sets of integers the geometry allows: what one epoch's evidence has paid to choose one."""
    sizes_m = np.linalg.svd(model.body_m, compute_uv=False) * math.sqrt(2)
    per_m = 0.7 / float(model.table.wavelength_m.min())
    log_modes = math.log(4 * math.pi * (sizes_m[0] * per_m) ** 2) + math.log1p(2 * math.pi * sizes_m[1] * per_m)
    return min(max(log_modes, 0.0), _NEWCOMER_NATS - 4)


def _carry(model: RigidModel, before_m: Array, rows: list[int], motion: Motion) -> Candidates | None:
    """Refits the hypotheses where the motion has taken them, if it places enough antennas."""
    count = len(model.body_m)
    blocks = np.einsum("aibi->ab", motion.covariance_m2.reshape(count, 3, count, 3))[rows][:, rows]
    close = blocks.diagonal()[:, None] + blocks.diagonal() - 2 * blocks < _PLACED_M**2
    placed = close[close.sum(1).argmax()]
    rows = np.array(rows)[placed].tolist()
    if len(rows) < 2 or (model.axis is None and line_axis(model.table.body_m[rows]) is not None):
        return None
    now_m = before_m[:, placed] + motion.shift_m.reshape(-1, 3)[rows]
    now_m -= now_m.sum(1, keepdims=True) / len(rows)
    body_m = model.body_m - model.body_m[rows].sum(0) / len(rows)
    rotation = best_rotation(body_m[rows], now_m)
    offsets_m = body_m @ rotation.transpose(0, 2, 1)
    offsets_m[:, rows] = now_m
    return model.refine(rotation, offsets_m).distinct()


def _log_inheritance(
    candidates: Candidates, memory: _Memory, before_m: Array, rows: list[int], motions: list[Motion]
) -> tuple[Array, Array]:
    """Each candidate's weight from the hypotheses that the motion takes to it, and the motion that gives most."""
    selector = np.eye(candidates.offsets_m.shape[1])[rows]
    across = np.kron(selector[1:] - selector[0], np.eye(3))
    now = candidates.offsets_m.reshape(len(candidates), -1) @ across.T
    before = (before_m[:, 1:] - before_m[:, :1]).reshape(len(before_m), -1)
    weights, inherited = np.exp(memory.log_weights), []
    for motion in motions:
        covariance = across @ motion.covariance_m2 @ across.T + _SLACK_M**2 * across @ across.T
        information = np.linalg.inv(covariance)
        expected = before + across @ motion.shift_m
        scaled = now @ information
        distance2 = (
            (scaled * now).sum(1)[:, None] + ((expected @ information) * expected).sum(1) - 2 * scaled @ expected.T
        )
        # Flat within the distance that chance gives, so that a true hypothesis loses nothing by it.
        kernel = np.exp(-0.5 * np.maximum(distance2 - 2 * len(across), 0))
        inherited.append(math.exp(motion.log_probability) * kernel @ (weights / np.maximum(kernel.sum(0), 1)))
    return np.log(sum(inherited) + 1e-300), np.argmax(inherited, 0)
