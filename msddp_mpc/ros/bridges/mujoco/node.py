"""The `mujoco_bridge` node: a simulated robot that is known to the controller only by topics."""

import math
import os
import time
from collections import deque
from pathlib import Path
from typing import Any, get_args

import numpy as np
from nav_msgs.msg import Odometry

from msddp_mpc.errors import InputError
from msddp_mpc.messages.cdr import raw_stamp_s
from msddp_mpc.messages.policy import read_statistics
from msddp_mpc.msg import Policy
from msddp_mpc.quadruped.signals import TICK_S, JointCommand
from msddp_mpc.ros.bridges.mujoco.lockstep import Awaited, Lockstep
from msddp_mpc.ros.bridges.mujoco.measurements import Measurements
from msddp_mpc.ros.bridges.mujoco.pilot import Pilot
from msddp_mpc.ros.bridges.mujoco.plant_topics import PlantTopics
from msddp_mpc.ros.bridges.topics import listen_to_commands
from msddp_mpc.ros.bridges.watchdog import Watchdog
from msddp_mpc.ros.nodes.base import ERROR, STEADY, WARN, BaseNode
from msddp_mpc.ros.nodes.channels import BUS, STREAM
from msddp_mpc.ros.nodes.ground import CloudPublisher
from msddp_mpc.ros.nodes.inputs import FIRST_MESSAGE_S
from msddp_mpc.ros.nodes.names import DELAYED_POLICY, REPORT_FOLDER
from msddp_mpc.ros.nodes.spinning import spin
from msddp_mpc.settings.gaits import load_gaits
from msddp_mpc.sim.plants.plant import Plant, Start
from msddp_mpc.sim.scenarios.scenario import Command, load_scenario
from msddp_mpc.sim.sensors.depth import DepthCamera

_POLICY_LATENESS_S = 0.008  # of simulated time, past which the simulation waits for the MPC
_SHORTEST_TICK_S = 0.9 * TICK_S
_BURST_TICKS = 3  # when catching up
_DISCOVERY_S = 0.2  # for the nodes to find each other, once we have found them all


