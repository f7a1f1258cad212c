"""ros2_control, in Gazebo or on a robot."""

__all__: list[str] = []
