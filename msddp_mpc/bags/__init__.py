"""Recordings: rosbag2 folders that are written, read and replayed without ROS."""

__all__: list[str] = []
