"""The ROS 2 nodes. Their topics, services and parameters are public; these modules are not."""
