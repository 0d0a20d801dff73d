from dataclasses import replace

import numpy as np
import pytest
from scenes import NAMES, PAIR, TRIANGLE, fly, solver_for

from gnss_attitude.simulation.scenario import Event, Noise, Receivers, Scenario, SkyView
from gnss_attitude.simulation.simulator import Simulator
from gnss_attitude.simulation.trajectory import Drive, Flight, Static

L1 = {"signals": ("G1",), "trajectory": Drive()}


def keep_satellites(epochs, satellites):
    return [epoch.select(np.isin(epoch.satellite, satellites)) for epoch in epochs]


def test_a_weak_sky_that_single_epochs_cannot_fix_is_fixed_within_seconds():
    scene = {**L1, "sky": SkyView(max_satellites=6), "duration_s": 16, "rate_hz": 2, "seed": 1}
    alone, tracked = (fly(PAIR, {"mode": mode}, **scene) for mode in ("instantaneous", "tracking"))
    assert alone.fixed.mean() < 0.3 and tracked.fixed[12:].mean() > 0.9 and not tracked.wrong


@pytest.mark.parametrize("body_m", [PAIR, TRIANGLE])
@pytest.mark.parametrize("kept", [[0, 2, 4, 6], [1, 3, 5, 7]])
def test_a_fix_survives_on_four_satellites(body_m, kept):
    def shade(index, epochs):
        first = epochs[0]
        return epochs if index < 10 else keep_satellites(epochs, np.unique(first.satellite)[kept])

    outcome = fly(body_m, edit=shade, **L1, duration_s=10)
    assert outcome.solutions[-1].satellites == 4 and outcome.fixed[10:].mean() > 0.9 and not outcome.wrong


@pytest.mark.parametrize("kind", ["silent_slip", "flagged_slip"])
@pytest.mark.parametrize("body_m", [PAIR, TRIANGLE])
@pytest.mark.parametrize("size", [1, -40])
def test_a_slip_on_the_highest_satellite_is_named_and_repaired(kind, body_m, size):
    outcome = fly(body_m, events=(Event(3, kind, 0, "highest", size=size),), **L1, duration_s=4)
    ((index, event),) = [(i, event) for i, frame in enumerate(outcome.frames) for event in frame.events]
    reported = {i: s.slips for i, s in enumerate(outcome.solutions) if s.slips and i}
    assert reported == {index: ((NAMES[0], event.satellite, event.code),)}
    assert outcome.fixed[10:].all() and not outcome.wrong and not outcome.solutions[index].excluded


def test_without_doppler_the_geometry_free_combination_names_the_antenna():
    for antenna in (0, 1):
        events = (Event(1, "silent_slip", antenna, "highest", "1C", size=1),)
        outcome = fly(PAIR, events=events, receivers=Receivers(reports_doppler=False), duration_s=2)
        assert [slip.antenna for s in outcome.solutions[1:] for slip in s.slips] == [NAMES[antenna]]


def test_a_lock_time_that_starts_again_is_a_slip():
    def relock(index, epochs):
        lock_time_s = np.full(len(epochs[1]), 100.0 + index)
        lock_time_s[3] = 100.0 + index if index < 5 else index - 5
        return [epochs[0], replace(epochs[1], lock_time_s=lock_time_s)]

    assert [len(s.slips) for s in fly(PAIR, edit=relock, duration_s=2).solutions[1:]] == [0, 0, 0, 0, 1, 0, 0, 0, 0]


def test_a_clock_jump_and_the_loss_of_the_highest_satellite_keep_the_fix():
    events = (Event(3, "clock_jump", 1, size=0.001), Event(4, "sky_outage", satellite="highest", duration_s=1))
    outcome = fly(PAIR, events=events, **L1)
    assert outcome.fixed[10:].all() and not outcome.wrong
    assert not any(s.slips for s in outcome.solutions[1:25])


