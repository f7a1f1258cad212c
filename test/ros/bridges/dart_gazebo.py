"""A stand-in for Gazebo: its physics engine, behind the topics that our Gazebo files set up."""

from collections import deque
from xml.etree import ElementTree

import dartpy as dart
import filling
import numpy as np
import rclpy
import yaml
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64MultiArray

from msddp_mpc.messages import convert
from msddp_mpc.paths import data_path
from msddp_mpc.quadruped import signals
from msddp_mpc.ros.bridges import gazebo as gazebo_description

KINDS = {
    "rosgraph_msgs/msg/Clock": Clock,
    "sensor_msgs/msg/Imu": Imu,
    "nav_msgs/msg/Odometry": Odometry,
}


class DartWorld:
    """The shipped world and robot description, in DART."""

    def __init__(self, robot, folder):
        sdf = ElementTree.parse(data_path("config/gazebo/world.sdf"))
        self.world = dart.simulation.World()
        self.world.setTimeStep(float(sdf.findtext(".//max_step_size")))
        self.world.setGravity([float(x) for x in sdf.findtext(".//gravity").split()])
        self.world.getConstraintSolver().setCollisionDetector(dart.collision.OdeCollisionDetector())
        self._add_ground(float(sdf.findtext(".//mu")))
        urdf = gazebo_description.description(robot, folder / "controllers.yaml")
        (folder / "robot.urdf").write_text(urdf)
        loader, options = dart.utils.DartLoader(), dart.utils.DartLoaderOptions()
        options.mDefaultInertia = dart.dynamics.Inertia(1e-9, np.zeros(3), 1e-12 * np.eye(3))
        loader.setOptions(options)
        self.skeleton = loader.parseSkeleton(str(folder / "robot.urdf"))
        self.skeleton.setPosition(5, gazebo_description.spawn_height(robot))
        self.joints = {}
        for element in ElementTree.fromstring(urdf).findall("ros2_control/joint"):
            joint = self.joints[element.get("name")] = self.skeleton.getJoint(element.get("name"))
            joint.setPosition(0, float(element.findtext(".//param[@name='initial_value']")))
            joint.setLimitEnforcement(True)
        self.world.addSkeleton(self.skeleton)
        self.trunk = self.skeleton.getBodyNode(robot.base_link)

    def _add_ground(self, friction):
        ground = dart.dynamics.Skeleton("ground")
        _, body = ground.createWeldJointAndBodyNodePair()
        shape = body.createShapeNode(dart.dynamics.BoxShape([200, 200, 2]))
        shape.createCollisionAspect()
        shape.createDynamicsAspect().setFrictionCoeff(friction)
        shape.setRelativeTranslation([0, 0, -1])
        self.world.addSkeleton(ground)

    def step(self, efforts):
        for _ in range(round(signals.TICK_S / self.world.getTimeStep())):
            for name, effort in efforts.items():
                self.joints[name].setForce(0, effort)
            self.world.step()

    def read(self, time):
        pose = self.trunk.getWorldTransform()
        to_body, xyzw = pose.rotation().T, Rotation.from_matrix(pose.rotation()).as_quat()
        rate = to_body @ self.trunk.getAngularVelocity()
        force = to_body @ (self.trunk.getLinearAcceleration() - self.world.getGravity())
        velocity = to_body @ self.trunk.getLinearVelocity()
        body = signals.BodyState(time, pose.translation().copy(), xyzw, velocity, rate)
        return signals.Imu(time, xyzw, rate, force), body


class FakeGazebo:
    """Gazebo's side of the topics. Like the real controller, it keeps the last efforts for ever."""

    def __init__(self, domain, robot, namespace):
        self.physics = DartWorld(robot, domain.folder)
        parameters = yaml.safe_load(gazebo_description.controllers(robot))
        parameters = parameters["/**/effort_controller"]["ros__parameters"]
        # Neither order is the robot's, so that only matching by name can work.
        self._commanded = parameters["joints"][::-1]
        self._joints = JointState(name=sorted(self.physics.joints))
        node = rclpy.create_node("effort_controller", namespace=namespace, context=domain.context)
        domain.callback(node.destroy_node)
        domain.executor.add_node(node)
        node.declare_parameter("joints", self._commanded)
        node.declare_parameter("interface_name", parameters["interface_name"])
        node.create_subscription(Float64MultiArray, "~/commands", self._on_efforts, 1)
        self._publishers = {JointState: node.create_publisher(JointState, "joint_states", 10)}
        for entry in yaml.safe_load(data_path("config/gazebo/bridge.yaml").read_text()):
            kind = KINDS[entry["ros_type_name"]]
            self._publishers[kind] = node.create_publisher(kind, entry["ros_topic_name"], 10)
        self._clock, self._imu, self._odom = Clock(), Imu(), Odometry()
        for message in (self._imu, self._odom):
            message.header.stamp = self._clock.clock
        self._efforts, self._in_transit = {}, deque([{}, {}])
        self._random, self.is_repeat = np.random.default_rng(0), False
        self.ticks = self.answers = 0

    @property
    def time(self):
        return self.ticks * signals.TICK_S

    def _on_efforts(self, message):
        self._efforts = dict(zip(self._commanded, message.data, strict=True))
        self.answers += 1

    def tick(self):
        """Move, and then publish what the sensors see."""
        self._in_transit.append(self._efforts)  # 4 ms from sensor to effort, as Gazebo can take
        self.physics.step(self._in_transit.popleft())
        self.ticks += 1
        imu, self.body = self.physics.read(self.time)
        joints = [self.physics.joints[name] for name in self._joints.name]
        self._joints.position = [joint.getPosition(0) for joint in joints]
        self._joints.velocity = [joint.getVelocity(0) for joint in joints]
        convert.write_stamp(self._clock.clock, self.time)
        # As measured in Gazebo, whose controller manager stamps by the last /clock that it heard.
        late_s, last = (
            self._random.choice([0, 0.001, 0.002], p=[0.85, 0.14, 0.01]),
            self._joints.header.stamp,
        )
        before_s = convert.stamp_to_s(last)
        convert.write_stamp(last, self.time - late_s)
        self.is_repeat = convert.stamp_to_s(last) == before_s
        filling.write_imu(self._imu, imu)
        filling.write_body(self._odom, self.body)
        for message in (self._clock, self._imu, self._joints, self._odom):
            self._publishers[type(message)].publish(message)
