<?xml version="1.0"?>
<!-- A multirotor with an antenna on each arm. The rear one stands higher, clear of the battery. -->
<robot name="uav" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:arg name="reach" default="0.35"/>
  <xacro:property name="reach" value="$(arg reach)"/>
  <xacro:property name="hub_radius" value="0.08"/>

  <link name="base_link">
    <visual>
      <geometry><cylinder radius="${hub_radius}" length="0.06"/></geometry>
    </visual>
  </link>

  <!-- An arm points along its own x axis. The antenna's link is at the phase centre. -->
  <xacro:macro name="arm" params="name yaw mast">
    <link name="${name}_arm">
      <visual>
        <origin xyz="${(reach - hub_radius) / 2} 0 0"/>
        <geometry><box size="${reach - hub_radius} 0.02 0.02"/></geometry>
      </visual>
    </link>
    <joint name="${name}_arm_joint" type="fixed">
      <parent link="base_link"/>
      <child link="${name}_arm"/>
      <origin xyz="${hub_radius * cos(yaw)} ${hub_radius * sin(yaw)} 0.02" rpy="0 0 ${yaw}"/>
    </joint>

    <link name="gnss_${name}_link"/>
    <joint name="gnss_${name}_joint" type="fixed">
      <parent link="${name}_arm"/>
      <child link="gnss_${name}_link"/>
      <origin xyz="${reach - hub_radius} 0 ${mast}"/>
    </joint>
  </xacro:macro>

  <xacro:arm name="front" yaw="0" mast="0.08"/>
  <xacro:arm name="left" yaw="${pi / 2}" mast="0.08"/>
  <xacro:arm name="rear" yaw="${pi}" mast="0.14"/>
  <xacro:arm name="right" yaw="${-pi / 2}" mast="0.08"/>

  <!-- The flight controller hangs upside down, with its x axis to the left. -->
  <link name="imu_link"/>
  <joint name="imu_joint" type="fixed">
    <parent link="base_link"/>
    <child link="imu_link"/>
    <origin xyz="0 0 -0.03" rpy="${pi} 0 ${pi / 2}"/>
  </joint>
</robot>