class MujocoBridge(BaseNode):
    """Steps the plant in real time. It stands still until the nodes of `await_nodes` are up."""

    def __init__(self) -> None:
        super().__init__("mujoco_bridge")
        self._make_plant()
        self._absent = self.fixed("await_nodes", ["low_level"], "Nodes to wait for at the start.")
        self._made_at, self._missed = time.monotonic(), 0
        self._is_ticking, self._cpu_s = False, 0.0
        self._found_at = self._started_at = self._sent_at = math.nan
        motor_loop = self.config.low_level.motor_loop
        self._watchdog = Watchdog(self.robot, motor_loop=motor_loop)
        self._topics = PlantTopics(self)
        stamped = self.fixed("enable_stamped_cmd_vel", False, "Send TwistStamped on cmd_vel.")
        self._viewer = self._open_viewer()
        tell = self._viewer.show if self._viewer else self.get_logger().warning
        self._pilot = Pilot(self, stamped, tell) if self._scenario or self._viewer else None
        self._make_lockstep()
        self._reports = os.environ.get(REPORT_FOLDER) if self._scenario else None
        self._measured = Measurements() if self._reports else None
        self._in_transit: deque[tuple[float, Any]] = deque()
        if self._plant.world.policy_delay:
            self._relay = self.create_publisher(Policy, DELAYED_POLICY, STREAM)
        self.serve("reset", self._reset)
        self._command_input = listen_to_commands(self, self._on_command)
        self.listen(Policy, "policy", self._on_policy, raw=True, required=False, depth=5)
        self.create_timer(TICK_S, self._on_timer, clock=STEADY)

    def _make_plant(self) -> None:
        name = self.fixed("scenario", "", "Scenario to play, by name or file. Empty: none.")
        seed = self.fixed("seed", 0, "Of sensor noise and pushes.", minimum=0, maximum=2**32 - 1)
        start = self.fixed("start", "standing", "The robot's first pose.", choices=get_args(Start))
        self._scenario = load_scenario(name) if name else None
        file = self.fixed("plant", "", "An MJCF file to simulate. Empty: our model of the robot.")
        world, hardware = (
            (self._scenario.world, self._scenario.hardware) if self._scenario else (None, None)
        )
        if self._scenario and self._scenario.start != "standing":
            start = self._scenario.start
        self._plant = Plant(self.robot, world, seed, start, hardware, file or None)
        sensor = self._scenario and self._scenario.depth_sensor
        self._camera = DepthCamera(self._plant, sensor, seed) if sensor else None
        if sensor:
            self._points = CloudPublisher(self, "ground_points", self.robot.base_link, "xyz")
        self._commands = deque(self._scenario.commands if self._scenario else ())
        self._kicks = deque(self._scenario.kicks(seed) if self._scenario else ())
        self._sample_s = 0.0  # the stamp of the last sample that was sent

    def _open_viewer(self) -> Any:
        if not self.fixed("viewer", False, "Open MuJoCo's window."):
            return None
        from msddp_mpc.sim.graphics.viewer import Viewer  # slow to import

        return Viewer(self._plant, list(load_gaits(self.config.gait.file)))

    def _make_lockstep(self) -> None:
        self._period_s = 1 / self.config.mpc.rate_hz
        hardware, odom_age_s = self._plant.hardware, 0.0
        if self._topics.gives_odom:
            odom_age_s = hardware.odom_delay + 1 / hardware.odom_rate_hz
        self._lateness_s = _POLICY_LATENESS_S + odom_age_s
        # The first of a late odom, and so the first policy, cannot come until time has passed.
        self._command, self._odom = Awaited(), Awaited(2 * odom_age_s, stamp_s=-TICK_S)
        before_s = self._period_s + _POLICY_LATENESS_S + TICK_S
        self._policy = Awaited(self._period_s + self._lateness_s, stamp_s=-before_s)
        awaited = [self._command]
        if self.fixed("await_odom", True, "Slow down when the estimate is late."):
            awaited.append(self._odom)
            self.listen(Odometry, "odom", self._on_odom, raw=True, required=False)
        awaits_policy = self.fixed("await_policy", True, "Slow down when the MPC is late.")
        self._waits = self.fixed("wait", True, "False: keep to the wall clock, whatever is late.")
        if awaits_policy:
            awaited += [self._policy, self._pilot.answers] if self._pilot else [self._policy]
            self._lockstep = Lockstep(awaited)
        else:  # catching up would outrun an MPC that is not waited for
            self._lockstep = Lockstep(awaited, catch_up_s=0.02)

    def _on_command(self, stamp_ns: int, command: JointCommand) -> None:
        self._watchdog.feed(command, self._sample_s)
        self._command.arrived(stamp_ns / 10**9)
        if self._measured and abs(self._command.stamp_s - self._sample_s) < 1e-6:
            self._measured.latencies_s.append(time.monotonic() - self._sent_at)
        self._advance()

    def _on_odom(self, serialized: bytes) -> None:
        self._odom.arrived(raw_stamp_s(serialized))
        self._advance()

    def _on_policy(self, message: bytes) -> None:
        stamp_s = raw_stamp_s(message)
        # The rate can be changed while we run.
        interval_s = min(max(stamp_s - self._policy.stamp_s, 0.0), 0.05)
        if self._policy.stamp_s >= 0:
            self._policy.allowance_s = max(interval_s, self._period_s) + self._lateness_s
        self._policy.arrived(stamp_s)
        if self._plant.world.policy_delay:
            self._in_transit.append((self._sample_s + self._plant.world.policy_delay, message))
        if self._measured:
            self._measured.cycle_times_s.append(read_statistics(message)[2])
        self._advance()

    def _on_timer(self) -> None:
        if not self.active:
            return
        if not (self._waits or math.isnan(self._started_at)):
            self._tick_evenly()
        elif not math.isnan(self._started_at):
            self._advance(early_s=TICK_S / 2)  # the timer's jitter must not cost a whole period
        elif self._controller_is_up():
            self._started_at = time.monotonic()
            self._lockstep.start(self._started_at)
            self._timed_tick()

    def _controller_is_up(self) -> bool:
        if math.isnan(self._found_at):
            topic = self.resolve_topic_name("joint_states")
            present = {info.node_name for info in self.get_subscriptions_info_by_topic(topic)}
            self._absent = [name for name in self._absent if name not in present]
            if not self._absent and (self._pilot is None or self._pilot.ready()):
                self._found_at = time.monotonic()
        return time.monotonic() >= self._found_at + _DISCOVERY_S

    def _advance(self, early_s: float = 0.0) -> None:
        """Nodes in this process answer within a tick, which must not start the next."""
        if math.isnan(self._started_at) or self._is_ticking or not self._waits:
            return
        for _ in range(_BURST_TICKS):
            now_s = time.monotonic() + early_s
            if self.finished.done() or not self._lockstep.allows_step(self._sample_s, now_s):
                return
            self._timed_tick()

    def _tick_evenly(self) -> None:
        """A robot's samples are evenly spaced, so one that we sent late does not hurry the next."""
        while (early_s := self._ticked_at + _SHORTEST_TICK_S - time.monotonic()) > 0:
            time.sleep(min(early_s, TICK_S / 10))
            self._command_input.poll()
        self._timed_tick()

    def _timed_tick(self) -> None:
        self._ticked_at = time.monotonic()
        self._is_ticking, self._cpu_s = True, self._cpu_s - time.thread_time()
        self._tick()
        self._is_ticking, self._cpu_s = False, self._cpu_s + time.thread_time()

    def _tick(self) -> None:
        """Publish a sample, then move under the last command while the nodes work on the next."""
        plant = self._plant
        if self._scenario and plant.time > self._scenario.duration - 1e-9:
            self.finish()
            return
        if self._command.stamp_s < self._sample_s - 1e-6 and self.steps:
            self._command_input.poll()
            self._missed += self._command.stamp_s < self._sample_s - 1e-6
        imu, joints = plant.sense()
        if not plant.sample_lost:
            self._sample_s = plant.time
        self._play(plant.time + 1e-9)
        command = self._watchdog.command(plant.time, joints.velocities)
        self._cpu_s += time.thread_time()  # what follows is the work of the nodes in this process
        with BUS:
            if not plant.sample_lost:
                self._sent_at = time.monotonic()
                self._topics.send(round(joints.time * 1e9), imu, joints)
            if self._topics.gives_odom and (odom := plant.odom()):
                self._topics.send_odom(odom)
        self._cpu_s -= time.thread_time()
        self._topics.send_truth(plant.truth())
        if self._camera and (points := self._camera.look()) is not None:
            self._points.send(plant.time, points)
        if self._measured:
            self._measured.truth.add(plant)
        plant.step(command)
        self.steps += 1
        if self._viewer and not self._viewer.update():
            self.finish()

    def _play(self, now_s: float) -> None:
        while self._kicks and self._kicks[0].time <= now_s:
            self._plant.push(np.array(self._kicks.popleft().velocity))
        while self._in_transit and self._in_transit[0][0] <= now_s:
            self._relay.publish(self._in_transit.popleft()[1])
        if self._pilot is None:
            return
        while self._commands and self._commands[0].time <= now_s:
            self._pilot.obey(self._commands.popleft())
        for keys in self._viewer.commands() if self._viewer else ():
            self._pilot.obey(Command.model_construct(time=self._sample_s, **keys))
        self._pilot.update(self._sample_s)

    def _reset(self, _: Any) -> None:
        if self._scenario:
            raise InputError("a scenario is playing")
        self._plant.reset()
        self._policy.arrived(-math.inf)

    def health(self) -> list[tuple[bytes, str]]:
        if self._absent and time.monotonic() > self._made_at + FIRST_MESSAGE_S:
            return [(WARN, f"waiting for {', '.join(self._absent)} (a first start compiles)")]
        if self._watchdog.tripped(self._sample_s) and self._sample_s > 0:
            return [(ERROR, "no joint_command: the motors are damping")]
        return []

    def figures(self) -> dict[str, Any]:
        return {"time_s": round(self._plant.time, 3), "missed_ticks": self._missed}

    def destroy_node(self) -> None:
        if self._reports and self._measured and self.steps:
            self._measured.save(
                Path(self._reports),
                started_at=self._started_at,
                wall_s=self._sent_at - self._started_at + TICK_S,
                simulator_cpu_s=self._cpu_s,
                refusals=self._pilot.refusals if self._pilot else [],
            )
        if self._viewer:
            self._viewer.close()
        super().destroy_node()


if __name__ == "__main__":
    raise SystemExit(spin([MujocoBridge]))
