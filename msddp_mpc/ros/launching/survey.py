"""Looks for a robot in the ROS domain. A process of its own, so as to see what the nodes would."""

import sys
import time

import rclpy

_LIMIT_S = 4.0  # DDS repeats its announcements every 3 s
_SETTLE_S = 0.3


def finds_robot(processes: int) -> bool:
    """Whether anything publishes /joint_states, once so many other processes have answered."""
    rclpy.init()
    node = rclpy.create_node("_msddp_mpc_survey")
    deadline = time.monotonic() + _LIMIT_S
    while len(node.get_node_names()) <= processes and time.monotonic() < deadline:
        time.sleep(0.05)
    time.sleep(_SETTLE_S)
    found = node.count_publishers("/joint_states") > 0
    node.destroy_node()
    rclpy.shutdown()
    return bool(found)


if __name__ == "__main__":
    sys.exit(int(finds_robot(int(sys.argv[1]))))