def test_a_multipath_burst_sets_the_satellite_aside_while_it_bends_the_phases():
    events = (Event(2, "multipath_burst", 1, "highest", size=0.25, duration_s=3),)
    outcome = fly(PAIR, events=events, duration_s=8)
    (event,) = [event for frame in outcome.frames for event in frame.events]
    aside = [{each.satellite for each in s.excluded} >= {event.satellite} for s in outcome.solutions]
    assert outcome.fixed.all() and np.nanmax(outcome.error_m) < 0.012
    assert not any(aside[:10]) and sum(aside[10:25]) > 8 and not any(aside[26:])


def test_a_phase_that_is_half_a_cycle_off_from_the_start_costs_only_that_signal():
    events = (Event(0, "silent_half_cycle", 1, "highest", size=0.5, duration_s=60),)
    outcome = fly(TRIANGLE, events=events, **L1, sky=SkyView(max_satellites=7), rate_hz=2, duration_s=10)
    assert outcome.fixed[10:].all() and not outcome.wrong and len(outcome.solutions[-1].excluded) == 1


def test_a_wrong_track_is_overthrown():
    """Each phase slips by just the integers that make the new attitude pass for the old one, as far as they can."""
    before, after = (Simulator(Scenario(PAIR, duration_s=4, trajectory=Static((0, 0, yaw)))) for yaw in (20, 65))
    solver = solver_for(PAIR, before.orbits)
    for index, (old, new) in enumerate(zip(before, after, strict=True)):
        if index < 10:
            assert solver.step(old.epochs).heading_deg == pytest.approx(70, abs=1)
            continue
        disguised = [
            replace(e, phase_cycles=e.phase_cycles + np.round(o.phase_cycles - e.phase_cycles))
            for o, e in zip(old.epochs, new.epochs, strict=True)
        ]
        solution = solver.step(disguised)
        assert solution.heading_deg == pytest.approx(25, abs=1) or (index == 10 and not solution.fixed)


@pytest.mark.parametrize("order", [[*range(20), *range(10)], [*range(10), *range(180, 190)]])
def test_time_going_backwards_or_a_long_gap_starts_afresh(order):
    simulator = Simulator(Scenario(PAIR, duration_s=38, **L1))
    frames = list(simulator)
    used, fresh = solver_for(PAIR, simulator.orbits), solver_for(PAIR, simulator.orbits)
    risks = [used.step(frames[index].epochs).risk for index in order]
    assert risks[-10:] == pytest.approx([fresh.step(frames[index].epochs).risk for index in order[-10:]], rel=1e-2)


def test_instantaneous_mode_carries_nothing_over():
    simulator = Simulator(Scenario(PAIR, duration_s=2, **L1))
    used = solver_for(PAIR, simulator.orbits, mode="instantaneous")
    for frame in simulator:
        alone = solver_for(PAIR, simulator.orbits, mode="instantaneous").step(frame.epochs)
        assert used.step(frame.epochs).risk == pytest.approx(alone.risk, rel=1e-2)


@pytest.mark.parametrize("mode", ["tracking", "instantaneous"])
@pytest.mark.parametrize("scene", [{**L1, "sky": SkyView(max_satellites=7)}, {}])
def test_phases_of_pure_noise_never_fix(mode, scene):
    assert not fly(PAIR, {"mode": mode}, noise=Noise(random_phases=True), **scene, duration_s=4).fixed.any()


@pytest.mark.parametrize("factor", [0.5, 2.0])
def test_the_noise_level_is_learnt_and_the_covariance_follows_the_scatter(factor):
    noise = Noise(phase_m=0.002 * factor, phase_multipath_m=0)
    outcome = fly(TRIANGLE, noise=noise, trajectory=Flight(), rate_hz=1, duration_s=60)
    solutions = outcome.solutions[20:]
    assert solutions[-1].noise_scale == pytest.approx(factor, rel=0.35)
    errors = [
        ((s.rpy_rad[2] - np.arctan2(f.rotation[1, 0], f.rotation[0, 0]) + np.pi) % (2 * np.pi) - np.pi) ** 2
        / s.rpy_covariance_rad2[2, 2]
        for s, f in zip(solutions, outcome.frames[20:], strict=True)
    ]
    assert 0.5 < np.sqrt(np.mean(errors)) < 1.4
