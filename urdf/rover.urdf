<?xml version="1.0"?>
<!-- A rover with two antennas on a bar. The bar is level, so unmeasured roll does not leak into the heading. -->
<robot name="rover">
  <link name="base_link">
    <visual>
      <origin xyz="0 0 0.1"/>
      <geometry><box size="0.8 0.5 0.25"/></geometry>
    </visual>
  </link>

  <link name="left_wheel"/>
  <joint name="left_wheel_joint" type="continuous">
    <parent link="base_link"/>
    <child link="left_wheel"/>
    <origin xyz="0 0.3 0"/>
    <axis xyz="0 1 0"/>
  </joint>

  <link name="right_wheel"/>
  <joint name="right_wheel_joint" type="continuous">
    <parent link="base_link"/>
    <child link="right_wheel"/>
    <origin xyz="0 -0.3 0"/>
    <axis xyz="0 1 0"/>
  </joint>

  <link name="imu_link"/>
  <joint name="imu_joint" type="fixed">
    <parent link="base_link"/>
    <child link="imu_link"/>
    <origin xyz="0.1 0 0.15" rpy="0 0 0"/>
  </joint>

  <link name="antenna_bar">
    <visual>
      <geometry><box size="1.0 0.03 0.03"/></geometry>
    </visual>
  </link>
  <joint name="antenna_bar_joint" type="fixed">
    <parent link="base_link"/>
    <child link="antenna_bar"/>
    <origin xyz="0 0 0.6" rpy="0 0 0"/>
  </joint>

  <!-- An antenna's link is at its phase centre. Which way the link faces does not matter. -->
  <link name="gnss_rear_link"/>
  <joint name="gnss_rear_joint" type="fixed">
    <parent link="antenna_bar"/>
    <child link="gnss_rear_link"/>
    <origin xyz="-0.45 0 0.05"/>
  </joint>

  <link name="gnss_front_link"/>
  <joint name="gnss_front_joint" type="fixed">
    <parent link="antenna_bar"/>
    <child link="gnss_front_link"/>
    <origin xyz="0.45 0 0.05"/>
  </joint>
</robot>
