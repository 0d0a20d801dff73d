from dataclasses import replace

import numpy as np
import pytest
from scenes import PAIR

from gnss_attitude.measurement.agreement import one_direction
from gnss_attitude.measurement.health import Health
from gnss_attitude.measurement.slips import SlipDetector
from gnss_attitude.measurement.synchroniser import Synchroniser
from gnss_attitude.rig.settings.solver import SolverSettings
from gnss_attitude.simulation.scenario import Noise, Repeater, Scenario, SkyView, Street
from gnss_attitude.simulation.simulator import Simulator
from gnss_attitude.simulation.trajectory import Drive

AT_REST = np.zeros(3)


def synchronised(**scene):
    simulator = Simulator(Scenario(PAIR, **{"duration_s": 0.4, **scene}))
    synchroniser = Synchroniser(SolverSettings(), PAIR, simulator.orbits)
    results = ((frame, synchroniser.synchronise(frame.epochs)) for frame in simulator)
    return [(frame, each.aligned, each.lock) for frame, each in results if each.aligned is not None]


def highest(aligned):
    return aligned.satellite == aligned.satellite[aligned.elevation_rad.argmax()]


def test_under_an_open_sky_no_satellite_is_suspected():
    _, aligned, lock = synchronised()[0]
    priors = Health().assess(aligned, lock, None, AT_REST)
    assert priors.reflected.max() < 0.01 and priors.gross.max() < 0.02


@pytest.mark.parametrize("gain_db", [0, -5])
def test_a_high_satellite_that_is_weak_on_all_bands_is_suspected_whatever_the_antennas_gain(gain_db):
    _, aligned, lock = synchronised()[0]
    blocked, one_band = highest(aligned), highest(aligned) & (aligned.wavelength_m < 0.2)
    odds = [
        Health().assess(aligned, replace(lock, cn0_dbhz=lock.cn0_dbhz + gain_db - 13 * weak), None, AT_REST).reflected
        for weak in (blocked, one_band)
    ]
    assert odds[0][blocked].min() > 0.04 > 10 * odds[0][~blocked].max()
    assert odds[1].max() < 0.01


def test_a_longer_path_at_both_antennas_counts_against_the_satellite():
    _, aligned, lock = synchronised()[0]
    longer = replace(aligned, code_m=aligned.code_m + 60.0 * highest(aligned))
    plain, delayed = (Health().assess(each, lock, None, AT_REST).reflected for each in (aligned, longer))
    assert (delayed > 30 * plain)[highest(aligned)].all() and (delayed < 10 * plain)[~highest(aligned)].all()


@pytest.mark.parametrize("velocity", [AT_REST, None])
def test_a_signal_with_another_band_s_doppler_is_hopeless(velocity):
    _, aligned, lock = synchronised()[0]
    signal = np.abs(lock.doppler_hz[1]).argmax()
    lock.doppler_hz[1, signal] *= 0.78
    gross = Health().assess(aligned, lock, None, velocity).gross
    assert gross[1, signal] > 3 and np.delete(gross, signal, 1).max() < 0.02


def test_a_hostile_place_is_remembered_and_then_forgotten():
    _, aligned, lock = synchronised()[0]
    health, weak = Health(), np.isin(aligned.satellite, aligned.satellite[np.argsort(-aligned.elevation_rad)[:6]])
    health.assess(aligned, replace(lock, cn0_dbhz=lock.cn0_dbhz - 13 * weak), None, AT_REST)
    soon, late = (health.assess(replace(aligned, time=aligned.time + s), lock, None, AT_REST) for s in (5.0, 600.0))
    assert (soon.reflected > 10 * late.reflected).all()


def test_a_sky_with_few_satellites_of_each_system_suggests_a_town():
    hostile = []
    for signals in [("G1",), ("G1", "E1", "C2")]:
        _, aligned, lock = synchronised(signals=signals, sky=SkyView(max_satellites=8))[0]
        (health := Health()).assess(aligned, lock, None, AT_REST)
        hostile.append(health.hostile)
    assert hostile[0] < 0.05 and hostile[1] > 0.9


def test_in_a_street_the_satellites_that_are_heard_only_by_reflection_have_the_higher_odds():
    health, odds = Health(), {True: [], False: []}
    for frame, aligned, lock in synchronised(street=Street(), trajectory=Drive(), rate_hz=0.5, duration_s=80):
        reflected = health.assess(aligned, lock, None, None).reflected
        for direct, each in zip(np.isin(aligned.satellite, frame.direct_satellites), reflected, strict=True):
            odds[bool(direct)].append(each)
    assert len(odds[False]) > 30 and np.median(odds[False]) > 10 * np.median(odds[True])


def test_an_absurd_jump_is_a_slip_and_spoils_no_other_phase():
    (_, first, first_lock), (_, aligned, lock) = synchronised()
    detector = SlipDetector()
    detector.follow(first, first_lock, None)
    aligned.phase_cycles[1, :8] += 2.3e6 * np.arange(1, 9)
    continuity = detector.follow(aligned, lock, None)
    assert np.argwhere(continuity.lock_lost).tolist() == [[1, signal] for signal in range(8)]
    assert (continuity.steady_s[1, :8] < 0).all()
    assert not continuity.motions[0].jumps and np.abs(continuity.motions[0].shift_m).max() < 0.01


@pytest.mark.parametrize(
    ("scene", "expected"),
    [
        ({"repeater": Repeater()}, True),
        ({"splitter": (0, 1)}, True),
        ({}, False),
        ({"noise": Noise(random_phases=True)}, False),
    ],
)
def test_signals_from_one_direction_are_told_from_a_sky_and_from_noise(scene, expected):
    log_weight, pair = one_direction(synchronised(**scene)[0][1])
    assert pair == (0, 1) and (log_weight > 10 if expected else log_weight < 0)
