# The ros2_control controllers that the bridge needs, in Gazebo or on a robot. For Gazebo, the
# launch file puts in the joints of whichever robot it starts. Their order is free.
/**/controller_manager:
  ros__parameters:
    update_rate: 500
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    effort_controller:
      type: forward_command_controller/ForwardCommandController

/**/effort_controller:
  ros__parameters:
    interface_name: effort
    joints: [
      FR_abad_joint, FR_hip_joint, FR_knee_joint,
      FL_abad_joint, FL_hip_joint, FL_knee_joint,
      HR_abad_joint, HR_hip_joint, HR_knee_joint,
      HL_abad_joint, HL_hip_joint, HL_knee_joint,
    ]
