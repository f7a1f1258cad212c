"""Recordings: rosbag2 folders that are written, read and replayed without ROS."""
