"""A robot's URDF and controller file, as Gazebo and gz_ros2_control want them."""

import copy
import json
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from msddp_mpc import files
from msddp_mpc.paths import data_path
from msddp_mpc.quadruped.signals import TICK_S
from msddp_mpc.robot import Robot
from msddp_mpc.robot.dynamics import write_inertia
from msddp_mpc.robot.elements import EXTENSION, write
from msddp_mpc.robot.pose import chains_of
from msddp_mpc.robot.tree import Tree
from msddp_mpc.sim.plants.hardware import GYRO_NOISE_RAD_S
from msddp_mpc.sim.sensors.imu_and_encoders import ACCELEROMETER_NOISE_M_S2

IMU_TOPIC = "/msddp_mpc/imu"
ODOMETRY_TOPIC = "/msddp_mpc/odometry"
_RATE_HZ = str(round(1 / TICK_S))
_ROTOR_MASS_KG = 1e-4  # SDF has no inertia without mass


def description(robot: Robot, controllers_file: Path, namespace: str = "") -> str:
    """Return the URDF with the same collision shapes as in MuJoCo, the motors and the sensors."""
    tree = Tree(robot.urdf)
    for link in tree.links.values():
        _draw_shapes_for_meshes(link)
    _add_rotors(tree, robot)
    for part in (*tree.links.values(), *tree.joints.values()):
        part[:] = [child for child in part if child.tag != EXTENSION]
    _separate_names(tree, robot)
    _add_ros2_control(tree.element, robot)
    _add_plugins(SubElement(tree.element, "gazebo"), robot, controllers_file, namespace)
    _add_imu(SubElement(tree.element, "gazebo", reference=robot.base_link), robot)
    return tree.text()


def controller_urdf(robot: Robot) -> str:
    """Return the robot as Gazebo simulates it, with the rotors' inertia in the links."""
    tree = Tree(robot.urdf)
    _add_rotors(tree, robot)
    for name in robot.joint_names:
        write(tree.joints[name], EXTENSION, armature=0.0)
    return tree.text()


def controllers(robot: Robot) -> str:
    """Return config/gazebo/controllers.yaml with this robot's joints."""
    content = files.read_yaml(data_path("config/gazebo/controllers.yaml"))
    content["/**/effort_controller"]["ros__parameters"]["joints"] = list(robot.joint_names)
    # As JSON, which is YAML with all text quoted: ROS would read a bare `y` or `1e3` otherwise.
    return json.dumps(content, indent=2, ensure_ascii=False)


def spawn_height(robot: Robot) -> float:
    """Return a height of the trunk at which the folded robot is just clear of the ground."""
    poses = zip(chains_of(robot), robot.rest_angles.reshape(4, 3), strict=True)
    lowest = min(float(chain.foot(angles)[2]) for chain, angles in poses)
    return robot.foot_radius - lowest + 0.05 * robot.leg_length


def _texts(parent: Element, **texts: str) -> None:
    for tag, text in texts.items():
        SubElement(parent, tag).text = text


def _draw_shapes_for_meshes(link: Element) -> None:
    """Draw collision shapes in place of meshes, which Gazebo might not find."""
    if meshes := [x for x in link.findall("visual") if x.find("geometry/mesh") is not None]:
        link[:] = [part for part in link if part not in meshes]
        for collision in link.findall("collision"):
            SubElement(link, "visual").extend(copy.deepcopy(list(collision)))


def _separate_names(tree: Tree, robot: Robot) -> None:
    """Rename links and joints that share a name, which SDF forbids. Leg joints keep theirs."""
    taken = {*tree.links, *tree.joints}
    for name in sorted(tree.links.keys() & tree.joints.keys()):
        is_link = name in robot.joint_names
        new = f"{name}_{'link' if is_link else 'joint'}"
        while new in taken:
            new += "_"
        taken.add(new)
        (tree.links if is_link else tree.joints)[name].set("name", new)
        for end in tree.element.findall("joint/*[@link]") if is_link else ():
            if end.get("link") == name:
                end.set("link", new)


def _add_rotors(tree: Tree, robot: Robot) -> None:
    """Add each rotor's inertia as a thin disc: Gazebo has no armature, and light legs shake."""
    axes = robot.joint_axes.reshape(12, 3)
    for name, axis, armature in zip(robot.joint_names, axes, robot.armature, strict=True):
        if armature > 0:
            rotor = tree.add_link(f"{name}_armature", tree.child(name), np.eye(4))
            write(tree.links[rotor], EXTENSION, rotor=1)
            inertial = write(tree.links[rotor], "inertial")
            write(inertial, "mass", value=_ROTOR_MASS_KG)
            disc = armature * (0.501 * np.eye(3) + 0.499 * np.outer(axis, axis))
            write_inertia(inertial, disc)


def _add_ros2_control(urdf: Element, robot: Robot) -> None:
    system = SubElement(urdf, "ros2_control", name="GazeboSimSystem", type="system")
    _texts(SubElement(system, "hardware"), plugin="gz_ros2_control/GazeboSimSystem")
    for name, angle in zip(robot.joint_names, robot.rest_angles, strict=True):
        joint = SubElement(system, "joint", name=name)
        SubElement(joint, "command_interface", name="effort")
        position = SubElement(joint, "state_interface", name="position")
        SubElement(position, "param", name="initial_value").text = f"{angle:.6f}"
        SubElement(joint, "state_interface", name="velocity")


def _add_plugins(gazebo: Element, robot: Robot, controllers_file: Path, namespace: str) -> None:
    control = SubElement(gazebo, "plugin", filename="gz_ros2_control-system")
    control.set("name", "gz_ros2_control::GazeboSimROS2ControlPlugin")
    _texts(control, parameters=str(controllers_file))
    if namespace.strip("/"):
        _texts(SubElement(control, "ros"), namespace=f"/{namespace.strip('/')}")
    odometry = SubElement(gazebo, "plugin", filename="gz-sim-odometry-publisher-system")
    odometry.set("name", "gz::sim::systems::OdometryPublisher")
    _texts(
        odometry,
        dimensions="3",
        odom_publish_frequency=_RATE_HZ,
        odom_topic=ODOMETRY_TOPIC,
        odom_frame="odom",
        robot_base_frame=robot.base_link,
    )


def _add_imu(gazebo: Element, robot: Robot) -> None:
    sensor = SubElement(gazebo, "sensor", name="imu", type="imu")
    _texts(sensor, always_on="true", update_rate=_RATE_HZ, topic=IMU_TOPIC)
    _texts(sensor, gz_frame_id=robot.base_link)
    imu = SubElement(sensor, "imu")
    for quantity, deviation in (
        ("angular_velocity", GYRO_NOISE_RAD_S),
        ("linear_acceleration", ACCELEROMETER_NOISE_M_S2),
    ):
        axes = SubElement(imu, quantity)
        for axis in "xyz":
            noise = SubElement(SubElement(axes, axis), "noise", type="gaussian")
            _texts(noise, stddev=str(deviation))
