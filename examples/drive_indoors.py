"""Drives through the door, under the table and up the stairs, by `cmd_vel` and `odom` alone.

ROS_DOMAIN_ID=42 ./dev demo indoor --viewer
ROS_DOMAIN_ID=42 ./dev exec python examples/drive_indoors.py
"""

import math

import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data

WAYPOINTS = [(2.0, 0.0), (4.2, 0.0), (5.2, 0.0), (5.2, 1.2), (5.2, 3.3)]  # x and y in odom, m
SPEED_M_S, NEAR_M = 0.5, 0.2


def main() -> None:
    rclpy.init()
    node, ahead, poses = rclpy.create_node("drive_indoors"), list(WAYPOINTS), []
    publisher = node.create_publisher(Twist, "cmd_vel", 1)
    node.create_subscription(Odometry, "odom", poses.append, qos_profile_sensor_data)
    while ahead:
        rclpy.spin_once(node)
        if len(poses) < 25:  # steer at 20 Hz
            continue
        at, turn = poses[-1].pose.pose.position, poses[-1].pose.pose.orientation
        poses.clear()
        x, y = ahead[0][0] - at.x, ahead[0][1] - at.y
        error = math.remainder(math.atan2(y, x) - 2 * math.atan2(turn.z, turn.w), math.tau)
        command = Twist()
        command.linear.x = SPEED_M_S * max(1 - 2 * abs(error), 0.0)
        command.angular.z = max(-1.0, min(2 * error, 1.0))
        publisher.publish(command)
        if math.hypot(x, y) < NEAR_M:
            print(f"reached {ahead.pop(0)} at a height of {at.z:.2f} m", flush=True)
    publisher.publish(Twist())
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main()
