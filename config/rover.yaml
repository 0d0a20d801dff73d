# A ground rover whose two antennas are placed by its URDF.
/**:
  ros__parameters:
    body_frame: base_link
    # Relative to this file. Leave it out to take the frames from robot_description or /tf_static.
    urdf: ../urdf/rover.urdf
    antenna_names: [rear, front]
    antennas:
      rear:
        # A link at the antenna's phase centre, joined to the body by fixed joints only.
        frame: gnss_rear_link
        port: /dev/serial/by-id/REAR_RECEIVER
      front:
        frame: gnss_front_link
        port: /dev/serial/by-id/FRONT_RECEIVER
    # The steepest slope that the rover can stand on. It rules out wrong fixes, and bounds the unmeasured roll.
    max_tilt_deg: 30.0
    # An IMU's CSV file names no frame. To compare it with the URDF's mounting, name its link.
    # imu_frame: imu_link
