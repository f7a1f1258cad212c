"""What every driver of a real robot does: guard the commands, and damp when they stop."""

import math
import time
from typing import Any

import numpy as np
from std_msgs.msg import String

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.quadruped import safety
from msddp_mpc.quadruped.signals import LIMP, JointCommand, Joints
from msddp_mpc.robot.pose import chains_of
from msddp_mpc.ros.bridges.guardian import Guardian, Orders
from msddp_mpc.ros.bridges.robot_clock import RobotClock
from msddp_mpc.ros.bridges.topics import listen_to_commands
from msddp_mpc.ros.bridges.watchdog import TIMEOUT_S, Watchdog
from msddp_mpc.ros.nodes.base import ERROR, LATCHED, STEADY, WARN, BaseNode

_CHECK_PERIOD_S = 0.01
_LEAST_PATIENCE_S = 0.1  # of the guardian
_SIMULATED_PATIENCE_S = 1.0  # longer, since a busy computer slows the simulator too


class Driver(BaseNode):
    """The base of robot drivers. A subclass implements `send`, and calls `sensed` and `set_fault`.

    `has_loop` says whether the motors have a PD loop, with which they can damp by themselves.
    """

    def __init__(self, name: str, has_loop: bool = False) -> None:
        super().__init__(name)
        self._timeout_s = self.fixed(
            "timeout_s", TIMEOUT_S, "Silence that trips the watchdog.", minimum=0.004, maximum=1.0
        )
        motor_loop = self.config.low_level.motor_loop
        self._watchdog = Watchdog(self.robot, self._timeout_s, motor_loop)
        loop = safety.damping_loop(self.robot, True) if has_loop or motor_loop else None
        # Sent while the joint speeds are unknown: damping on old ones would be a steady push.
        self._limp = JointCommand(0.0, np.zeros(12), np.zeros(4), loop)
        self._speeds, self._sensed_at = np.zeros(12), -math.inf
        self._guardian: Guardian | None = None
        self._robot_clock: RobotClock | None = None
        self._is_limp = True
        self.fault: str | None = None  # None until it is known
        self._fault_publisher = self.create_publisher(String, "driver_fault", LATCHED)
        listen_to_commands(self, self._on_command)
        self.create_timer(_CHECK_PERIOD_S, self._watch, clock=STEADY)

    def send(self, command: JointCommand) -> None:
        """Send a command to the motors. It is finite and within their limits."""
        raise NotImplementedError

    def now_s(self) -> float:
        """The time by which timeouts are measured."""
        return time.monotonic()

    def sensed(self, joints: Joints) -> None:
        """Note a joint sample, or raise InputError. Damps if commands have stopped."""
        if fault := safety.joints_fault(joints):
            raise InputError(fault)
        self._speeds, self._sensed_at = joints.velocities, self.now_s()
        if self._watchdog.tripped(self._sensed_at):
            damping = self._watchdog.command(self._sensed_at, self._speeds)
            self._send(damping if self._limp.motor_loop is None else self._limp)

    def set_fault(self, fault: str) -> None:
        """Publish why we cannot drive the motors, or "" if we can. A fault bars standing up."""
        if fault != self.fault:
            self._send(self._limp)
            self.fault = fault
            self._fault_publisher.publish(String(data=fault))

    def robot_clock(self, wraps_at_ns: int = 1 << 64) -> RobotClock:
        """A source of stamps. It follows a step of this computer's clock once the robot is limp."""
        self._robot_clock = RobotClock(wraps_at_ns)
        self.create_subscription(String, "mode", self._on_mode, LATCHED)
        return self._robot_clock

    def _on_mode(self, message: Any) -> None:
        self._is_limp = message.data in (mode.value for mode in LIMP)

    def guard(self, publisher: Any) -> None:
        """Start a guardian on this publisher's topic, for motors with no timeout of their own."""
        least_s = _SIMULATED_PATIENCE_S if self.is_simulated else _LEAST_PATIENCE_S
        patience_s = max(least_s, 2 * self._timeout_s)
        self._guardian = Guardian(self, publisher, patience_s)

    def brief_guardian(self, make_writer: Any) -> None:
        """Give the guardian a picklable factory of command serializers, or None to disarm it."""
        robot, gains = self.robot, safety.damping_loop(self.robot, False)[4]
        orders = Orders(make_writer, self._limp, gains, robot.torque_limits, robot.joint_names)
        if self._guardian:
            self._guardian.brief(make_writer and orders)

    def require_axes(self, axes: Array, robots: str) -> None:
        """Raise InputError unless each leg's joints turn about these axes, at zero angles."""
        for chain in chains_of(self.robot):
            its_axes = chain.kinematics(np.zeros(3))[1]
            for name, found, axis in zip(chain.joints, its_axes, axes, strict=True):
                if found @ axis < 0.99:
                    raise InputError(
                        f"robot is {self.robot.name!r}, whose {name} turns about "
                        f"{(found.round(2) + 0.0).tolist()}, but this driver's motor turns about "
                        f"{axis.tolist()}: give {robots}"
                    )

    def _send(self, command: JointCommand) -> None:
        if self.fault == "":
            self.send(command)

    def _on_command(self, _: int, command: JointCommand) -> None:
        now_s = self.now_s()
        self._watchdog.feed(command, now_s)
        if not self._is_blind(now_s):
            self._send(self._watchdog.command(now_s, self._speeds))
            self.steps += 1

    def _is_blind(self, now_s: float) -> bool:
        return bool(now_s - self._sensed_at > self._timeout_s)

    def _watch(self) -> None:
        if self._guardian:
            self._guardian.beat()
        if self._is_limp and self._robot_clock and self._robot_clock.step_s():
            self._robot_clock.restart()
        if self.active and self._is_blind(self.now_s()):
            self._send(self._limp)

    def health(self) -> list[tuple[bytes, str]]:
        now_s, problems = self.now_s(), []
        if self.fault:
            problems.append((ERROR, self.fault))
        elif self._is_blind(now_s):
            effect = "efforts are zero" if self._limp.motor_loop is None else "motors are damping"
            problems.append((ERROR, f"no joint_states: the {effect}"))
        elif self._watchdog.tripped(now_s):
            problems.append((ERROR, "no joint_command: the motors are damping"))
        if self._robot_clock and not self._is_limp and (step_s := self._robot_clock.step_s()):
            text = f"this computer's clock was set by {step_s:+.1f} s: the stamps follow"
            problems.append((WARN, f"{text} once the robot lies down"))
        if self._guardian and self._guardian.restart_if_dead():
            problems.append((WARN, "the guardian process has died, and is started again"))
        return problems

    def halt(self) -> None:
        self._send(self._limp)

    def destroy_node(self) -> None:
        if self._guardian:
            self._guardian.dismiss()
        super().destroy_node()
