"""The shipped configuration against our topics, and against the settings that silently lose the heading."""

from pathlib import Path

import yaml

from gnss_attitude.formats.messages import FIX_TOPIC, IMU_TOPIC

ROOT = Path(__file__).resolve().parents[2]
NODES = {
    name.removeprefix("/**/"): section["ros__parameters"]
    for name, section in yaml.safe_load((ROOT / "config/robot_localization.yaml").read_text()).items()
}
YAW = 5


def test_only_our_topic_gives_the_map_filter_an_absolute_yaw():
    ekf = NODES["ekf_map"]
    masks = {key.removesuffix("_config"): mask for key, mask in ekf.items() if key.endswith("_config")}
    assert {len(mask) for mask in masks.values()} == {15}
    (source,) = (name for name, mask in masks.items() if mask[YAW])
    assert ekf[source] == IMU_TOPIC and sum(masks[source]) == 1
    assert (ekf[f"{source}_relative"], ekf[f"{source}_differential"], ekf["smooth_lagged_data"]) == (False, False, True)


def test_navsat_transform_adds_nothing_to_a_true_heading():
    navsat = NODES["navsat_transform"]
    assert (navsat["magnetic_declination_radians"], navsat["yaw_offset"], navsat["use_odometry_yaw"]) == (0, 0, False)


def test_the_page_starts_these_nodes_on_our_topics():
    page = (ROOT / "docs/robot_localization.md").read_text(encoding="utf-8")
    for words in (*(f"__node:={name}" for name in NODES), f"imu:={IMU_TOPIC}", f"gps/fix:={FIX_TOPIC}"):
        assert words in page
