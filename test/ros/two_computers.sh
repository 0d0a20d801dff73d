#!/bin/sh
# Usage: unshare --net sh two_computers.sh PYTHON RIG OUT
# Runs the drivers in one network namespace, and the solver and a subscriber in another, with only a veth between them.
# OUT gets the line "ready", and then the quaternion of every Imu. Ctrl-C to the process group ends it all.
set -eu
python=$1 rig=$2 out=$3

computer() { # DEVICE ADDRESS PEER COMMAND...; an asynchronous command would ignore Ctrl-C without `env`
  exec env --default-signal=INT unshare --net sh -euc '
    until ip link show "$1" >/dev/null 2>&1; do sleep 0.05; done
    ip link set lo up; ip address add "$2/24" dev "$1"; ip link set "$1" up
    until ip link show "$1" | grep -q "state UP"; do sleep 0.05; done
    export ROS_STATIC_PEERS=$3; shift 3; exec "$@"' sh "$@"
}
plug() { # DEVICE PROCESS
  while [ "$(readlink "/proc/$2/ns/net")" = "$(readlink /proc/$$/ns/net)" ]; do sleep 0.05; done
  ip link set "$1" netns "$2"
}
subscriber='
import sys, rclpy
from sensor_msgs.msg import Imu
rclpy.init(args=[])
node, out = rclpy.create_node("subscriber"), open(sys.argv[1], "a", buffering=1)
node.create_subscription(Imu, "imu_gnss/data", lambda m: print(*(getattr(m.orientation, k) for k in "xyzw"), file=out), 99)
try:
    while not all(map(node.count_publishers, ["imu_gnss/data", "gnss/base/observations", "gnss/rover/observations"])):
        rclpy.spin_once(node, timeout_sec=0.1)
    print("ready", file=out)
    rclpy.spin(node)
except (KeyboardInterrupt, rclpy.executors.ExternalShutdownException):
    pass
'

ip link add drivers type veth peer name solver
computer drivers 192.0.2.1 192.0.2.2 "$python" -m gnss_attitude.ros receiver_node --ros-args --params-file "$rig" &
plug drivers $!
computer solver 192.0.2.2 192.0.2.1 sh -c \
  '"$0" -m gnss_attitude.ros solver_node --ros-args --params-file "$1" & "$0" -c "$2" "$3"' \
  "$python" "$rig" "$subscriber" "$out" &
plug solver $!
trap wait INT
wait
