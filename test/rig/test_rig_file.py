import runpy
from pathlib import Path

import numpy as np
import pytest
import yaml

from gnss_attitude.errors import InputError
from gnss_attitude.rig import rig_file
from gnss_attitude.rig.rig_file import load_rig, parse_overrides, rig_from_parameters, rig_parameters, rig_text

ROOT = Path(__file__).resolve().parents[2]
HEAD = "/**:\n  ros__parameters:\n"
BODY = """\
    antenna_names: [rear, front]  # 0.5° façade
    antennas:
      rear: {position: [0.0, 0.0, 1.5], port: "socket://localhost:1"}
      front:
        position: [1.0, 0.0, 1.5]
    max_risk: 0.0001
"""
RIG = HEAD + BODY


@pytest.fixture
def load(tmp_path):
    def load(content, *overrides):
        path = tmp_path / "rig.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_rig(path, parse_overrides(overrides))

    return load


def test_values_reach_their_groups(load):
    rig = load(RIG)
    assert rig.antenna_names == ("rear", "front")
    assert [antenna.position for antenna in rig.antennas] == [(0.0, 0.0, 1.5), (1.0, 0.0, 1.5)]
    assert (rig.antennas[0].port, rig.solver.max_risk, rig.solver.mode) == ("socket://localhost:1", 1e-4, "tracking")


