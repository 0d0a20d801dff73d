# robot_localization with GNSS attitude: two ekf_node and one navsat_transform_node. This is not a rig file.
# docs/robot_localization.md has the commands and the reasons. Set the wheel and gyro topics to your robot's.
#
# The rows of each *_config are:  x, y, z / roll, pitch, yaw / their velocities / their rates / accelerations.

# odom to base_link: smooth, so it takes nothing from GNSS.
/**/ekf_odom:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    world_frame: odom
    odom_frame: odom
    base_link_frame: base_link
    map_frame: map

    odom0: odometry/wheel
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, false,
                   false, false, false]

    imu0: imu/data
    imu0_config: [false, false, false,
                  false, false, false,
                  false, false, false,
                  false, false, true,
                  false, false, false]

# map to odom: the same, with true heading and position.
/**/ekf_map:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    world_frame: map
    odom_frame: odom
    base_link_frame: base_link
    map_frame: map
    # A fix is stamped when it was measured, so it arrives after later wheel and gyro data.
    smooth_lagged_data: true
    history_length: 1.0

    odom0: odometry/wheel
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, false,
                   false, false, false]

    odom1: odometry/gps
    odom1_config: [true,  true,  false,
                   false, false, false,
                   false, false, false,
                   false, false, false,
                   false, false, false]

    # The gyro only. Its own yaw has another origin, and would fight the true one.
    imu0: imu/data
    imu0_config: [false, false, false,
                  false, false, false,
                  false, false, false,
                  false, false, true,
                  false, false, false]

    # Yaw only. With three antennas or more and two_d_mode off, switch roll and pitch on too.
    imu1: imu_gnss/data
    imu1_config: [false, false, false,
                  false, false, true,
                  false, false, false,
                  false, false, false,
                  false, false, false]
    # Either of these would throw the absolute heading away.
    imu1_relative: false
    imu1_differential: false
    imu1_queue_size: 10

/**/navsat_transform:
  ros__parameters:
    frequency: 10.0
    # Time for ekf_map to take up the heading before the map is tied to the Earth.
    delay: 3.0
    # The yaw is already zero facing east, and from true north. The node adds the grid convergence itself.
    magnetic_declination_radians: 0.0
    yaw_offset: 0.0
    use_odometry_yaw: false
    wait_for_datum: false
    zero_altitude: true
