"""Records an in-process simulation on the topics that the nodes would use."""

from dataclasses import fields
from typing import Any

import numpy as np

from msddp_mpc.bags.writer import BagWriter
from msddp_mpc.basics import Array
from msddp_mpc.messages.convert import pack_gains
from msddp_mpc.messages.journal import JournaledEstimator, JournaledLowLevel, JournaledMpc
from msddp_mpc.messages.topics import TOPICS
from msddp_mpc.quadruped.signals import BodyState, Imu, JointCommand, Joints, Mode, Policy
from msddp_mpc.sim.controller import Parts
from msddp_mpc.sim.loop import Simulation

CMD_VEL_TICKS = 25  # repeated as a joystick would, so that a node fed from the bag never times out

_NO_COVARIANCE = np.zeros(36)


class Recorder:
    """An observer for `sim.loop.run`. It gives the new simulation a journaled controller."""

    def __init__(self, bag: BagWriter, simulation: Simulation) -> None:
        robot, config = simulation.robot, simulation.config
        self._bag, self._robot = bag, robot
        self._joint_names = list(robot.joint_names)
        self._time = 0.0
        self._velocity: tuple[float, ...] = ()
        self._entries: list[str] = []
        self._journaled = (
            JournaledEstimator(robot, config, self._entries.append),
            JournaledMpc(robot, config, self._entries.append),
            JournaledLowLevel(robot, config, self._entries.append, Mode.HOLDING),
        )
        simulation.controller.parts = Parts(*self._journaled)

    def __call__(self, simulation: Simulation, truth: BodyState) -> None:
        """Write one tick, causes before effects."""
        self._time = truth.time
        if simulation.velocity != self._velocity or simulation.ticks % CMD_VEL_TICKS == 0:
            vx, vy, yaw_rate = self._velocity = simulation.velocity
            self._write("cmd_vel", self._vector((vx, vy, 0.0)), self._vector((0.0, 0.0, yaw_rate)))
        self._write_odometry("ground_truth/odom", truth)
        controller = simulation.controller
        if simulation.answered:
            self._write_sensors(simulation.imu, simulation.joints)
        if controller.body is not None:
            self._write_odometry("odom", controller.body)
        if controller.arrived is not None:
            self._write_policy(*controller.arrived)
        if simulation.answered:
            self._write_command(simulation.command)
        for part in self._journaled:
            part.tend()
        self._write_journal()

    def finish(self) -> None:
        """Write the end of the journal."""
        for part in self._journaled:
            part.flush()
        self._write_journal()

    def _write_journal(self) -> None:
        while self._entries:
            self._write("journal", self._entries.pop(0))

    def _write_command(self, command: JointCommand) -> None:
        header = self._header(command.time, "")
        if command.motor_loop is not None:
            self._write("motor_command", header, self._joint_names, *command.motor_loop)
        self._write("joint_command", header, self._joint_names, command.torques, command.contacts)

    def _write_sensors(self, imu: Imu, joints: Joints) -> None:
        unknown, xyzw = _NO_COVARIANCE[:9], imu.quaternion_xyzw
        self._write(
            "imu/data",
            self._header(imu.time, imu.frame),
            self._quaternion(np.eye(4)[3] if xyzw is None else xyzw),
            -np.eye(9)[0] if xyzw is None else unknown,
            *(self._vector(imu.angular_velocity_body), unknown),
            *(self._vector(imu.acceleration_body), unknown),
        )
        header, efforts = self._header(joints.time, ""), np.empty(0)
        names = self._joint_names
        self._write("joint_states", header, names, joints.positions, joints.velocities, efforts)

    def _write_odometry(self, topic: str, body: BodyState) -> None:
        point = self._geometry("Point", *body.position_world)
        pose = self._geometry("Pose", point, self._quaternion(body.quaternion_xyzw))
        velocities = map(self._vector, (body.linear_velocity_body, body.angular_velocity_body))
        twist = self._geometry("Twist", *velocities)
        self._write(
            topic,
            self._header(body.time, "odom"),
            self._robot.base_link,
            self._geometry("PoseWithCovariance", pose, _NO_COVARIANCE),
            self._geometry("TwistWithCovariance", twist, _NO_COVARIANCE),
        )

    def _write_policy(self, policy: Policy, cycle_s: float) -> None:
        values = {field.name: getattr(policy, field.name) for field in fields(policy)}
        header = self._header(values.pop("time"), "odom")
        flat = {name: np.ravel(part) if np.ndim(part) else part for name, part in values.items()}
        flat["has_gains"], flat["gains"] = pack_gains(policy)
        self._write("policy", header=header, cycle_time_s=cycle_s, **flat)

    def _write(self, topic: str, *values: Any, **named: Any) -> None:
        store, name = self._bag.types, TOPICS[topic]
        message = store.types[name](*values, **named)
        self._bag.write_raw(topic, self._time, store.serialize_cdr(message, name))

    def _header(self, time: float, frame: str) -> Any:
        types = self._bag.types.types
        stamp = types["builtin_interfaces/msg/Time"](*divmod(round(time * 1e9), 10**9))
        return types["std_msgs/msg/Header"](stamp, frame)

    def _geometry(self, name: str, *values: Any) -> Any:
        return self._bag.types.types[f"geometry_msgs/msg/{name}"](*values)

    def _vector(self, xyz: Array | tuple[float, ...]) -> Any:
        return self._geometry("Vector3", *xyz)

    def _quaternion(self, xyzw: Array) -> Any:
        return self._geometry("Quaternion", *xyzw)
