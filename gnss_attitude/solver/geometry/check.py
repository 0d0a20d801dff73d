"""Finds out whether the rig is what its file says, and words the difference."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.ambiguity.constrained.array_search import search, shared_differences
from gnss_attitude.ambiguity.constrained.model import RigidModel
from gnss_attitude.ambiguity.constrained.priors import TiltPrior
from gnss_attitude.arrays import Array
from gnss_attitude.measurement.observations import AlignedObservations
from gnss_attitude.rig.lengths import LENGTH_SIGMAS, length_excess, length_text
from gnss_attitude.rig.rig import Rig
from gnss_attitude.solver.geometry import lengths as free_lengths
from gnss_attitude.solver.geometry.lengths import Lengths
from gnss_attitude.solver.solution import Baseline
from gnss_attitude.statistics import log_sum

_MIRRORED = "the rig is the mirror image of the configured one: check the sign of y, and the order of the cables"
_UPSIDE_DOWN = " (unless a wall reflects most signals; if it really is upside down, set max_tilt_deg to 180)"


class GeometryCheck:
    def __init__(self, rig: Rig, body_m: Array) -> None:
        self._rig, self._body_m = rig, body_m
        self._slack_m2 = 2 * rig.solver.geometry_sigma_m**2
        self._tilt = TiltPrior(rig.solver.max_tilt_deg)
        self._configured_m = [math.dist(*pair) for pair in combinations(body_m, 2)]
        self._lengths_m = np.arange(0.0, 2 * max(self._configured_m) + 3, tuning.LENGTH_BIN_M)
        self.reset()

    def reset(self) -> None:
        self._seen_upright, self._upside_down, self._clean_fixes = False, False, 0
        self._evidence: dict[tuple[int, int], Array] = {}  # by pair of antennas: log likelihood of each length
        self._independence: dict[tuple[int, int], float] = {}  # of an independent epoch, since the pair was measured
        self._against: dict[tuple[int, ...], tuple[float, str]] = {}  # nats and finding; () is the mirror image
        self._searches, self._idle_s = 0, math.inf

    def fault(self) -> str:
        """What the searches have established, or ""."""
        return self._finding(tuning.DECISIVE_NATS)

    def note_epoch(self, elapsed_s: float, independence: float) -> None:
        self._idle_s += elapsed_s
        for pair in self._independence:
            self._independence[pair] += independence

    def objection(self, rotation: Array, baselines: Sequence[Baseline], in_line: bool) -> str:
        """What is wrong with a fix that the resolver has accepted, or ""."""
        excess = [
            length_excess(each.length_m, each.configured_m, each.length_sigma_m**2 + self._slack_m2)
            for each in baselines
        ]
        if max(excess, default=0.0) > LENGTH_SIGMAS:
            worst = baselines[excess.index(max(excess))]
            return self._length_text(worst.base, worst.tip, worst.length_m, worst.configured_m)
        if not in_line:  # a pair that remains of the rig cannot tell, so the last verdict stands
            self._upside_down = self._is_upside_down(rotation)
        if self._upside_down:
            return _MIRRORED + _UPSIDE_DOWN
        return ""

    def _is_upside_down(self, rotation: Array) -> bool:
        """A flat rig fits upside down, where its antennas would see no sky, if it or the sky is mirrored."""
        self._seen_upright |= bool(rotation[2, 2] > 0) or self._rig.solver.max_tilt_deg is not None
        return not self._seen_upright and rotation[2, 2] < math.cos(tuning.UPSIDE_DOWN_RAD)

    def doubt(self, aligned: AlignedObservations, clean: bool) -> str:
        """Why an accepted fix should wait, or "". Outliers can be a wrong length in disguise."""
        if self._clean_fixes >= tuning.CLEAN_FIXES:
            self._idle_s = 0.0
            return ""
        if not clean:
            self.investigate(aligned, at_once=True, whole=self._is_weak(aligned))
        finding = self._finding(tuning.DOUBT_NATS)
        self._clean_fixes = (self._clean_fixes + 1) * (clean and not finding)
        return finding

    def investigate(self, aligned: AlignedObservations, at_once: bool, whole: bool = False) -> None:
        """Runs the next search if one is due: `at_once`, several of them; `whole`, that of the whole array."""
        confirmed = self._clean_fixes >= tuning.CLEAN_FIXES
        if self._idle_s < (tuning.CONFIRMED_SEARCH_S if confirmed else tuning.GEOMETRY_SEARCH_S):
            return
        self._idle_s = 0.0
        for search_once in [partial(self._measure_array, aligned)] if whole else self._due_searches(aligned, at_once):
            search_once()
            if self.fault():
                break

    def _due_searches(self, aligned: AlignedObservations, at_once: bool) -> list[Callable[[], None]]:
        """The next in a round of the mirror image and each pair's length."""
        counts = shared_differences(aligned)
        least = tuning.RICH_DIFFERENCES if at_once else tuning.MIN_LENGTH_DIFFERENCES
        pairs = [pair for pair in combinations(range(len(counts)), 2) if counts[pair] >= least]
        searches: list[Callable[[], None]] = [partial(self._measure_pair, aligned, [*pair]) for pair in pairs]
        if searches and len(counts) > 2:
            searches.insert(0, partial(self._try_mirror, aligned))
            if self._is_weak(aligned):  # then the array as a whole says more, and takes two searches in three
                whole = partial(self._measure_array, aligned)
                searches = [each for gross in searches for each in (whole, whole, gross)]
        count = min(len(searches), tuning.SEARCHES_AT_ONCE if at_once else 1)
        self._searches += count
        return [searches[index % len(searches)] for index in range(self._searches - count, self._searches)]

    def _is_weak(self, aligned: AlignedObservations) -> bool:
        return tuning.MIN_LENGTH_DIFFERENCES <= shared_differences(aligned).max() < tuning.RICH_DIFFERENCES

    def _finding(self, nats: float) -> str:
        return next((text for _, (against, text) in sorted(self._against.items()) if against > nats), "")

    def _measure_array(self, aligned: AlignedObservations) -> None:
        for pair, lengths in free_lengths.of_array(aligned, self._tilt).items():
            self._weigh(pair, lengths)

    def _measure_pair(self, aligned: AlignedObservations, rows: list[int]) -> None:
        pair = aligned.of_antennas(rows)
        self._weigh((pair.antennas[0], pair.antennas[1]), free_lengths.of_pair(pair, self._configured_m))

    def _try_mirror(self, aligned: AlignedObservations) -> None:
        mirrored = replace(aligned, body_m=aligned.body_m * [1, -1, 1])
        models = (RigidModel(each, self._rig.solver.geometry_sigma_m, self._tilt) for each in (aligned, mirrored))
        plain, image = (search(model, thorough=False).candidates.log_evidence for model in models)
        nats = image[0] - max(log_sum(plain), log_sum(image[1:]), 0.0)
        self._against[()] = (nats if nats > tuning.DECISIVE_NATS else 0.0), _MIRRORED

    def _weigh(self, pair: tuple[int, int], found: Lengths) -> None:
        weight = 1.0 if found.log_evidence.max() > tuning.CLEAR_NATS else min(self._independence.get(pair, 1.0), 1.0)
        evidence = self._evidence.get(pair, 0.0) + weight * found.log_likelihood(self._lengths_m)
        # No length falls further behind than this, so that a verdict can be undone.
        self._evidence[pair] = evidence = np.maximum(evidence - evidence.max(), -tuning.CLEAR_NATS)
        self._independence[pair] = 0.0
        configured_m = math.dist(*self._body_m[list(pair)])
        allowed = (
            np.abs(self._lengths_m - configured_m) < LENGTH_SIGMAS * math.sqrt(self._slack_m2) + tuning.LENGTH_BIN_M
        )
        base, tip = (self._rig.antenna_names[antenna] for antenna in pair)
        text = self._length_text(base, tip, self._lengths_m[evidence.argmax()], configured_m)
        self._against[pair] = -float(evidence[allowed].max()), text

    def _length_text(self, base: str, rover: str, measured_m: float, configured_m: float) -> str:
        return length_text(f"{base} to {rover}", measured_m, configured_m, self._configured_m)
