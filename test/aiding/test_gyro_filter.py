"""What the filter learns, how it coasts, and whom it believes."""

from dataclasses import replace

import numpy as np
import pytest
from aided_scenes import IMU, NOMINAL, aided, rig_of, scene, sigmas_deg, unaided
from scipy.spatial.transform import Rotation

from gnss_attitude.aiding.gyro_aiding import GyroAiding
from gnss_attitude.aiding.monitor import sample_of
from gnss_attitude.formats.imu.samples import FORCE, RATE
from gnss_attitude.simulation.scenario import Event
from gnss_attitude.simulation.trajectory import Static
from gnss_attitude.solver.solution import Solution

OUTAGE = (Event(25.0, "sky_outage", duration_s=10.0),)
TURNED = Rotation.from_euler("z", 25, degrees=True).as_matrix()


def turned(fix, **changes):
    return replace(fix, rotation=TURNED @ fix.rotation, **changes) if fix.fixed else fix


def test_bias_scale_mounting_and_delay_are_learnt():
    flight = scene(3, imu=replace(IMU, gyro="plain", rate_bias_sigma_rad_s=0.0))
    rows = flight.rows.copy()
    rows[:, RATE] = rows[:, RATE] * [1.0, 1.0, 1.015] + np.radians([0.5, -1.0, 2.0])
    outcome = aided(flight, rows, solutions=unaided(flight))
    learnt = outcome.aiding.calibration()
    assert [learnt[f"bias {axis} (deg/s)"] for axis in "xyz"] == pytest.approx([0.5, -1.0, 2.0], abs=0.05)
    mount_deg = [learnt["mounting roll (deg)"] % 360, learnt["mounting pitch (deg)"], learnt["mounting yaw (deg)"]]
    assert mount_deg == pytest.approx(IMU.mount_rpy_deg, abs=0.6)
    assert learnt["scale error z (%)"] == pytest.approx(1.5, abs=0.3)
    assert learnt["stamp delay (s)"] == pytest.approx(IMU.stamp_delay_s, abs=0.008)
    late = outcome.attitudes[-500:]
    before, after = (flight.simulator.scenario.trajectory.pose(flight.time_s(late) + dt)[1] for dt in (-0.01, 0.01))
    true_rate = (Rotation.from_matrix(before).inv() * Rotation.from_matrix(after)).as_rotvec() / 0.02
    error = np.array([attitude.rate_body_rad_s for attitude in late]) - true_rate
    assert np.degrees(abs(error.mean(0))).max() < 0.1
    assert error.var() == pytest.approx(late[-1].rate_variance_rad2_s2, rel=0.5)


@pytest.mark.parametrize(("lacking", "within_deg"), [("", 2.5), ("doppler", 10.0), ("force", 15.0)])
def test_the_blind_axis_in_banked_turns(lacking, within_deg):
    """The force points along the body's z axis throughout, so taken for gravity it would be 30 degrees off."""
    flight = scene()
    rows, solutions = flight.rows.copy(), unaided(flight)
    if lacking == "force":
        rows[:, FORCE] = np.nan
    if lacking == "doppler":
        solutions = [replace(solution, velocity_enu_m_s=None) for solution in solutions]
    attitudes = aided(flight, rows, solutions=solutions).attitudes[500:]
    errors_deg = flight.errors_deg(attitudes)
    assert np.linalg.norm(errors_deg, axis=1).max() < within_deg
    assert (abs(errors_deg) < 3 * sigmas_deg(attitudes)).mean() > 0.97


@pytest.mark.parametrize("start_s", [4.0, 5.0, 6.0, 7.0, 8.0, 16.0])
def test_a_pair_may_start_in_a_bank(start_s):
    flight = scene()
    kept = (flight.row_time_s > start_s) & (flight.row_time_s < start_s + 8)
    outcome = aided(flight, flight.rows[kept], solutions=unaided(flight))
    assert outcome.aiding.judge.overthrows == 0 and len(outcome.attitudes) > 250
    assert (abs(flight.errors_deg(outcome.attitudes)) < 3.5 * sigmas_deg(outcome.attitudes)).mean() > 0.97


def test_from_coarse_fixes_the_output_waits_until_the_bias_is_learnt():
    flight = scene(3)
    coarse = [replace(fix, covariance_rad2=np.eye(3) * np.radians(0.6) ** 2) for fix in unaided(flight)]
    outcome = aided(flight, solutions=coarse)
    assert 24 < flight.time_s(outcome.attitudes)[0] < 27 and all(outcome.priors[3:])


def test_once_a_filter_has_started_fixes_that_lean_on_it_let_the_output_begin():
    flight = scene(3)
    coarse = [replace(fix, covariance_rad2=np.eye(3) * np.radians(0.6) ** 2) for fix in unaided(flight)]
    outcome = aided(flight, solutions=coarse[:10] + [replace(fix, unaided_risk=0.4) for fix in coarse[10:]])
    assert 24 < flight.time_s(outcome.attitudes)[0] < 27


def test_gravity_gives_the_roll_of_a_parked_pair():
    parked = scene(trajectory=Static((25.0, 5.0, 40.0)), duration_s=8)
    assert abs(parked.errors_deg(aided(parked).attitudes)).max() < 2.5


