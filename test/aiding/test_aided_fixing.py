"""What the prediction does for the search, with the real solver and filter."""

import numpy as np
from aided_scenes import aided, scene, unaided

from gnss_attitude.simulation.scenario import Repeater
from gnss_attitude.simulation.trajectory import Drive

FIRST = 40  # the epoch at 20 s


def with_few_satellites(flight, count, dark, every=1):
    """From FIRST on, none for `dark` epochs, and then the same few, with new ambiguities. The highest come first."""
    sky = unaided(flight)[FIRST].sky
    gps = sky.satellite >> 8 == ord("G")
    kept, rng = sky.satellite[gps][np.argsort(-sky.elevation_rad[gps])[::every][:count]], np.random.default_rng(0)
    slips, frames = rng.integers(-50, 50, (2, count)), flight.frames[:FIRST]
    for index, frame in enumerate(flight.frames[FIRST + dark :]):
        epochs = [epoch.select(np.flatnonzero(np.isin(epoch.satellite, kept))) for epoch in frame.epochs]
        for epoch, cycles in zip(epochs, slips, strict=True):
            epoch.phase_cycles += cycles
            epoch.slipped[:] = index == 0
        frames.append(frame._replace(epochs=epochs))
    return flight._replace(frames=frames)


def test_four_satellites_fix_again_at_once_after_an_outage():
    flight = with_few_satellites(scene(trajectory=Drive(), duration_s=30), 4, dark=10)
    solutions = aided(flight).solutions
    assert any(solution.fixed for solution in solutions[FIRST : FIRST + 2])
    assert sum(solution.fixed for solution in solutions[FIRST:]) >= 8 and flight.wrong(solutions) == 0
    assert not any(solution.fixed for solution in aided(flight, flight.rows[:1]).solutions[FIRST : FIRST + 2])


def test_three_satellites_fix():
    flight = with_few_satellites(scene(trajectory=Drive(), duration_s=35), 3, dark=10, every=2)
    solutions = aided(flight).solutions
    assert sum(solution.fixed for solution in solutions[FIRST:]) >= 5 and flight.wrong(solutions) == 0


def test_under_a_repeater_nothing_is_fixed_and_the_gyro_carries_on():
    drive = scene(trajectory=Drive(), repeater=Repeater(22.0, 10.0))
    outcome = aided(drive)
    time_s = drive.time_s([solution for solution in outcome.solutions if solution.fixed])
    assert not ((time_s > 22) & (time_s < 32)).any() and time_s[-1] > 38
    assert len(outcome.attitudes) > 1850 and abs(drive.errors_deg(outcome.attitudes)[500:, 2]).max() < 1.5
