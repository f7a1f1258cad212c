"""Gives a scenario's or the viewer's commands to the controller, the way a user would."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Pose, Twist, TwistStamped
from std_srvs.srv import Trigger

from msddp_mpc.messages.convert import write_pose, write_velocity
from msddp_mpc.quadruped import signals
from msddp_mpc.ros.bridges.mujoco.lockstep import Awaited
from msddp_mpc.ros.nodes.base import BaseNode
from msddp_mpc.ros.nodes.channels import STREAM
from msddp_mpc.sim.scenarios.scenario import Command
from msddp_mpc.srv import Jump, SetGait

_REPEAT_S = 0.0199


class Pilot:
    """Repeats the velocity on `cmd_vel`, sends poses, and calls the services one at a time."""

    def __init__(self, node: BaseNode, stamped: bool, tell: Callable[[str], object]) -> None:
        self._tell = tell
        self._message = TwistStamped() if stamped else Twist()
        self._publisher = node.create_publisher(type(self._message), "cmd_vel", STREAM)
        self._set_gait = node.create_client(SetGait, "set_gait")
        self._jump = node.create_client(Jump, "jump")
        self._recover = node.create_client(Trigger, "recover")
        self._roll = node.create_client(Trigger, "barrel_roll")
        self._pose, self._poses = signals.Pose(), node.create_publisher(Pose, "body_pose", STREAM)
        self._calls: deque[tuple[Any, Any, float]] = deque()
        self._velocity = (0.0, 0.0, 0.0)
        self._sent_at = math.inf  # silent until told a velocity, so as not to fight a joystick
        self.answers = Awaited(stamp_s=math.inf)
        self.refusals: list[str] = []

    def ready(self) -> bool:
        """Whether the controller would hear us."""
        clients = (self._set_gait, self._jump, self._recover, self._roll)
        return all(client.service_is_ready() for client in clients)

    def obey(self, command: Command) -> None:
        """Pass a command on."""
        velocity = command.velocity_after(self._velocity)
        if velocity != self._velocity:
            self._velocity, self._sent_at = velocity, -math.inf
        if (pose := command.pose_after(self._pose)) != self._pose:
            self._pose = pose
            write_pose(message := Pose(), pose)
            self._poses.publish(message)
        if command.recover:
            self._queue(self._recover, Trigger.Request(), command.time)
        if command.gait is not None:
            self._queue(self._set_gait, SetGait.Request(name=command.gait), command.time)
        if command.jump is not None:
            self._queue(self._jump, Jump.Request(flight_time=command.jump), command.time)
        if command.barrel_roll:
            self._queue(self._roll, Trigger.Request(), command.time)

    def update(self, time_s: float) -> None:
        """Call this every tick."""
        if self._sent_at == math.inf or 0 <= time_s - self._sent_at < _REPEAT_S:
            return
        self._sent_at = time_s
        write_velocity(self._message, time_s, self._velocity)
        self._publisher.publish(self._message)

    def _queue(self, client: Any, request: Any, time_s: float) -> None:
        if not client.service_is_ready():
            self._refuse(time_s, f"nothing serves {client.srv_name}")
            return
        self._calls.append((client, request, time_s))
        if len(self._calls) == 1:
            self._call_next()

    def _call_next(self) -> None:
        self.answers.arrived(-math.inf if self._calls else math.inf)
        if self._calls:
            client, request, _ = self._calls[0]
            client.call_async(request).add_done_callback(self._on_answer)

    def _on_answer(self, future: Any) -> None:
        *_, time_s = self._calls.popleft()
        if not future.result().success:
            self._refuse(time_s, future.result().message)
        self._call_next()

    def _refuse(self, time_s: float, reason: str) -> None:
        self.refusals.append(f"the command at {time_s:g} s was refused: {reason}")
        self._tell(self.refusals[-1])
