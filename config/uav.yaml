# A multirotor with an antenna on each of its four arms, placed by a xacro file.
/**:
  ros__parameters:
    urdf: ../urdf/uav.urdf.xacro
    # From the centre to each antenna, in metres.
    xacro_arguments: ["reach:=0.35"]
    antenna_names: [front, left, rear, right]
    antennas:
      front: {frame: gnss_front_link, port: /dev/serial/by-id/FRONT_RECEIVER}
      left: {frame: gnss_left_link, port: /dev/serial/by-id/LEFT_RECEIVER}
      rear: {frame: gnss_rear_link, port: /dev/serial/by-id/REAR_RECEIVER}
      right: {frame: gnss_right_link, port: /dev/serial/by-id/RIGHT_RECEIVER}
    rate_hz: 10.0
    # The IMU for the comparison node. With mavros it is mavros/imu/data.
    imu_topic: imu/data
