#!/bin/sh
# Runs a command with only a loopback network, so that its ROS nodes neither find nor disturb a robot's.
export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST
for flags in --net "--net --map-root-user"; do
    if unshare $flags ip link set lo up 2>/dev/null; then
        exec unshare $flags sh -c 'ip link set lo up && exec "$@"' sh "$@"
    fi
done
if [ -n "${CI:-}" ]; then
    echo "cannot make a network namespace: unshare and ip are needed" >&2
    exit 1
fi
echo "no network namespace here: ROS discovery is only limited to this computer" >&2
exec "$@"