def test_an_outage_is_coasted_and_marked():
    flight = scene(events=OUTAGE)
    outcome = aided(flight)
    time_s, coasting = flight.time_s(outcome.attitudes), np.array([one.coasting for one in outcome.attitudes])
    assert np.diff(time_s).max() < 0.03 and time_s[0] < 1.5
    assert coasting[(time_s > 26) & (time_s < 35)].all() and not coasting[(time_s < 25) | (time_s > 36.5)].any()
    heading_sigma_deg = sigmas_deg(outcome.attitudes)[:, 2]
    assert heading_sigma_deg[time_s < 35][-1] > 2 * heading_sigma_deg[time_s < 24.5][-1]
    assert abs(flight.errors_deg(outcome.attitudes)[time_s > 15, 2]).max() < 1.0
    assert not outcome.aiding.latest


def test_the_output_stops_after_the_longest_coast_and_comes_back():
    flight = scene(events=OUTAGE)
    outcome = aided(flight, solutions=unaided(flight), imu_max_coast_s=4.0)
    time_s = flight.time_s(outcome.attitudes)
    assert time_s[time_s < 35].max() == pytest.approx(24.5 + 4.0, abs=0.05) and time_s[-1] > 39.9
    assert outcome.priors[2 * 28] and not any(outcome.priors[2 * 29 : 2 * 35])


@pytest.mark.parametrize("latency_s", [0.9, -0.3])
def test_neither_stream_waits_for_the_other(latency_s):
    flight = scene()
    aiding, attitudes = GyroAiding(rig_of(flight), flight.simulator.scenario.body_m, NOMINAL), []
    solutions = list(unaided(flight))
    for row, time_s in zip(flight.rows.tolist(), flight.row_time_s, strict=True):
        while solutions and flight.time_s(solutions[:1])[0] + latency_s <= time_s:
            solution = solutions.pop(0)
            aiding.expect(solution.time, solution.time.unix_ns() - solution.time.ns)
            aiding.solved(solution)
        attitudes.append(aiding.add(sample_of(row)))
    assert all(attitudes[150:]) and not aiding.latest
    assert flight.time_s(attitudes[1000:]) == pytest.approx(flight.row_time_s[1000:], abs=0.015)
    assert abs(flight.errors_deg(attitudes[500:])[:, 2]).max() < 0.8


def test_a_fix_is_not_averaged_with_the_gyro():
    flight = scene()
    pairs = [pair for pair in zip(aided(flight).solutions, unaided(flight), strict=True) if all(p.fixed for p in pair)]
    same = [pair for pair in pairs if pair[0].excluded == pair[1].excluded]
    assert len(same) > 60
    for helped, plain in same:
        np.testing.assert_allclose(helped.rotation, plain.rotation, atol=2e-4)


def test_instantaneous_mode_gives_the_output_but_no_prediction():
    outcome = aided(scene(duration_s=6, signals=("G1", "G2", "E1", "E7")), mode="instantaneous")
    assert not any(outcome.priors) and len(outcome.attitudes) > 200


def test_independent_fixes_overthrow_a_wrong_filter():
    flight = scene(3)
    outcome = aided(flight, solutions=[turned(fix) if k < 30 else fix for k, fix in enumerate(unaided(flight))])
    time_s, errors_deg = flight.time_s(outcome.attitudes), abs(flight.errors_deg(outcome.attitudes)[:, 2])
    assert outcome.priors[30] and not any(outcome.priors[31:36])
    assert (sigmas_deg(outcome.attitudes)[(time_s > 15.1) & (errors_deg > 2), 2] > 10).all()
    assert errors_deg[time_s > 18.5].max() < 1.5 and outcome.priors[-1] and not any(outcome.faults)


def test_a_wrong_fix_before_an_outage_does_not_spoil_it():
    flight = scene(events=OUTAGE)
    outcome = aided(flight, solutions=[turned(fix) if k == 49 else fix for k, fix in enumerate(unaided(flight))])
    assert len(outcome.attitudes) > 1800 and abs(flight.errors_deg(outcome.attitudes)[500:, 2]).max() < 1.0


def test_fixes_that_lean_on_the_prediction_keep_nothing_alive():
    flight = scene()
    leaning = [replace(fix, unaided_risk=0.4) for fix in unaided(flight)]
    assert not aided(flight, solutions=leaning).attitudes
    outcome = aided(flight, solutions=unaided(flight)[:20] + leaning[20:], imu_max_coast_s=10.0)
    assert all(outcome.priors[10:39]) and not any(outcome.priors[40:])

    rows = flight.rows.copy()
    rows[flight.row_time_s < 9, RATE] *= -1
    outcome = aided(flight, rows, solutions=unaided(flight)[:22] + leaning[22:])
    assert outcome.faults[-1].kind == "mounting" and not any(outcome.priors[22:])


def test_the_prediction_doubts_a_turn_that_no_fix_has_checked():
    """A wrong sign cannot show before the first turn, which may come in a tunnel."""
    flight = scene()
    rows = flight.rows.copy()
    rows[:, RATE] *= -1
    solutions = [fix if k < 3 else Solution(fix.time) for k, fix in enumerate(unaided(flight))]
    prior = aided(flight, rows, solutions=solutions).priors[14]
    error = Rotation.from_matrix(prior.rotation @ flight.frames[14].rotation.T).as_rotvec()
    assert abs(error[2]) > 1 and error[2] ** 2 < 5**2 * prior.covariance_rad2[2, 2]
