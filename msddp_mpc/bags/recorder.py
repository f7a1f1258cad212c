"""Records an in-process simulation on the topics that the nodes would use."""

from collections.abc import Callable
from typing import Any

from msddp_mpc.bags.writer import BagWriter
from msddp_mpc.messages.convert import write_velocity
from msddp_mpc.messages.journal import JournaledEstimator, JournaledLowLevel, JournaledMpc
from msddp_mpc.messages.policy import write_policy
from msddp_mpc.messages.raw import BodyWriter, CommandWriter, ImuWriter, JointWriter
from msddp_mpc.messages.topics import TOPICS
from msddp_mpc.quadruped.signals import BodyState, Mode
from msddp_mpc.sim.controller import Parts
from msddp_mpc.sim.loop import Simulation

CMD_VEL_TICKS = 25  # repeated as a joystick would, so that a node fed from the bag never times out


class Recorder:
    """An observer for `sim.loop.run`. It gives the new simulation a journaled controller."""

    def __init__(self, bag: BagWriter, simulation: Simulation) -> None:
        robot, config = simulation.robot, simulation.config
        self._bag, self._time = bag, 0.0
        self._writers: dict[str, Callable[..., bytes]] = {
            "ground_truth/odom": BodyWriter(robot.base_link),
            "imu/data": ImuWriter(robot.imu_link),
            "joint_states": JointWriter(robot.joint_names),
            "policy": write_policy,
            "motor_command": CommandWriter(robot.joint_names, motor_loop=True),
            "joint_command": CommandWriter(robot.joint_names),
        }
        self._velocity: tuple[float, ...] = ()
        self._entries: list[str] = []
        terms = simulation.controller.parts.mpc.terms
        self._journaled = (
            JournaledEstimator(robot, config, self._entries.append),
            JournaledMpc(robot, config, self._entries.append, terms),
            JournaledLowLevel(robot, config, self._entries.append, Mode.HOLDING),
        )
        self._writers["odom"] = BodyWriter(robot.base_link, self._journaled[0].variances)
        simulation.controller.parts = Parts(*self._journaled)

    def __call__(self, simulation: Simulation, truth: BodyState) -> None:
        """Write one tick, causes before effects."""
        self._time = truth.time
        if simulation.velocity != self._velocity or simulation.ticks % CMD_VEL_TICKS == 0:
            self._velocity = simulation.velocity
            self._write_velocity()
        self._write("ground_truth/odom", truth)
        controller = simulation.controller
        if simulation.answered:
            self._write("imu/data", simulation.imu)
            self._write("joint_states", simulation.joints)
        if controller.body is not None:
            self._write("odom", controller.body)
        if controller.arrived is not None:
            self._write("policy", *controller.arrived)
        if simulation.answered:
            if simulation.command.motor_loop is not None:
                self._write("motor_command", simulation.command)
            self._write("joint_command", simulation.command)
        for part in self._journaled:
            part.tend()
        self._write_journal()

    def finish(self) -> None:
        """Write the end of the journal."""
        for part in self._journaled:
            part.flush()
        self._write_journal()

    def _write(self, topic: str, signal: Any, *extra: float) -> None:
        serialized = self._writers[topic](round(signal.time * 1e9), signal, *extra)
        self._bag.write_raw(topic, self._time, serialized)

    def _write_velocity(self) -> None:
        vector = self._bag.types.types["geometry_msgs/msg/Vector3"]
        twist = self._bag.types.types[TOPICS["cmd_vel"]](vector(0, 0, 0), vector(0, 0, 0))
        write_velocity(twist, self._time, self._velocity)
        self._bag.write_object("cmd_vel", self._time, twist)

    def _write_journal(self) -> None:
        while self._entries:
            text = self._bag.types.types[TOPICS["journal"]](self._entries.pop(0))
            self._bag.write_object("journal", self._time, text)
