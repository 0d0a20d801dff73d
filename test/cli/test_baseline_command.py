"""`gnss-attitude baseline`, on simulated kilometres and on real recordings."""

import csv
import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gnss_attitude.cli.main import main
from gnss_attitude.rig.geometry import antenna_positions
from gnss_attitude.rig.rig_file import load_rig
from gnss_attitude.simulation.files import write_simulation
from gnss_attitude.simulation.scenario import Noise, Receivers, Scenario
from gnss_attitude.simulation.simulator import Simulator
from gnss_attitude.simulation.trajectory import Static

FAR_M = np.array([2400.0, -1700.0, 150.0])


def simulated(folder, baseline_m=FAR_M, **options):
    """Clocks are off by milliseconds, so that the two receivers do not sample together."""
    options = {"duration_s": 20.0, "rate_hz": 1.0, "receivers": Receivers(0.003, tag_offset_s=0.002), **options}
    simulator = Simulator(Scenario(np.array([np.zeros(3), baseline_m]), **options))
    folder.mkdir(exist_ok=True)
    write_simulation(simulator, ("base", "rover"), folder, lambda fraction: None)
    return simulator, [str(folder / "base.obs"), str(folder / "rover.obs"), "--nav", str(folder / "orbits.nav")]


def answer(capsys, *words):
    assert main(["baseline", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_three_static_kilometres_to_a_centimetre(tmp_path, capsys):
    simulator, files = simulated(tmp_path)
    for extra in [], ["--base-ecef", *simulator.site_ecef_m], ["-p", "observable:=widelane"]:
        result = answer(capsys, *files, "--static", *extra)
        error_m = result["enu_m"] - FAR_M
        assert result["fixed"] == result["epochs"] == 20
        assert np.linalg.norm(error_m) < 0.01
        assert error_m @ np.linalg.solve(result["covariance_enu_m2"], error_m) < 12
        assert result["azimuth_deg"] == pytest.approx(125.311, abs=0.001)


def test_a_rover_at_30_metres_a_second_with_unflagged_slips(tmp_path, capsys):
    options = {"trajectory": Static(yaw_rate_deg_s=0.6), "event_rates_hz": {"silent_slip": 0.3}}
    simulator, files = simulated(tmp_path, **options)
    answer(capsys, *files, "-o", tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["fixed"] * 20
    for row in rows:
        truth_m = simulator.attitude(Scenario.start.nearest(float(row["gps_tow_s"]))) @ FAR_M
        assert [float(row[f"{axis}_m"]) for axis in ("east", "north", "up")] == pytest.approx(truth_m, abs=0.02)


def test_real_receivers_of_two_makes(data, capsys):
    folder = data / "mixed-makes"
    files = folder / "base.obs.gz", folder / "rover.obs.gz", "--nav", folder / "orbits.nav.gz"
    result = answer(capsys, *files, "--static")
    truth = next(csv.DictReader((folder / "truth.csv").read_text().splitlines()))
    rotation = Rotation.from_quat([float(truth[name]) for name in ("qx", "qy", "qz", "qw")])
    assert result["fixed"] > 0.95 * result["epochs"]
    assert result["enu_m"] == pytest.approx(
        rotation.apply(np.diff(antenna_positions(load_rig(folder / "rig.yaml")), axis=0)[0]), abs=0.01
    )


def test_no_fix_exits_with_1_and_says_why(tmp_path, capsys):
    _, files = simulated(tmp_path, duration_s=3.0, noise=Noise(random_phases=True))
    assert main(["baseline", *files]) == 1
    assert capsys.readouterr().out.startswith("0 of 3 epochs fixed\n  3 poor_fit")


def test_bad_input_gets_one_message(tmp_path, capsys):
    _, files = simulated(tmp_path / "a", duration_s=2.0)
    _, later = simulated(tmp_path / "b", duration_s=2.0, start=Scenario.start + 5 * 86_400)
    _, far = simulated(tmp_path / "c", 10 * FAR_M)
    before = (tmp_path / "a" / "base.obs").read_bytes()
    for words, message in (
        (far, "km apart"),
        ([files[0], later[1], *files[2:]], "no epoch in common"),
        ([*files[:3], later[3]], "no valid orbits"),
        ([*files, "-p", "resolver:=tight"], "needs a known length"),
        ([*files, "--base-ecef", "35", "135", "100"], "not on the Earth"),
        ([*files, "--base-ecef", "6378137", "0", "0"], "from where its receiver is"),
        ([*files, "-o", files[0]], "also an input"),
    ):
        assert main(["baseline", *words]) == 2
        assert message in capsys.readouterr().err
    assert (tmp_path / "a" / "base.obs").read_bytes() == before
