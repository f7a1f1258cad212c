"""ros2_control, in Gazebo or on a robot."""
