"""The topics of a recording, and their message types."""

TOPICS = {
    "imu/data": "sensor_msgs/msg/Imu",
    "joint_states": "sensor_msgs/msg/JointState",
    "odom": "nav_msgs/msg/Odometry",
    "ground_truth/odom": "nav_msgs/msg/Odometry",
    "cmd_vel": "geometry_msgs/msg/Twist",
    "policy": "msddp_mpc/msg/Policy",
    "joint_command": "msddp_mpc/msg/JointCommand",
    "motor_command": "msddp_mpc/msg/MotorCommand",
    "journal": "std_msgs/msg/String",
}
TASK_TOPICS = {
    "target": "geometry_msgs/msg/PoseStamped",
    "estimate": "msddp_mpc/msg/TaskState",
    "policy": "msddp_mpc/msg/TaskPolicy",
    "controls": "msddp_mpc/msg/TaskControls",
    "journal": "std_msgs/msg/String",
    "state": "msddp_mpc/msg/TaskState",
    "joint_states": "sensor_msgs/msg/JointState",
}
STAMPED_CMD_VEL = "geometry_msgs/msg/TwistStamped"

# Goes up when an older version could misread a recording.
FORMAT_VERSION = 3
