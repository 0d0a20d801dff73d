"""Fixed frames and antenna positions for a node: from parameters, a URDF file, robot_description or /tf_static."""

from collections.abc import Callable
from typing import Any

import numpy as np
from std_msgs.msg import String

from gnss_attitude.arrays import Array
from gnss_attitude.errors import InputError
from gnss_attitude.rig.frames import FrameTree, MissingFrameError, merged
from gnss_attitude.rig.geometry import antenna_positions, layout_warnings, needs_frames, rig_tree
from gnss_attitude.rig.rig import Rig
from gnss_attitude.rig.urdf import parse_urdf
from gnss_attitude.ros.node import RigNode
from gnss_attitude.ros.qos import latched

_SAME_M = 1e-6  # the URDF and tf of one robot differ by rounding


class FrameSource:
    """Keeps `tree` up to date. Where sources differ, the rig's URDF file wins, then tf, then robot_description."""

    def __init__(self, node: RigNode, on_change: Callable[[], None]) -> None:
        self._node, self._on_change = node, on_change
        self._file = rig_tree(node.rig)
        self._description = FrameTree("robot_description")
        self._static = FrameTree("/tf_static")
        self._complaints: dict[str, str] = {}  # by source
        self.tree = self._merged()
        node.subscribe(String, "robot_description", self._on_description, latched())
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:  # the PyPI wheels of ROS have no tf2
            self._complaints["/tf_static"] = "/tf_static cannot be read, since tf2_msgs is not installed"
        else:
            node.subscribe(TFMessage, "/tf_static", self._on_transforms, latched(100))

    def explain(self, error: InputError) -> str:
        """Why a look-up failed, with what was wrong in the input that might have answered it."""
        silent = isinstance(error, MissingFrameError) and not self.tree.frames
        cause = "no frames have arrived on robot_description or /tf_static" if silent else str(error)
        return "; ".join([cause, *self._complaints.values()])

    def _on_description(self, message: Any) -> None:
        try:
            self._description = parse_urdf(message.data, self._description.source)
        except InputError as error:
            self._update(self._description.source, str(error))
        else:
            self._update(self._description.source, "")

    def _on_transforms(self, message: Any) -> None:
        complaints = self._static.add_transforms(message.transforms)
        self._update(self._static.source, complaints[0] if complaints else self._complaints.get("/tf_static", ""))

    def _update(self, source: str, complaint: str) -> None:
        if not complaint:
            self._complaints.pop(source, None)
        elif complaint != self._complaints.get(source):
            self._complaints[source] = complaint
            self._node.get_logger().warning(complaint, throttle_duration_sec=1.0)
        self.tree = self._merged()
        self._on_change()

    def _merged(self) -> FrameTree:
        return merged([self._description, self._static, *filter(None, [self._file])])


class GeometrySource:
    """`body_m` is None while `waiting_for` says why, and `revision` grows whenever it changes.

    Bad positions or a bad URDF file raise InputError at once. What arrives on topics never raises.
    """

    def __init__(self, node: RigNode, rig: Rig) -> None:
        self.body_m: Array | None = None
        self.waiting_for = ""
        self.revision = 0
        self._rig, self._log = rig, node.get_logger()
        if needs_frames(rig) and not rig.urdf:
            self._frames = FrameSource(node, self._resolve)
            self._resolve()
        else:
            self._accept(antenna_positions(rig), rig.urdf)

    def _resolve(self) -> None:
        try:
            body_m = antenna_positions(self._rig, self._frames.tree)
        except InputError as error:
            if not self._frames.tree.frames and not isinstance(error, MissingFrameError):
                raise  # a fault of the parameters, which no transform will mend
            self._wait(self._frames.explain(error))
        else:
            self._accept(body_m, self._frames.tree.source)

    def _wait(self, cause: str) -> None:
        if self.body_m is not None:
            self.body_m = None
            self.revision += 1
        if cause != self.waiting_for:
            self.waiting_for = cause
            self._log.warning(f"waiting for the antenna positions: {cause}")

    def _accept(self, body_m: Array, source: str) -> None:
        if self.body_m is not None and np.abs(body_m - self.body_m).max() < _SAME_M:
            return
        self.body_m, self.waiting_for = body_m, ""
        self.revision += 1
        rig = self._rig
        for name, antenna, position_m in zip(rig.antenna_names, rig.antennas, body_m.round(4) + 0.0, strict=True):
            origin = "parameters" if antenna.position is not None else f"frame {antenna.frame} of {source}"
            self._log.info(f"antenna {name} is at {position_m.tolist()} m in {rig.body_frame}, from {origin}")
        for warning in layout_warnings(rig.antenna_names, body_m):
            self._log.warning(warning)
