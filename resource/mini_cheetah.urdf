<?xml version="1.0"?>
<!--
  The MIT Mini Cheetah, in primitive shapes: 8.912 kg with its twelve rotors.

  Lengths, masses, inertias and motor figures are those of MIT's Cheetah-Software
  (common/include/Dynamics/MiniCheetah.h), turned into frames that are aligned with the trunk.
  Efforts are the motor boards' clamps and velocities the no-load speeds. The thigh's Ixy is
  190e-6 here, because no rigid body has the published 245e-6.
  docs/own-robot.md explains the msddp_mpc elements.
-->
<robot name="mini_cheetah">
  <material name="shell"><color rgba="0.82 0.84 0.87 1"/></material>
  <material name="motor"><color rgba="0.16 0.17 0.2 1"/></material>
  <material name="accent"><color rgba="0.95 0.45 0.1 1"/></material>

  <link name="base_link">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="3.3"/>
      <inertia ixx="0.011253" iyy="0.036203" izz="0.042673" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0"/><geometry><box size="0.23 0.18 0.1"/></geometry><material name="shell"/></visual>
    <collision><origin xyz="0 0 0"/><geometry><box size="0.23 0.18 0.1"/></geometry></collision>
    <visual><origin xyz="0 0 0.051"/><geometry><box size="0.2 0.05 0.004"/></geometry><material name="accent"/></visual>
  </link>

  <joint name="FR_abad_rotor_mount" type="fixed">
    <parent link="base_link"/><child link="FR_abad_rotor"/><origin xyz="0.125 -0.049 0"/>
  </joint>
  <link name="FR_abad_rotor">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.055"/>
      <inertia ixx="6.3e-05" iyy="3.3e-05" izz="3.3e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="FR_abad_joint" type="revolute">
    <parent link="base_link"/><child link="FR_abad"/><origin xyz="0.19 -0.049 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-1.6" upper="1.6" effort="17" velocity="40"/>
    <dynamics damping="0.01" friction="0.2"/>
    <msddp_mpc armature="0.002268" stand="0" rest="0"/>
  </joint>
  <link name="FR_abad">
    <inertial>
      <origin xyz="0 -0.036 0"/>
      <mass value="0.54"/>
      <inertia ixx="0.000381" iyy="0.00056" izz="0.000444" ixy="-5.8e-05" ixz="4.5e-07" iyz="-9.5e-07"/>
    </inertial>
    <visual><origin xyz="0 -0.02 0" rpy="1.570796327 0 0"/><geometry><cylinder radius="0.046" length="0.04"/></geometry><material name="motor"/></visual>
    <collision><origin xyz="0 -0.02 0" rpy="1.570796327 0 0"/><geometry><cylinder radius="0.046" length="0.04"/></geometry></collision>
    <visual><origin xyz="-0.058 0 0" rpy="0 1.570796327 0"/><geometry><cylinder radius="0.042" length="0.04"/></geometry><material name="motor"/></visual>
  </link>
  <joint name="FR_hip_rotor_mount" type="fixed">
    <parent link="FR_abad"/><child link="FR_hip_rotor"/><origin xyz="0 -0.04 0"/>
  </joint>
  <link name="FR_hip_rotor">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.055"/>
      <inertia ixx="3.3e-05" iyy="6.3e-05" izz="3.3e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="FR_hip_joint" type="revolute">
    <parent link="FR_abad"/><child link="FR_thigh"/><origin xyz="0 -0.062 0"/>
    <axis xyz="0 -1 0"/>
    <limit lower="-3.2" upper="3.2" effort="17" velocity="40"/>
    <dynamics damping="0.01" friction="0.2"/>
    <msddp_mpc armature="0.002268" stand="-0.8" rest="-1.4"/>
  </joint>
  <link name="FR_thigh">
    <inertial>
      <origin xyz="0 0.016 -0.02"/>
      <mass value="0.634"/>
      <inertia ixx="0.001983" iyy="0.002103" izz="0.000408" ixy="-0.00019" ixz="-1.3e-05" iyz="1.5e-06"/>
    </inertial>
    <visual><origin xyz="0 0 0" rpy="1.570796327 0 0"/><geometry><cylinder radius="0.044" length="0.034"/></geometry><material name="shell"/></visual>
    <visual><origin xyz="0 0 0" rpy="1.570796327 0 0"/><geometry><cylinder radius="0.02" length="0.038"/></geometry><material name="accent"/></visual>
    <visual><origin xyz="0 0 -0.124"/><geometry><cylinder radius="0.015" length="0.17"/></geometry><material name="shell"/></visual>
    <collision><origin xyz="0 0 -0.124"/><geometry><cylinder radius="0.015" length="0.17"/></geometry></collision>
    <visual><origin xyz="0 0 -0.209"/><geometry><sphere radius="0.016"/></geometry><material name="motor"/></visual>
    <collision><origin xyz="0 0 -0.209"/><geometry><sphere radius="0.016"/></geometry></collision>
  </link>
  <joint name="FR_knee_rotor_mount" type="fixed">
    <parent link="FR_thigh"/><child link="FR_knee_rotor"/><origin xyz="0 0 0"/>
  </joint>
  <link name="FR_knee_rotor">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.055"/>
      <inertia ixx="3.3e-05" iyy="6.3e-05" izz="3.3e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="FR_knee_joint" type="revolute">
    <parent link="FR_thigh"/><child link="FR_shank"/><origin xyz="0 0 -0.209"/>
    <axis xyz="0 -1 0"/>
    <limit lower="-2.8" upper="2.8" effort="26" velocity="25.7"/>
    <dynamics damping="0.01" friction="0.2"/>
    <msddp_mpc armature="0.005484" stand="1.6" rest="2.7"/>
  </joint>
  <link name="FR_shank">
    <inertial>
      <origin xyz="0 0 -0.061"/>
      <mass value="0.064"/>
      <inertia ixx="0.000245" iyy="0.000248" izz="6e-06" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 -0.002 -0.095"/><geometry><cylinder radius="0.009" length="0.19"/></geometry><material name="motor"/></visual>
    <collision><origin xyz="0 0 -0.075"/><geometry><cylinder radius="0.01" length="0.15"/></geometry></collision>
  </link>
  <joint name="FR_foot_mount" type="fixed">
    <parent link="FR_shank"/><child link="FR_foot"/><origin xyz="0 -0.004 -0.195"/>
  </joint>
  <link name="FR_foot">
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.0175"/></geometry><material name="accent"/></visual>
    <collision><origin xyz="0 0 0"/><geometry><sphere radius="0.0175"/></geometry></collision>
  </link>

  <joint name="FL_abad_rotor_mount" type="fixed">
    <parent link="base_link"/><child link="FL_abad_rotor"/><origin xyz="0.125 0.049 0"/>
  </joint>
  <link name="FL_abad_rotor">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.055"/>
      <inertia ixx="6.3e-05" iyy="3.3e-05" izz="3.3e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="FL_abad_joint" type="revolute">
    <parent link="base_link"/><child link="FL_abad"/><origin xyz="0.19 0.049 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-1.6" upper="1.6" effort="17" velocity="40"/>
    <dynamics damping="0.01" friction="0.2"/>
    <msddp_mpc armature="0.002268" stand="0" rest="0"/>
  </joint>
  <link name="FL_abad">
    <inertial>
      <origin xyz="0 0.036 0"/>
      <mass value="0.54"/>
      <inertia ixx="0.000381" iyy="0.00056" izz="0.000444" ixy="5.8e-05" ixz="4.5e-07" iyz="9.5e-07"/>
    </inertial>
    <visual><origin xyz="0 0.02 0" rpy="1.570796327 0 0"/><geometry><cylinder radius="0.046" length="0.04"/></geometry><material name="motor"/></visual>
    <collision><origin xyz="0 0.02 0" rpy="1.570796327 0 0"/><geometry><cylinder radius="0.046" length="0.04"/></geometry></collision>
    <visual><origin xyz="-0.058 0 0" rpy="0 1.570796327 0"/><geometry><cylinder radius="0.042" length="0.04"/></geometry><material name="motor"/></visual>
  </link>
  <joint name="FL_hip_rotor_mount" type="fixed">
    <parent link="FL_abad"/><child link="FL_hip_rotor"/><origin xyz="0 0.04 0"/>
  </joint>
  <link name="FL_hip_rotor">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.055"/>
      <inertia ixx="3.3e-05" iyy="6.3e-05" izz="3.3e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="FL_hip_joint" type="revolute">
    <parent link="FL_abad"/><child link="FL_thigh"/><origin xyz="0 0.062 0"/>
    <axis xyz="0 -1 0"/>
    <limit lower="-3.2" upper="3.2" effort="17" velocity="40"/>
    <dynamics damping="0.01" friction="0.2"/>
    <msddp_mpc armature="0.002268" stand="-0.8" rest="-1.4"/>
  </joint>
  <link name="FL_thigh">
    <inertial>
      <origin xyz="0 -0.016 -0.02"/>
      <mass value="0.634"/>
      <inertia ixx="0.001983" iyy="0.002103" izz="0.000408" ixy="0.00019" ixz="-1.3e-05" iyz="-1.5e-06"/>
    </inertial>
    <visual><origin xyz="0 0 0" rpy="1.570796327 0 0"/><geometry><cylinder radius="0.044" length="0.034"/></geometry><material name="shell"/></visual>
    <visual><origin xyz="0 0 0" rpy="1.570796327 0 0"/><geometry><cylinder radius="0.02" length="0.038"/></geometry><material name="accent"/></visual>
    <visual><origin xyz="0 0 -0.124"/><geometry><cylinder radius="0.015" length="0.17"/></geometry><material name="shell"/></visual>
    <collision><origin xyz="0 0 -0.124"/><geometry><cylinder radius="0.015" length="0.17"/></geometry></collision>
    <visual><origin xyz="0 0 -0.209"/><geometry><sphere radius="0.016"/></geometry><material name="motor"/></visual>
    <collision><origin xyz="0 0 -0.209"/><geometry><sphere radius="0.016"/></geometry></collision>
  </link>
  <joint name="FL_knee_rotor_mount" type="fixed">
    <parent link="FL_thigh"/><child link="FL_knee_rotor"/><origin xyz="0 0 0"/>
  </joint>
  <link name="FL_knee_rotor">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.055"/>
      <inertia ixx="3.3e-05" iyy="6.3e-05" izz="3.3e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="FL_knee_joint" type="revolute">
    <parent link="FL_thigh"/><child link="FL_shank"/><origin xyz="0 0 -0.209"/>
    <axis xyz="0 -1 0"/>
    <limit lower="-2.8" upper="2.8" effort="26" velocity="25.7"/>
    <dynamics damping="0.01" friction="0.2"/>
    <msddp_mpc armature="0.005484" stand="1.6" rest="2.7"/>
  </joint>
  <link name="FL_shank">
    <inertial>
      <origin xyz="0 0 -0.061"/>
      <mass value="0.064"/>
      <inertia ixx="0.000245" iyy="0.000248" izz="6e-06" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0.002 -0.095"/><geometry><cylinder radius="0.009" length="0.19"/></geometry><material name="motor"/></visual>
    <collision><origin xyz="0 0 -0.075"/><geometry><cylinder radius="0.01" length="0.15"/></geometry></collision>
  </link>
  <joint name="FL_foot_mount" type="fixed">
    <parent link="FL_shank"/><child link="FL_foot"/><origin xyz="0 0.004 -0.195"/>
  </joint>
  <link name="FL_foot">
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.0175"/></geometry><material name="accent"/></visual>
    <collision><origin xyz="0 0 0"/><geometry><sphere radius="0.0175"/></geometry></collision>
  </link>

  <joint name="HR_abad_rotor_mount" type="fixed">
    <parent link="base_link"/><child link="HR_abad_rotor"/><origin xyz="-0.125 -0.049 0"/>
  </joint>
  <link name="HR_abad_rotor">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.055"/>
      <inertia ixx="6.3e-05" iyy="3.3e-05" izz="3.3e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="HR_abad_joint" type="revolute">
    <parent link="base_link"/><child link="HR_abad"/><origin xyz="-0.19 -0.049 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-1.6" upper="1.6" effort="17" velocity="40"/>
    <dynamics damping="0.01" friction="0.2"/>
    <msddp_mpc armature="0.002268" stand="0" rest="0"/>
  </joint>
  <link name="HR_abad">
    <inertial>
      <origin xyz="0 -0.036 0"/>
      <mass value="0.54"/>
      <inertia ixx="0.000381" iyy="0.00056" izz="0.000444" ixy="-5.8e-05" ixz="4.5e-07" iyz="-9.5e-07"/>
    </inertial>
    <visual><origin xyz="0 -0.02 0" rpy="1.570796327 0 0"/><geometry><cylinder radius="0.046" length="0.04"/></geometry><material name="motor"/></visual>
    <collision><origin xyz="0 -0.02 0" rpy="1.570796327 0 0"/><geometry><cylinder radius="0.046" length="0.04"/></geometry></collision>
    <visual><origin xyz="0.058 0 0" rpy="0 1.570796327 0"/><geometry><cylinder radius="0.042" length="0.04"/></geometry><material name="motor"/></visual>
  </link>
  <joint name="HR_hip_rotor_mount" type="fixed">
    <parent link="HR_abad"/><child link="HR_hip_rotor"/><origin xyz="0 -0.04 0"/>
  </joint>
  <link name="HR_hip_rotor">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.055"/>
      <inertia ixx="3.3e-05" iyy="6.3e-05" izz="3.3e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="HR_hip_joint" type="revolute">
    <parent link="HR_abad"/><child link="HR_thigh"/><origin xyz="0 -0.062 0"/>
    <axis xyz="0 -1 0"/>
    <limit lower="-3.2" upper="3.2" effort="17" velocity="40"/>
    <dynamics damping="0.01" friction="0.2"/>
    <msddp_mpc armature="0.002268" stand="-0.8" rest="-1.4"/>
  </joint>
  <link name="HR_thigh">
    <inertial>
      <origin xyz="0 0.016 -0.02"/>
      <mass value="0.634"/>
      <inertia ixx="0.001983" iyy="0.002103" izz="0.000408" ixy="-0.00019" ixz="-1.3e-05" iyz="1.5e-06"/>
    </inertial>
    <visual><origin xyz="0 0 0" rpy="1.570796327 0 0"/><geometry><cylinder radius="0.044" length="0.034"/></geometry><material name="shell"/></visual>
    <visual><origin xyz="0 0 0" rpy="1.570796327 0 0"/><geometry><cylinder radius="0.02" length="0.038"/></geometry><material name="accent"/></visual>
    <visual><origin xyz="0 0 -0.124"/><geometry><cylinder radius="0.015" length="0.17"/></geometry><material name="shell"/></visual>
    <collision><origin xyz="0 0 -0.124"/><geometry><cylinder radius="0.015" length="0.17"/></geometry></collision>
    <visual><origin xyz="0 0 -0.209"/><geometry><sphere radius="0.016"/></geometry><material name="motor"/></visual>
    <collision><origin xyz="0 0 -0.209"/><geometry><sphere radius="0.016"/></geometry></collision>
  </link>
  <joint name="HR_knee_rotor_mount" type="fixed">
    <parent link="HR_thigh"/><child link="HR_knee_rotor"/><origin xyz="0 0 0"/>
  </joint>
  <link name="HR_knee_rotor">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.055"/>
      <inertia ixx="3.3e-05" iyy="6.3e-05" izz="3.3e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="HR_knee_joint" type="revolute">
    <parent link="HR_thigh"/><child link="HR_shank"/><origin xyz="0 0 -0.209"/>
    <axis xyz="0 -1 0"/>
    <limit lower="-2.8" upper="2.8" effort="26" velocity="25.7"/>
    <dynamics damping="0.01" friction="0.2"/>
    <msddp_mpc armature="0.005484" stand="1.6" rest="2.7"/>
  </joint>
  <link name="HR_shank">
    <inertial>
      <origin xyz="0 0 -0.061"/>
      <mass value="0.064"/>
      <inertia ixx="0.000245" iyy="0.000248" izz="6e-06" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 -0.002 -0.095"/><geometry><cylinder radius="0.009" length="0.19"/></geometry><material name="motor"/></visual>
    <collision><origin xyz="0 0 -0.075"/><geometry><cylinder radius="0.01" length="0.15"/></geometry></collision>
  </link>
  <joint name="HR_foot_mount" type="fixed">
    <parent link="HR_shank"/><child link="HR_foot"/><origin xyz="0 -0.004 -0.195"/>
  </joint>
  <link name="HR_foot">
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.0175"/></geometry><material name="accent"/></visual>
    <collision><origin xyz="0 0 0"/><geometry><sphere radius="0.0175"/></geometry></collision>
  </link>

  <joint name="HL_abad_rotor_mount" type="fixed">
    <parent link="base_link"/><child link="HL_abad_rotor"/><origin xyz="-0.125 0.049 0"/>
  </joint>
  <link name="HL_abad_rotor">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.055"/>
      <inertia ixx="6.3e-05" iyy="3.3e-05" izz="3.3e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="HL_abad_joint" type="revolute">
    <parent link="base_link"/><child link="HL_abad"/><origin xyz="-0.19 0.049 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-1.6" upper="1.6" effort="17" velocity="40"/>
    <dynamics damping="0.01" friction="0.2"/>
    <msddp_mpc armature="0.002268" stand="0" rest="0"/>
  </joint>
  <link name="HL_abad">
    <inertial>
      <origin xyz="0 0.036 0"/>
      <mass value="0.54"/>
      <inertia ixx="0.000381" iyy="0.00056" izz="0.000444" ixy="5.8e-05" ixz="4.5e-07" iyz="9.5e-07"/>
    </inertial>
    <visual><origin xyz="0 0.02 0" rpy="1.570796327 0 0"/><geometry><cylinder radius="0.046" length="0.04"/></geometry><material name="motor"/></visual>
    <collision><origin xyz="0 0.02 0" rpy="1.570796327 0 0"/><geometry><cylinder radius="0.046" length="0.04"/></geometry></collision>
    <visual><origin xyz="0.058 0 0" rpy="0 1.570796327 0"/><geometry><cylinder radius="0.042" length="0.04"/></geometry><material name="motor"/></visual>
  </link>
  <joint name="HL_hip_rotor_mount" type="fixed">
    <parent link="HL_abad"/><child link="HL_hip_rotor"/><origin xyz="0 0.04 0"/>
  </joint>
  <link name="HL_hip_rotor">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.055"/>
      <inertia ixx="3.3e-05" iyy="6.3e-05" izz="3.3e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="HL_hip_joint" type="revolute">
    <parent link="HL_abad"/><child link="HL_thigh"/><origin xyz="0 0.062 0"/>
    <axis xyz="0 -1 0"/>
    <limit lower="-3.2" upper="3.2" effort="17" velocity="40"/>
    <dynamics damping="0.01" friction="0.2"/>
    <msddp_mpc armature="0.002268" stand="-0.8" rest="-1.4"/>
  </joint>
  <link name="HL_thigh">
    <inertial>
      <origin xyz="0 -0.016 -0.02"/>
      <mass value="0.634"/>
      <inertia ixx="0.001983" iyy="0.002103" izz="0.000408" ixy="0.00019" ixz="-1.3e-05" iyz="-1.5e-06"/>
    </inertial>
    <visual><origin xyz="0 0 0" rpy="1.570796327 0 0"/><geometry><cylinder radius="0.044" length="0.034"/></geometry><material name="shell"/></visual>
    <visual><origin xyz="0 0 0" rpy="1.570796327 0 0"/><geometry><cylinder radius="0.02" length="0.038"/></geometry><material name="accent"/></visual>
    <visual><origin xyz="0 0 -0.124"/><geometry><cylinder radius="0.015" length="0.17"/></geometry><material name="shell"/></visual>
    <collision><origin xyz="0 0 -0.124"/><geometry><cylinder radius="0.015" length="0.17"/></geometry></collision>
    <visual><origin xyz="0 0 -0.209"/><geometry><sphere radius="0.016"/></geometry><material name="motor"/></visual>
    <collision><origin xyz="0 0 -0.209"/><geometry><sphere radius="0.016"/></geometry></collision>
  </link>
  <joint name="HL_knee_rotor_mount" type="fixed">
    <parent link="HL_thigh"/><child link="HL_knee_rotor"/><origin xyz="0 0 0"/>
  </joint>
  <link name="HL_knee_rotor">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.055"/>
      <inertia ixx="3.3e-05" iyy="6.3e-05" izz="3.3e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="HL_knee_joint" type="revolute">
    <parent link="HL_thigh"/><child link="HL_shank"/><origin xyz="0 0 -0.209"/>
    <axis xyz="0 -1 0"/>
    <limit lower="-2.8" upper="2.8" effort="26" velocity="25.7"/>
    <dynamics damping="0.01" friction="0.2"/>
    <msddp_mpc armature="0.005484" stand="1.6" rest="2.7"/>
  </joint>
  <link name="HL_shank">
    <inertial>
      <origin xyz="0 0 -0.061"/>
      <mass value="0.064"/>
      <inertia ixx="0.000245" iyy="0.000248" izz="6e-06" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0.002 -0.095"/><geometry><cylinder radius="0.009" length="0.19"/></geometry><material name="motor"/></visual>
    <collision><origin xyz="0 0 -0.075"/><geometry><cylinder radius="0.01" length="0.15"/></geometry></collision>
  </link>
  <joint name="HL_foot_mount" type="fixed">
    <parent link="HL_shank"/><child link="HL_foot"/><origin xyz="0 0.004 -0.195"/>
  </joint>
  <link name="HL_foot">
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.0175"/></geometry><material name="accent"/></visual>
    <collision><origin xyz="0 0 0"/><geometry><sphere radius="0.0175"/></geometry></collision>
  </link>
</robot>
