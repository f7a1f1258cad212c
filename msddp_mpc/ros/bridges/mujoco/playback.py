"""Plays a scenario's pushes, commands and policy delay, and the keys pressed in the viewer."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose, Twist, TwistStamped

from msddp_mpc.messages.convert import write_pose, write_velocity
from msddp_mpc.msg import Policy
from msddp_mpc.quadruped import signals
from msddp_mpc.quadruped.commands import COMMANDS
from msddp_mpc.ros.bridges.mujoco.lockstep import Awaited
from msddp_mpc.ros.nodes.base import BaseNode, service_type
from msddp_mpc.ros.nodes.channels import STREAM
from msddp_mpc.ros.nodes.names import DELAYED_POLICY
from msddp_mpc.sim.plants.plant import Plant
from msddp_mpc.sim.scenarios.scenario import Command, Scenario

_REPEAT_S, _STOP_S = 0.0199, 0.2
_ANSWER_S = 0.2  # DDS drops an answer to a client that the server has not yet discovered


class Playback:
    """Makes each event happen at its simulated time. Scenario and viewer are both optional."""

    def __init__(
        self, node: BaseNode, plant: Plant, scenario: Scenario | None, seed: int, viewer: Any
    ) -> None:
        self._plant, self._viewer = plant, viewer
        self._commands = deque(scenario.commands if scenario else ())
        self._kicks = deque(scenario.kicks(seed) if scenario else ())
        stamped = node.fixed("enable_stamped_cmd_vel", False, "Send TwistStamped on cmd_vel.")
        tell = viewer.show if viewer else node.get_logger().warning
        self.pilot = Pilot(node, stamped, tell) if scenario or viewer else None
        self._in_transit: deque[tuple[float, bytes]] = deque()
        if plant.world.policy_delay:
            self._relay = node.create_publisher(Policy, DELAYED_POLICY, STREAM)

    def delay_policy(self, serialized: bytes, sample_s: float) -> None:
        """Queue a policy to be published again later, if the world has a `policy_delay`."""
        if delay_s := self._plant.world.policy_delay:
            self._in_transit.append((sample_s + delay_s, serialized))

    def play(self, sample_s: float) -> None:
        """Do what is due by the plant's time. Commands are stamped `sample_s`."""
        now_s = self._plant.time + 1e-9
        while self._kicks and self._kicks[0].time <= now_s:
            self._plant.push(np.array(self._kicks.popleft().velocity))
        while self._in_transit and self._in_transit[0][0] <= now_s:
            self._relay.publish(self._in_transit.popleft()[1])
        if self.pilot is None:
            return
        while self._commands and self._commands[0].time <= now_s:
            self.pilot.obey(self._commands.popleft())
        for keys in self._viewer.commands() if self._viewer else ():
            self.pilot.obey(Command.model_construct(time=sample_s, **keys))
        self.pilot.update(sample_s)


class Pilot:
    """Gives commands as a user would: repeats `cmd_vel`, sends poses, calls services in turn."""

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
        self._sent_at = math.inf  # silent unless told to move, so as not to fight a joystick
        self._told_at = self._unanswered_since = 0.0
        self.answers = Awaited(stamp_s=math.inf)
        self.refusals: list[str] = []

    def ready(self) -> bool:
        """Whether the controller would hear us."""
        return all(client.service_is_ready() for client in self._clients.values())

    def obey(self, entry: Command) -> None:
        """Pass a scenario's entry on."""
        for command, values in entry.calls(self._held):
            if command.topic == "cmd_vel":
                self._sent_at, self._told_at = -math.inf, entry.time
            elif command.topic == "body_pose":
                write_pose(message := Pose(), signals.Pose(*values))
                self._poses.publish(message)
            else:
                fields = dict(zip(command.arguments, values, strict=True))
                self._queue(self._clients[command.name], fields, entry.time)

    def update(self, time_s: float) -> None:
        """Call this every tick."""
        self._unanswered_since = min(self._unanswered_since, time_s)
        if self._calls and time_s - self._unanswered_since > _ANSWER_S:
            self._calls.popleft()
            self._call_next()
        if self._sent_at == math.inf or 0 <= time_s - self._sent_at < _REPEAT_S:
            return
        has_stopped = not any(self._held["set_velocity"]) and time_s > self._told_at + _STOP_S
        self._sent_at = math.inf if has_stopped else time_s
        write_velocity(self._message, time_s, self._held["set_velocity"])
        self._publisher.publish(self._message)

    def _queue(self, client: Any, fields: dict[str, Any], time_s: float) -> None:
        if not client.service_is_ready():
            self._refuse(time_s, f"nothing serves {client.srv_name}")
            return
        self._calls.append((client, client.srv_type.Request(**fields), time_s))
        if len(self._calls) == 1:
            self._call_next()

    def _call_next(self) -> None:
        self.answers.arrived(-math.inf if self._calls else math.inf)
        self._unanswered_since = math.inf  # until the next tick
        if self._calls:
            client, request, _ = call = self._calls[0]
            client.call_async(request).add_done_callback(partial(self._on_answer, call))

    def _on_answer(self, call: tuple[Any, Any, float], future: Any) -> None:
        if not future.result().success:
            self._refuse(call[-1], future.result().message)
        if self._calls and self._calls[0] is call:
            self._calls.popleft()
            self._call_next()

    def _refuse(self, time_s: float, reason: str) -> None:
        self.refusals.append(f"the command at {time_s:g} s was refused: {reason}")
        self._tell(self.refusals[-1])