@pytest.mark.parametrize(
    "content",
    [
        RIG.replace("\n", "\r\n"),
        RIG.replace("\n", "\r"),
        *(RIG.encode(codec) for codec in ("utf-8-sig", "latin-1", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        RIG.replace("[1.0, 0.0,", "[1, 0,"),
        RIG.replace("façade", "“mast” … 5 €").encode("cp1252"),
        RIG.replace(": ", ":\xa0"),
        RIG.replace("0.0001", "1e-4"),
        RIG.replace("/**", "/rover/solver"),
        "rover:\n  solver:\n    ros__parameters:\n" + BODY.replace("\n  ", "\n    ").replace("    a", "      a", 1),
        RIG.replace("      front:\n        position", "    antennas.front.position"),
        "---\n" + RIG + "...\n",
        RIG.replace("0.0001", "0.1") + "solver:\n  ros__parameters:\n    max_risk: 1.0e-4\n",
        RIG + "ekf_filter_node:\n  ros__parameters:\n    frequency: 30.0\n    two_d_mode: true\n",
        RIG + (ROOT / "config/robot_localization.yaml").read_text(),
    ],
)
def test_every_way_to_write_it_gives_the_same_rig(load, content):
    assert load(content) == load(RIG)


def test_what_ros_reads_itself_is_passed_on(load):
    rig = load(RIG + "    use_sim_time: True\n    qos_overrides:\n      /imu/data:\n        subscription: {depth: 1}\n")
    assert dict(rig.ros_parameters) == {"use_sim_time": True, "qos_overrides./imu/data.subscription.depth": 1}
    assert load(rig_text(rig)) == rig


@pytest.mark.parametrize("text", ["['G1', 'G2']", "[G1,G2]", "G1,G2", '["G1", G2]', " G1, G2 "])
def test_list_overrides(load, text):
    assert load(RIG, f"signals:={text}").solver.signals == ("G1", "G2")


def test_scalar_overrides(load):
    rig = load(
        RIG, "signals:=G1", "max_tilt_deg:=20", "antennas.front.port:=/dev/a#1", "antennas.rear.configure:=False"
    )
    assert (rig.solver.signals, rig.solver.max_tilt_deg) == (("G1",), 20.0)
    assert (rig.antennas[1].port, rig.antennas[0].configure) == ("/dev/a#1", False)
    assert load(RIG + "    max_tilt_deg: 9\n", "max_tilt_deg:=null").solver.max_tilt_deg is None
    assert load(RIG + "    mode: wrong\n", "mode:=instantaneous").solver.mode == "instantaneous"


def test_an_override_picks_and_orders_antennas(load):
    three = RIG.replace("front]", "front, left]") + "    antennas.left.position: [0.0, 1.0, 0.0]\n"
    rig = load(three, "antenna_names:=[left, rear]")
    assert [antenna.position for antenna in rig.antennas] == [(0.0, 1.0, 0.0), (0.0, 0.0, 1.5)]


def test_names_that_yaml_would_take_for_booleans_stay_names(load):
    rig = load(RIG.replace("rear", "no").replace("front", "y"))
    assert rig.antenna_names == ("no", "y")
    assert yaml.safe_load(rig_text(rig))["/**"]["ros__parameters"]["antenna_names"] == ["no", "y"]


def test_a_relative_urdf_counts_from_the_file_and_an_override_from_here(load, tmp_path):
    assert load(RIG + "    urdf: a/robot.urdf\n").urdf == str(tmp_path / "a/robot.urdf")
    assert load(RIG, "urdf:=robot.urdf").urdf == str(Path.cwd() / "robot.urdf")
    files = [str(ROOT / "config/rover.yaml"), str(tmp_path / "other.yaml")]
    assert rig_from_parameters({"urdf": "../urdf/rover.urdf"}, files).urdf == str(ROOT / "urdf/rover.urdf")


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (RIG + "    max_tilt: 5\n", "unknown parameter 'max_tilt'; did you mean 'max_tilt_deg'"),
        (RIG + "solver:\n  ros__parameters:\n    resolvr: lambda\n", "did you mean 'resolver'"),
        (RIG.replace("antenna_names", "antena_names"), "did you mean 'antenna_names'"),
        (RIG.replace("    position", "    postion"), "did you mean 'antennas.front.position'"),
        (RIG.replace("  front:", "  frnt:"), "antenna 'frnt' is not in antenna_names; did you mean 'front'"),
        (RIG.replace("front:\n        position", "front"), "antennas.front must hold settings"),
        (RIG + "    baud: 9600\n", "belongs to one antenna"),
        (RIG + "    resolver: lamda\n", "did you mean 'lambda'"),
        (RIG + "    signals: [G1, L2]\n", "signals must be one of G1"),
        (RIG + "    max_tilt_deg: 500\n", "max_tilt_deg must be 1 to 180 deg, not 500"),
        (RIG + "    max_tilt_deg: 2,5\n", "decimal point"),
        (RIG + "    max_tilt_deg: [1, 2]\n", "must be a number"),
        (RIG + "    antennas.rear.baud: 9600.5\n", "a whole number"),
        (RIG + "    use_sim_time: maybe\n", "true or false"),
        (RIG.replace("1.0,", "nan,"), "must be a number, not 'nan'"),
        (RIG + "    max_risk: 0.01\n", "line 9: 'max_risk' is given twice"),
        (RIG + "    antennas.rear.port: x\n", "'antennas.rear.port' is given twice"),
        (RIG + "a:\n  ros__parameters: {mode: tracking}\nb:\n  ros__parameters: {mode: instantaneous}\n", "one rig"),
        (RIG + "max_tilt_deg: 5\n", "outside a section"),
        (RIG.replace("ros__", "ros_"), "two underscores"),
        (RIG.replace("    max_risk", "\tmax_risk"), "line 8: not valid YAML: indent with spaces"),
        (HEAD + "    antenna_names: [a]\n", "2 to 8 antennas, not 1"),
        (HEAD + "    antenna_names: [a, b, c, d, e, f, g, h, i]\n", "2 to 8 antennas, not 9"),
        (HEAD + "    antenna_names: [a, a]\n", "twice"),
        (HEAD + "    antenna_names: [a, front-left]\n", "topic name"),
        (HEAD + "    mode: tracking\n", "antenna_names is missing"),
        ("just text", "not a ROS parameter file"),
        (" \n", "empty"),
        (bytes(range(256)), "not a text file"),
        (RIG + "---\n" + RIG, "more than one YAML document"),
        (BOMB, "aliases"),
        pytest.param("[" * 100_000, "nest", id="deep"),
        pytest.param(RIG + "#" * 300_000, "too large", id="large"),
    ],
)
def test_a_bad_file_gets_one_line_with_its_name_and_the_cause(load, content, cause):
    with pytest.raises(InputError) as raised:
        load(content)
    assert "rig.yaml: " in str(raised.value) and cause in str(raised.value) and "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("override", "cause"),
    [("mode=tracking", "name:=value"), ("signals:=[G1", "not closed"), ("mod:=x", "overrides.*did you mean 'mode'")],
)
def test_bad_overrides(load, override, cause):
    with pytest.raises(InputError, match=cause):
        load(RIG, override)


def test_a_missing_file_and_a_folder(tmp_path):
    for path, cause in ((tmp_path / "none.yaml", "no such file"), (tmp_path, "is a directory")):
        with pytest.raises(InputError, match=cause):
            load_rig(path)


def test_parameters_and_text_give_the_rig_back(load):
    values = {"antenna_names": ["a", "b"], "antennas.a.position": np.array([1e-5, 2, 3]), "body_frame": "1e3: #x"}
    rig = rig_from_parameters({**values, "max_risk": np.float64(1e-7), "mode": "tracking", "max_tilt_deg": None})
    assert rig_parameters(rig) == {**values, "antennas.a.position": [1e-5, 2.0, 3.0], "max_risk": 1e-7}
    assert load(rig_text(rig)) == rig


def test_names_are_unique_and_defaults_valid():
    declared = rig_file.declarations(["a"])
    assert len({entry.name for entry in declared}) == len(declared)
    assert [entry.name for entry in declared if entry.convert(entry.default) != entry.default] == []


def test_the_reference_page_is_current():
    script = runpy.run_path(str(ROOT / "docs/make_parameters.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "run: python docs/make_parameters.py"
