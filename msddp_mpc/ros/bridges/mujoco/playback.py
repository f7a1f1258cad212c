"""Plays a scenario's pushes, commands and policy delay, and the keys pressed in the viewer."""

from collections import deque
from typing import Any

import numpy as np

from msddp_mpc.msg import Policy
from msddp_mpc.ros.bridges.mujoco.pilot import Pilot
from msddp_mpc.ros.nodes.base import BaseNode
from msddp_mpc.ros.nodes.channels import STREAM
from msddp_mpc.ros.nodes.names import DELAYED_POLICY
from msddp_mpc.sim.plants.plant import Plant
from msddp_mpc.sim.scenarios.scenario import Command, Scenario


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
