"""For each rule of the acceptance, a scene in which it alone stands between the solver and a wrong fix.

An unfinished search and a twin have theirs in test_constrained.py, and a known fault in test_wrong_geometry.py.
"""

from importlib import import_module
from pathlib import Path

import pytest
from scenes import PAIR, fly

from gnss_attitude.simulation.scenario import Repeater, SkyView

SEEDS = {  # of benchmarks/ablation.py
    "noisy antenna": 3012,
    "tempering": 4104,
    "length": 4517,
    "upside down": 3198,
}
RUNS = {  # of benchmarks/integrity.py
    "noise": 309648,
    "hidden fault": 432930,
    "weak geometry": 200213,
    "ridge": 200128,
    "luck": 432089,
}
FLIGHTS = {  # the rig, the settings and the scene
    "one direction": (
        0.2 * PAIR,
        {"mode": "instantaneous"},
        {
            "repeater": Repeater(),
            "signals": ("G1", "G2"),
            "sky": SkyView(max_satellites=5),
            "seed": 1,
            "rate_hz": 0.002,
            "duration_s": 30_000,
        },
    ),
    "geometry in doubt": (
        PAIR,
        {"mode": "instantaneous"},
        {
            "configured_m": 1.2 * PAIR,
            "signals": ("G1", "G2"),
            "sky": SkyView(max_satellites=8),
            "rate_hz": 0.002,
            "duration_s": 40_000,
        },
    ),
}


@pytest.fixture
def ablation(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "benchmarks")
    return import_module("ablation")


def wrong_in_run(seed):
    integrity = import_module("integrity")
    return integrity.wrong_fixes(integrity.run(seed).outcomes)


@pytest.mark.parametrize("rule", [*SEEDS, *RUNS, *FLIGHTS])
def test_the_rule_prevents_wrong_fixes(ablation, rule):
    def wrong_fixes():
        if rule in SEEDS:
            return ablation.solved(SEEDS[rule])[1]
        if rule in RUNS:
            return wrong_in_run(RUNS[rule])
        body_m, settings, scene = FLIGHTS[rule]
        return fly(body_m, settings, **scene).wrong

    assert not wrong_fixes()
    with ablation.switched_off(rule):
        assert wrong_fixes()


def test_a_tilt_beyond_the_limit_is_found_and_then_withheld(ablation):
    assert ablation.solved(3207) == (0, 0)
    with ablation.switched_off("tilt limit"):
        right, wrong = ablation.solved(3207)
    assert right and not wrong


def test_a_parked_array_finds_the_truth_behind_two_reflected_satellites(ablation):
    right, wrong = ablation.solved(4777)
    assert right and not wrong


@pytest.mark.parametrize("seed", [857, 7716])
def test_faults_in_the_open_that_a_wrong_attitude_fits_temptingly_well(ablation, seed):
    rows = ablation.outcomes(*ablation.open_sky_scenario(seed)[:2])
    assert rows[:, 3].any() and not ablation.wrong_fixes(rows)


@pytest.mark.xfail(strict=True, reason="these single epochs give the solver nothing to tell the fault by")
@pytest.mark.parametrize("seed", [3020, 4269], ids=["noisy antenna", "wrong length"])
def test_known_wrong_fixes(ablation, seed):
    assert not ablation.solved(seed)[1]


def test_the_mirrored_attitude_that_one_wall_gives_a_parked_array_is_no_fix(ablation):
    assert not wrong_in_run(414861)


KNOWN_FAILURES = {
    200124: "eight random phases can fit a short baseline by chance",
    430933: "on a small rig, a burst on both bands of a satellite is put down to another one",
    432622: "the strong reflections of glass give a parked pair five satellites that agree",
}


@pytest.mark.parametrize(
    "seed",
    [pytest.param(seed, marks=pytest.mark.xfail(strict=True, reason=why)) for seed, why in KNOWN_FAILURES.items()],
)
def test_known_wrong_runs(ablation, seed):
    assert not wrong_in_run(seed)
