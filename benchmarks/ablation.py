"""What each rule of the acceptance buys: wrong fixes prevented and right ones lost, with each switched off in turn.

python benchmarks/ablation.py [--runs 160] [--seed 0] [--jobs 2] [FOLDER ...]

The scenes are those of the integrity benchmark, shortened, and each with one hardship. Recordings may be added, as
folders that scoring/case.py describes. Only those in which a rule has decided something are solved again without it.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from integrity import outcomes, wrong_fixes
from integrity_scenes import EPOCHS, open_sky_scenario
from scoring.case import Case

from gnss_attitude import solve
from gnss_attitude.ambiguity.constrained import array_search, resolver, validation
from gnss_attitude.ambiguity.constrained.track import Track
from gnss_attitude.arrays import Array
from gnss_attitude.gnss.epoch import Epoch
from gnss_attitude.rig.settings.solver import SolverSettings
from gnss_attitude.simulation.scenario import Repeater, Street
from gnss_attitude.simulation.trajectory import Drive, Static
from gnss_attitude.solver import limits
from gnss_attitude.solver.geometry import check

HARDSHIPS = ("street", "glass towers", "repeater", "pure noise", "noisy antenna", "wrong length", "mirrored", "tilted")
TILT_LIMIT_DEG = 15.0
_RISK = validation.total_risk


class Rule(NamedTuple):
    owner: Any
    function: str
    off: Callable[..., Any]  # takes the function's place
    objects: Callable[[Any], bool] = bool  # to a result of the function


def _risky(risk: float) -> bool:
    return risk > SolverSettings.max_risk


def _term(name: str) -> Rule:
    return Rule(validation, "total_risk", lambda odds: _RISK({key: odds[key] for key in odds if key != name}), _risky)


RULES = {
    **{name: _term(name) for name in ("unsearched", "noise", "one direction", "hidden fault", "noisy antenna")},
    "tempering": Rule(resolver, "tempered", lambda risk, _: risk, _risky),
    "weak geometry": Rule(limits, "noise_risk", lambda *_: 0.0, _risky),
    "luck": Rule(Track, "steadied", lambda _, verdict: verdict, lambda verdict: _risky(verdict.risk)),
    "twin": Rule(array_search, "_mirrored", lambda *_: None, lambda seeds_m: seeds_m is not None),
    "ridge": Rule(limits, "_ridge_m", lambda *_: 0.0, lambda ridge_m: ridge_m > 0.002),
    "tilt limit": Rule(limits, "tilt_deg", lambda *_: 0.0, lambda tilt_deg: tilt_deg > TILT_LIMIT_DEG),
    "length": Rule(check, "length_excess", lambda *_: 0.0, lambda sigmas: sigmas > check.LENGTH_SIGMAS),
    "upside down": Rule(check.GeometryCheck, "_is_upside_down", lambda *_: False),
    "known fault": Rule(check.GeometryCheck, "fault", lambda *_: ""),
    "geometry in doubt": Rule(check.GeometryCheck, "doubt", lambda *_: ""),
}


def switched_off(name: str) -> Any:
    return patch.object(RULES[name].owner, RULES[name].function, RULES[name].off)


@contextmanager
def _watched() -> Iterator[set[str]]:
    """Collects the names of the rules that decide something."""
    decisive: set[str] = set()

    def watching(name: str, rule: Rule, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            result = function(*arguments)
            if rule.objects(result) and not rule.objects(rule.off(*arguments)):
                decisive.add(name)
            return result

        return call

    with ExitStack() as patches:
        for name, rule in RULES.items():
            function = getattr(rule.owner, rule.function)
            patches.enter_context(patch.object(rule.owner, rule.function, watching(name, rule, function)))
        yield decisive


def solved(seed: int) -> tuple[int, int]:
    """The right and the wrong fixes of a seed's scene."""
    scenario, settings, _ = open_sky_scenario(seed)
    hardship, rng = HARDSHIPS[seed % len(HARDSHIPS)], np.random.default_rng([seed, 2])
    noise = replace(scenario.noise, random_phases=hardship == "pure noise")
    scenario, configured_m = replace(scenario, duration_s=scenario.duration_s / 3, noise=noise), scenario.body_m.copy()

    def spoil(epochs: list[Epoch | None]) -> list[Epoch | None]:
        if hardship == "noisy antenna" and (last := epochs[-1]) is not None:
            last = last.select(rng.random(len(last)) < 0.6)
            epochs[-1] = replace(last, phase_cycles=last.phase_cycles + rng.random(len(last)))
        return epochs

    if hardship in ("street", "glass towers"):
        street = Street() if hardship == "street" else Street(height_m=(15.0, 45.0), glass_share=0.6)
        scenario = replace(scenario, street=street, trajectory=Drive() if rng.random() < 0.5 else Static((0, 0, 40)))
    elif hardship == "repeater":
        scenario = replace(scenario, repeater=Repeater())
    elif hardship == "wrong length":
        along_m: Array = configured_m[1] - configured_m[0]
        configured_m[1] += 0.1 * along_m / np.linalg.norm(along_m)
    elif hardship == "mirrored":
        scenario = replace(scenario, body_m=scenario.body_m * [1, 1, 0], trajectory=Drive())
        configured_m = scenario.body_m * ([1, -1, 1] if len(configured_m) > 2 else 1)
    elif hardship == "tilted":  # beyond the limit that the user has stated
        scenario = replace(scenario, trajectory=Static((0, rng.uniform(14, 22), 40)))
        settings = replace(settings, max_tilt_deg=TILT_LIMIT_DEG)
    rows = outcomes(scenario, settings, configured_m, spoil)
    return int(rows[:, 3].sum()) - wrong_fixes(rows), wrong_fixes(rows)


def scored(folder: Path, mode: str) -> tuple[int, int]:
    """The same of a recording."""
    case = Case(folder)
    score = case.score(case.fixes(solve(case.rig, case.observations, case.orbits, {"mode": mode})))
    return score.right, score.wrong


def ablated(count: Callable[[], tuple[int, int]]) -> dict[str, tuple[int, int]]:
    """With all rules under "", and without each that has decided something."""
    with _watched() as decisive:
        results = {"": count()}
    for name in decisive:
        with switched_off(name):
            results[name] = count()
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=160)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("folders", metavar="FOLDER", type=Path, nargs="*")
    args = parser.parse_args()
    scenes = {f"{path.name} {mode}": partial(scored, path, mode) for path in args.folders for mode in EPOCHS}
    scenes |= {str(seed): partial(solved, seed) for seed in range(args.seed, args.seed + args.runs)}
    with Pool(args.jobs) as pool:
        runs = dict(zip(scenes, pool.map(ablated, scenes.values(), chunksize=1), strict=True))
    right, wrong = np.sum([run[""] for run in runs.values()], 0)
    print(f"With all rules: {right} right, {wrong} wrong, in", [seed for seed, run in runs.items() if run[""][1]])
    print("\n| Rule | Wrong fixes prevented | Right fixes lost | Scenes in which it prevents some |\n|---|---|---|---|")
    for name in RULES:
        gains = {seed: np.subtract(run.get(name, run[""]), run[""]) for seed, run in runs.items()}
        lost, prevented = np.sum(list(gains.values()), 0)
        print(f"| {name} | {prevented} | {lost} | {[seed for seed, gain in gains.items() if gain[1] > 0][:8]} |")


if __name__ == "__main__":
    main()
