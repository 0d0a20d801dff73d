"""What the rest of a robot publishes, built with plain rclpy."""

from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def fill(message, values):
    for name, value in zip("xyzw", values, strict=False):
        setattr(message, name, float(value))


def transform(parent, child, xyz=(0, 0, 0), rpy_deg=(0, 0, 0)):
    stamped = TransformStamped(child_frame_id=child)
    stamped.header.frame_id = parent
    fill(stamped.transform.translation, xyz)
    fill(stamped.transform.rotation, Rotation.from_euler("xyz", rpy_deg, degrees=True).as_quat())
    return stamped


def broadcast(graph, *transforms, topic="/tf_static"):
    graph.node.create_publisher(TFMessage, topic, LATCHED).publish(TFMessage(transforms=list(transforms)))
