from pathlib import Path

import numpy as np
import pytest
from gnss_attitude.msg import Attitude
from numpy.testing import assert_allclose
from robot_messages import LATCHED, broadcast, transform
from scipy.spatial.transform import Rotation
from std_msgs.msg import String
from visualization_msgs.msg import Marker, MarkerArray

ROOT = Path(__file__).resolve().parents[2]
ROVER = (ROOT / "urdf/rover.urdf").read_text()
BY_FRAME = {
    "antenna_names": ["rear", "front"],
    "antennas": {name: {"frame": f"gnss_{name}_link"} for name in ("rear", "front")},
}


@pytest.fixture
def solver(graph):
    node = graph.start_node("solver_node", parameters=BY_FRAME, ros_arguments=["-r", "/tf_static:=tf_static"])
    statuses = graph.listen(Attitude, "gnss/attitude")
    node.waits_for = lambda words: graph.wait(
        lambda: statuses and words in f"{statuses[-1].reason} {statuses[-1].detail}"
    )
    return node


def test_positions_follow_robot_description_and_its_faults_are_named(graph, solver):
    solver.waits_for("no_geometry no frames have arrived")
    description = graph.node.create_publisher(String, "robot_description", LATCHED)
    for text, words in (
        ('<!DOCTYPE robot [<!ENTITY a "aaaa">]><robot name="&a;"/>', "entities are refused"),
        (ROVER.replace("base_link", "chassis"), "the body frame 'base_link' is not in robot_description"),
        (ROVER, "no_orbits"),
        (ROVER.replace('bar_joint" type="fixed', 'bar_joint" type="prismatic'), "'antenna_bar_joint' between"),
    ):
        description.publish(String(data=text))
        solver.waits_for(words)
    assert (
        "antenna front is at [0.45, 0.0, 0.65] m in base_link, from frame gnss_front_link of robot_description"
        in solver.output
    )
    assert "roll is not measured" in solver.output


def test_positions_come_from_several_latched_tf_publishers(graph, solver):
    broken = transform("mast", "gnss_front_link")
    broken.transform.rotation.w = 0.0
    mast = transform("base_link", "mast", (1, 0, 0), (90, 0, 90))
    broadcast(graph, mast, transform("mast", "gnss_rear_link", (0, 2, 0)), broken, topic="tf_static")
    solver.waits_for("'gnss_front_link' is not in /tf_static")
    solver.waits_for("no unit quaternion")
    broadcast(graph, transform("mast", "gnss_front_link", (0, 2, 1)), topic="tf_static")
    solver.waits_for("no_orbits")
    assert "rear is at [1.0, 0.0, 2.0] m" in solver.output and "front is at [2.0, 0.0, 2.0] m" in solver.output


def test_ros_itself_reads_the_example_rigs(graph):
    rigs = [path for path in sorted((ROOT / "config").glob("*.yaml")) if "antenna_names" in path.read_text()]
    nodes = [graph.start_node("solver_node", path) for path in rigs]
    graph.wait(lambda: all(node.ended or " is at " in node.output for node in nodes))
    assert len(nodes) == 4 and [node.output for node in nodes if node.ended] == []


def test_markers_show_the_array_and_where_north_is(graph):
    arrays = graph.listen(MarkerArray, "gnss/markers")
    words = ["-p", "sim_trajectory:=static", "-p", "sim_rpy_deg:=[10, -20, 30]", "-p", "sim_duration_s:=600"]
    graph.command("run", ROOT / "config/uav.yaml", "--simulate", *words)
    graph.wait(lambda: arrays and any(m.ns == "north" and m.action == Marker.ADD for m in arrays[-1].markers))
    markers = {(marker.ns, marker.id): marker for marker in arrays[-1].markers}
    assert {marker.header.frame_id for marker in markers.values()} == {"base_link"}
    assert (markers["names", 1].text, markers["antennas", 1].pose.position.y) == ("left", pytest.approx(0.35))
    tail, tip = (np.array([point.x, point.y, point.z]) for point in markers["north", 0].points)
    north = Rotation.from_euler("xyz", [10, -20, 30], degrees=True).apply(tip - tail)
    assert_allclose(north / np.linalg.norm(north), [0, 1, 0], atol=0.03)
    assert float(markers["status", 0].text.split()[1]) == pytest.approx(60, abs=1.5)
