"""Signals into rclpy's message objects, whose serializer is independent of ours."""

from msddp_mpc.messages.convert import write_xyz, write_xyzw


def write_imu(message, imu):
    """Into sensor_msgs/Imu, but for the header."""
    message.orientation_covariance[0] = -1.0 if imu.quaternion_xyzw is None else 0.0
    if imu.quaternion_xyzw is not None:
        write_xyzw(message.orientation, imu.quaternion_xyzw)
    write_xyz(message.angular_velocity, imu.angular_velocity_body)
    write_xyz(message.linear_acceleration, imu.acceleration_body)


def write_joints(message, joints):
    """Into sensor_msgs/JointState, but for the header and the names."""
    message.position = joints.positions.tolist()
    message.velocity = joints.velocities.tolist()


def write_body(message, body):
    """Into nav_msgs/Odometry, but for the header."""
    pose, twist = message.pose.pose, message.twist.twist
    write_xyz(pose.position, body.position_world)
    write_xyzw(pose.orientation, body.quaternion_xyzw)
    write_xyz(twist.linear, body.linear_velocity_body)
    write_xyz(twist.angular, body.angular_velocity_body)
