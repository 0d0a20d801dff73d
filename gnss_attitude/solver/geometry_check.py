"""Finds out whether the rig is what its file says, and words the difference."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from gnss_attitude.ambiguity.priors import CodePrior, TiltPrior
from gnss_attitude.ambiguity.rigid_model import RigidModel
from gnss_attitude.ambiguity.rigid_search import log_sum, search, shared_differences
from gnss_attitude.arrays import Array
from gnss_attitude.measurement.table import Table
from gnss_attitude.rig.rig import Rig
from gnss_attitude.solver.solution import Baseline

_LENGTH_SIGMAS = 4.5
_LOOSE_M = 0.06  # as geometry_sigma_m, this searches 25 cm either side of a length
_BIN_M = 0.005
_DECISIVE_NATS = 11.0
_FORGIVEN_NATS = 20.0  # no length falls further behind the best, so that a verdict can be undone
_LEAST_DIFFERENCES = 4
_AT_ONCE_DIFFERENCES = 10  # with fewer, a single epoch cannot measure a length
_UPSIDE_DOWN = math.cos(math.radians(135))
_MIRRORED = "the rig is the mirror image of the configured one: check the sign of y, and the order of the cables"


class GeometryCheck:
    def __init__(self, rig: Rig, body_m: Array) -> None:
        self._rig, self._body_m = rig, body_m
        self._slack_m2 = 2 * rig.solver.geometry_sigma_m**2
        self._any_tilt = TiltPrior(None)
        self.reset()

    def reset(self) -> None:
        self._seen_upright = False
        self._evidence: dict[tuple[int, int], Array] = {}  # by pair of antennas: log likelihood of each length
        self._share: dict[tuple[int, int], float] = {}  # of an independent epoch, since the pair's last turn
        self._faults: dict[tuple[int, ...], str] = {}
        self._turn = 0

    @property
    def fault(self) -> str:
        """What `investigate` has established, or ""."""
        return self._faults[min(self._faults)] if self._faults else ""

    def objection(self, rotation: Array, baselines: Sequence[Baseline], in_line: bool) -> str:
        """What is wrong with a fix that the resolver has accepted, or ""."""
        excess = [
            abs(each.length_m - each.configured_m) / math.sqrt(each.length_sigma_m**2 + self._slack_m2)
            for each in baselines
        ]
        if max(excess, default=0.0) > _LENGTH_SIGMAS:
            worst = baselines[excess.index(max(excess))]
            return self._length_text(worst.base, worst.tip, worst.length_m, worst.configured_m)
        # A flat rig's mirror image fits perfectly upside down, where its antennas would see no sky.
        if not in_line and self._rig.solver.max_tilt_deg is None:
            self._seen_upright |= bool(rotation[2, 2] > 0)
            if rotation[2, 2] < _UPSIDE_DOWN and not self._seen_upright:
                return _MIRRORED + " (if it really is upside down, set max_tilt_deg to 180)"
        return ""

    def note_epoch(self, share: float) -> None:
        for pair in self._share:
            self._share[pair] += share

    def investigate(self, table: Table, at_once: bool) -> None:
        """Measures the next pair of antennas with its length set free; `at_once`, every pair until one is at fault."""
        counts = shared_differences(table)
        least = _AT_ONCE_DIFFERENCES if at_once else _LEAST_DIFFERENCES
        pairs = [pair for pair in combinations(range(len(counts)), 2) if counts[pair] >= least]
        jobs: list[tuple[int, int] | None] = [None, *pairs] if pairs and len(counts) > 2 else [*pairs]
        for _ in range(min(len(jobs), 4 if at_once else 1)):
            self._turn += 1
            job = jobs[(self._turn - 1) % len(jobs)]
            if job is None:
                self._try_mirror(table)
            else:
                self._measure(table.of_rows(list(job)))
            if self._faults:
                break

    def _try_mirror(self, table: Table) -> None:
        sigma_m, tilt = self._rig.solver.geometry_sigma_m, TiltPrior(self._rig.solver.max_tilt_deg)
        mirrored = replace(table, body_m=table.body_m * [1, -1, 1])
        plain, image = (search(RigidModel(each, sigma_m, tilt)).candidates.log_evidence for each in (table, mirrored))
        self._faults.pop((), None)
        if image[0] > max(log_sum(plain), log_sum(image[1:]), 0.0) + _DECISIVE_NATS:
            self._faults[()] = _MIRRORED

    def _measure(self, pair: Table) -> None:
        base, tip = key = (pair.antennas[0], pair.antennas[1])
        configured_m = math.dist(*pair.body_m)
        lengths_m = np.arange(0.0, 2 * float(np.ptp(self._body_m, axis=0).sum()) + 3, _BIN_M)
        found_m, sigmas_m, log_weights = self._free_lengths(pair, configured_m)
        kernels = np.exp(-0.5 * ((lengths_m[:, None] - found_m) / sigmas_m) ** 2) / sigmas_m
        likelihood = kernels @ np.exp(log_weights - log_weights.max()) * _LOOSE_M
        # Lengths that were not searched are as likely as under phases of pure noise.
        floor = math.exp(min(-log_weights.max(), 50)) + math.exp(-_FORGIVEN_NATS)
        share = 1.0 if log_weights.max() > _FORGIVEN_NATS else min(self._share.get(key, 1.0), 1.0)
        evidence = self._evidence.get(key, 0.0) + share * np.log(likelihood + floor)
        self._evidence[key] = evidence = np.maximum(evidence - evidence.max(), -_FORGIVEN_NATS)
        self._share[key] = 0.0
        allowed = np.abs(lengths_m - configured_m) < _LENGTH_SIGMAS * math.sqrt(self._slack_m2) + _BIN_M
        self._faults.pop(key, None)
        if evidence[allowed].max() < -_DECISIVE_NATS:
            names = self._rig.antenna_names
            self._faults[key] = self._length_text(names[base], names[tip], lengths_m[evidence.argmax()], configured_m)

    def _free_lengths(self, pair: Table, configured_m: float) -> tuple[Array, Array, Array]:
        """Candidates' lengths, deviations and log evidence, around the configured length or else the code's."""
        code = CodePrior(pair)
        by_code_m = code.offsets_m[3:] - code.offsets_m[:3]
        length_m = math.hypot(*by_code_m) + 1e-9
        sigma_m = math.sqrt(by_code_m @ np.linalg.inv(code.normal[3:, 3:] + 1e-6 * np.eye(3)) @ by_code_m) / length_m
        guesses = [configured_m]
        if (
            pair.phase_cycles.shape[1] > _AT_ONCE_DIFFERENCES
            and abs(length_m - configured_m) > 2 * _LOOSE_M
            and sigma_m < 1
            and length_m < 40
        ):
            others = [math.dist(one, other) for one, other in combinations(self._body_m, 2)]
            nearest = min(others, key=lambda other: abs(other - length_m))  # swapped cables give one of these
            fits = abs(nearest - length_m) < 2 * sigma_m and abs(nearest - configured_m) > 3 * _LOOSE_M
            guesses.append(nearest if fits else max(length_m, 0.1))
        results = []
        for guess_m in guesses:
            stretched = replace(pair, body_m=np.array([[0, 0, 0], [guess_m, 0, 0]]))
            model = RigidModel(stretched, _LOOSE_M, self._any_tilt)
            found = search(model).candidates.take(np.s_[:40])
            enu_m = found.offsets_m[:, 1] - found.offsets_m[:, 0]
            squares = (enu_m * enu_m).sum(1) + 1e-12
            covariance_m2 = np.linalg.inv(model.projection.normal[3:, 3:] + np.eye(3))
            sigmas_m = np.sqrt(2 * ((enu_m @ covariance_m2) * enu_m).sum(1) / squares + _BIN_M**2)
            results.append([np.sqrt(squares), sigmas_m, found.log_evidence - model.log_code_share(found.rotation[0])])
            if results[-1][2].max() > _FORGIVEN_NATS:
                break
        return tuple(np.concatenate(results, 1))

    def _length_text(self, base: str, tip: str, measured_m: float, configured_m: float) -> str:
        text = f"{base} to {tip} measures {measured_m:.2f} m, configured {configured_m:.2f} m"
        lengths_m = [math.dist(one, other) for one, other in combinations(self._body_m, 2)]
        swapped = any(abs(other - measured_m) < 0.02 < abs(other - configured_m) for other in lengths_m)
        return text + ("; another pair has that length, so two cables may be swapped" if swapped else "")
