"""Times the simulator's ticks by the wall clock and by the controller's answers."""

import math
import time
from collections.abc import Callable

from nav_msgs.msg import Odometry

from msddp_mpc.messages.cdr import raw_stamp_s
from msddp_mpc.quadruped.signals import TICK_S
from msddp_mpc.ros.bridges.mujoco.lockstep import Awaited, Lockstep
from msddp_mpc.ros.bridges.mujoco.playback import Pilot
from msddp_mpc.ros.nodes.base import STEADY, BaseNode
from msddp_mpc.ros.nodes.channels import BUS

_POLICY_LATENESS_S = 0.008  # of simulated time, past which the simulation waits for the MPC
_SHORTEST_TICK_S = 0.9 * TICK_S
_BURST_TICKS = 3  # when catching up
_DISCOVERY_S = 0.2  # for the nodes to find each other, once we have found them all


class Pacer:
    """Calls `tick`, which returns the stamp of the last sample sent, once `await_nodes` are up.

    `poll` takes in waiting commands. `odom_age_s` is how old a simulated `odom` can be.
    """

    def __init__(
        self,
        node: BaseNode,
        tick: Callable[[], float],
        poll: Callable[[], None],
        pilot: Pilot | None,
        odom_age_s: float,
    ) -> None:
        self._node, self._tick, self._poll, self._pilot = node, tick, poll, pilot
        self.absent = node.fixed("await_nodes", ["low_level"], "Nodes to wait for at the start.")
        self._waits = node.fixed("wait", True, "False: keep to the wall clock, whatever is late.")
        self._found_at = self.started_at = self._ticked_at = math.nan
        self._sample_s, self._is_ticking = 0.0, False
        self._period_s = 1 / node.config.mpc.rate_hz
        self._lateness_s = _POLICY_LATENESS_S + odom_age_s
        # A delayed odom, and so the first policy, cannot come until some time has passed.
        self._command, self._odom = Awaited(), Awaited(2 * odom_age_s, stamp_s=-TICK_S)
        before_s = self._period_s + _POLICY_LATENESS_S + TICK_S
        self._policy = Awaited(self._period_s + self._lateness_s, stamp_s=-before_s)
        awaited = [self._command]
        if node.fixed("await_odom", True, "Slow down when the estimate is late."):
            awaited.append(self._odom)
            node.listen(Odometry, "odom", self._on_odom, raw=True, required=False)
        if node.fixed("await_policy", True, "Slow down when the MPC is late."):
            self._lockstep = Lockstep([*awaited, self._policy, *([pilot.answers] if pilot else [])])
        else:  # catching up would outrun an MPC that is not waited for
            self._lockstep = Lockstep(awaited, catch_up_s=0.02)
        node.create_timer(TICK_S, self._on_timer, clock=STEADY)

    @property
    def is_answered(self) -> bool:
        """Whether the command for the last tick's sample has come."""
        return self._command.stamp_s >= self._sample_s - 1e-6

    def command_arrived(self, stamp_s: float) -> None:
        self._command.arrived(stamp_s)
        self._advance()

    def policy_arrived(self, stamp_s: float) -> None:
        if self._policy.stamp_s >= 0:  # the MPC's rate can be changed while we run
            interval_s = min(stamp_s - self._policy.stamp_s, 0.05)
            self._policy.allowance_s = max(interval_s, self._period_s) + self._lateness_s
        self._policy.arrived(stamp_s)
        self._advance()

    def reset(self) -> None:
        """Wait for a new policy, since simulated time has gone back to zero."""
        self._policy.arrived(-math.inf)

    def _on_odom(self, serialized: bytes) -> None:
        self._odom.arrived(raw_stamp_s(serialized))
        self._advance()

    def _on_timer(self) -> None:
        if not self._node.active:
            return
        if math.isnan(self.started_at):
            if self._controller_is_up():
                BUS.check()  # its timer may be late, and a recorder must get the first sample
                self.started_at = time.monotonic()
                self._lockstep.start(self.started_at)
                self._run_tick()
        elif self._waits:
            self._advance(early_s=TICK_S / 2)  # the timer's jitter must not cost a whole period
        else:
            self._tick_evenly()

    def _controller_is_up(self) -> bool:
        if math.isnan(self._found_at):
            topic = self._node.resolve_topic_name("joint_states")
            present = {info.node_name for info in self._node.get_subscriptions_info_by_topic(topic)}
            self.absent = [name for name in self.absent if name not in present]
            if not self.absent and (self._pilot is None or self._pilot.ready()):
                self._found_at = time.monotonic()
        return time.monotonic() >= self._found_at + _DISCOVERY_S

    def _advance(self, early_s: float = 0.0) -> None:
        """Run the ticks that are due, unless called by a node that answers within a tick."""
        if math.isnan(self.started_at) or self._is_ticking or not self._waits:
            return
        for _ in range(_BURST_TICKS):
            now_s = time.monotonic() + early_s
            if self._node.finished.done() or not self._lockstep.allows_step(self._sample_s, now_s):
                return
            self._run_tick()

    def _tick_evenly(self) -> None:
        """Keep ticks evenly spaced, as a robot does: a late one does not hurry the next."""
        while (early_s := self._ticked_at + _SHORTEST_TICK_S - time.monotonic()) > 0:
            time.sleep(min(early_s, TICK_S / 10))
            self._poll()
        self._run_tick()

    def _run_tick(self) -> None:
        self._ticked_at, self._is_ticking = time.monotonic(), True
        self._sample_s = self._tick()
        self._is_ticking = False
