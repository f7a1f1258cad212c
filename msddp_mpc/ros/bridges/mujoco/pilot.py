"""Gives a scenario's or the viewer's commands to the controller, the way a user would."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Pose, Twist, TwistStamped

from msddp_mpc.messages.convert import write_pose, write_velocity
from msddp_mpc.quadruped import signals
from msddp_mpc.quadruped.commands import COMMANDS
from msddp_mpc.ros.bridges.mujoco.lockstep import Awaited
from msddp_mpc.ros.nodes.base import BaseNode, service_type
from msddp_mpc.ros.nodes.channels import STREAM
from msddp_mpc.sim.scenarios.scenario import Command

_REPEAT_S = 0.0199


class Pilot:
    """Repeats the velocity on `cmd_vel`, sends poses, and calls the services one at a time."""

    def __init__(self, node: BaseNode, stamped: bool, tell: Callable[[str], object]) -> None:
        self._tell = tell
        self._message = TwistStamped() if stamped else Twist()
        self._publisher = node.create_publisher(type(self._message), "cmd_vel", STREAM)
        self._poses = node.create_publisher(Pose, "body_pose", STREAM)
        self._clients = {
            name: node.create_client(service_type(command), name)
            for name, command in COMMANDS.items()
            if command.keys and not command.topic
        }
        self._calls: deque[tuple[Any, Any, float]] = deque()
        self._held: dict[str, Any] = {}
        self._sent_at = math.inf  # silent until told a velocity, so as not to fight a joystick
        self.answers = Awaited(stamp_s=math.inf)
        self.refusals: list[str] = []

    def ready(self) -> bool:
        """Whether the controller would hear us."""
        return all(client.service_is_ready() for client in self._clients.values())

    def obey(self, entry: Command) -> None:
        """Pass a scenario's entry on."""
        for command, values in entry.calls(self._held):
            if command.topic == "cmd_vel":
                self._sent_at = -math.inf
            elif command.topic == "body_pose":
                write_pose(message := Pose(), signals.Pose(*values))
                self._poses.publish(message)
            else:
                client, fields = (
                    self._clients[command.name],
                    zip(command.arguments, values, strict=True),
                )
                self._queue(client, client.srv_type.Request(**dict(fields)), entry.time)

    def update(self, time_s: float) -> None:
        """Call this every tick."""
        if self._sent_at == math.inf or 0 <= time_s - self._sent_at < _REPEAT_S:
            return
        self._sent_at = time_s
        write_velocity(self._message, time_s, self._held["set_velocity"])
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
