"""The `mujoco_bridge` node: a simulated robot that is known to the controller only by topics."""

import math
import os
import time
from pathlib import Path
from typing import Any, get_args

from msddp_mpc.errors import InputError
from msddp_mpc.messages.cdr import raw_stamp_s
from msddp_mpc.messages.policy import read_statistics
from msddp_mpc.msg import Policy
from msddp_mpc.quadruped.signals import TICK_S, JointCommand
from msddp_mpc.ros.bridges.mujoco.measurements import Measurements
from msddp_mpc.ros.bridges.mujoco.pacing import Pacer
from msddp_mpc.ros.bridges.mujoco.plant_topics import PlantTopics
from msddp_mpc.ros.bridges.mujoco.playback import Playback
from msddp_mpc.ros.bridges.topics import listen_to_commands
from msddp_mpc.ros.bridges.watchdog import Watchdog
from msddp_mpc.ros.nodes.base import ERROR, WARN, BaseNode
from msddp_mpc.ros.nodes.channels import BUS
from msddp_mpc.ros.nodes.inputs import FIRST_MESSAGE_S
from msddp_mpc.ros.nodes.names import REPORT_FOLDER
from msddp_mpc.settings.gaits import load_gaits
from msddp_mpc.sim.plants.plant import Plant, Start
from msddp_mpc.sim.scenarios.scenario import Scenario, load_scenario
from msddp_mpc.sim.sensors.depth import RangeFinder


class MujocoBridge(BaseNode):
    """Steps the plant when its `Pacer` says so, and publishes what the sensors read."""

    def __init__(self) -> None:
        super().__init__("mujoco_bridge")
        seed = self.fixed("seed", 0, "Of sensor noise and pushes.", minimum=0, maximum=2**32 - 1)
        self._make_plant(seed)
        self._made_at, self._sent_at = time.monotonic(), math.nan
        self._sample_s = 0.0  # the stamp of the last sample that was sent
        self._missed, self._cpu_s = 0, 0.0
        self._watchdog = Watchdog(self.robot, motor_loop=self.config.low_level.motor_loop)
        self._topics, self._viewer = PlantTopics(self, self._finders), self._open_viewer()
        self._video = self._open_video()
        self._playback = Playback(self, self._plant, self._scenario, seed, self._viewer)
        self._reports = os.environ.get(REPORT_FOLDER) if self._scenario else None
        self._measured = Measurements() if self._reports else None
        self.serve("reset", self._reset)
        self._poll = listen_to_commands(self, self._on_command).poll
        self.listen(Policy, "policy", self._on_policy, raw=True, required=False, depth=5)
        hardware, odom_age_s = self._plant.hardware, 0.0
        if self._topics.gives_odom:
            odom_age_s = hardware.odom_delay + 1 / hardware.odom_rate_hz
        self._pacer = Pacer(self, self._tick, self._poll, self._playback.pilot, odom_age_s)

    def _make_plant(self, seed: int) -> None:
        name = self.fixed("scenario", "", "Scenario to play, by name or file. Empty: none.")
        start = self.fixed("start", "standing", "The robot's first pose.", choices=get_args(Start))
        file = self.fixed("plant", "", "An MJCF file to simulate. Empty: our model of the robot.")
        scene = self.fixed("scene", "", "Scenery to walk in, by name or MJCF file.")
        is_endless = self.fixed("endless", False, "Go on after the scenario's duration.")
        self._scenario = scenario = load_scenario(name) if name else None
        played = (scenario or Scenario(duration=1, endless=True)).changed(scene, is_endless)
        self._ends_at_s, self._is_endless = played.duration - 1e-9, played.endless
        start = start if played.start == "standing" else played.start
        self._plant = Plant(self.robot, played.world, seed, start, played.hardware, file or None)
        self._finders = [RangeFinder(self._plant, each, seed) for each in played.range_sensors]

    def _open_video(self) -> Any:
        if not (path := self.fixed("video", "", "A new .gif or .mp4 to render the run into.")):
            return None
        from msddp_mpc.sim.graphics.video import Video  # slow to import

        return Video(self._plant, path)

    def _open_viewer(self) -> Any:
        if not self.fixed("viewer", False, "Open MuJoCo's window."):
            return None
        from msddp_mpc.sim.graphics.viewer import Viewer  # slow to import

        return Viewer(self._plant, list(load_gaits(self.config.gait.file)))

    @property
    def _is_playing(self) -> bool:
        """Whether the scenario's duration, which is what is measured, has yet to end."""
        return self._plant.time < self._ends_at_s

    def _on_command(self, stamp_ns: int, command: JointCommand) -> None:
        self._watchdog.feed(command, self._sample_s)
        if self._measured and self._is_playing and abs(stamp_ns / 10**9 - self._sample_s) < 1e-6:
            self._measured.latencies_s.append(time.monotonic() - self._sent_at)
        self._pacer.command_arrived(stamp_ns / 10**9)

    def _on_policy(self, serialized: bytes) -> None:
        self._playback.delay_policy(serialized, self._sample_s)
        if self._measured and self._is_playing:
            self._measured.cycle_times_s.append(read_statistics(serialized)[2])
        self._pacer.policy_arrived(raw_stamp_s(serialized))

    def _tick(self) -> float:
        """Publish a sample, then move under the last command while the nodes work on the next."""
        plant = self._plant
        if not (self._is_endless or self._is_playing):
            self.finish()
            return self._sample_s
        self._cpu_s -= time.thread_time()
        if self.steps and not self._pacer.is_answered:
            self._poll()
            self._missed += not self._pacer.is_answered
        imu, joints = plant.sense()
        if not plant.sample_lost:
            self._sample_s = plant.time
        self._playback.play(self._sample_s)
        command = self._watchdog.command(plant.time, joints.velocities)
        self._cpu_s += time.thread_time()  # what follows is the work of the nodes in this process
        with BUS:
            if not plant.sample_lost:
                self._sent_at = time.monotonic() if self._is_playing else self._sent_at
                self._topics.send(round(joints.time * 1e9), imu, joints)
            if self._topics.gives_odom and (odom := plant.odom()):
                self._topics.send_odom(odom)
        self._cpu_s -= time.thread_time()
        self._topics.send_truth(plant.truth())
        self._topics.send_clouds()
        if self._measured and self._is_playing:
            self._measured.truth.add(plant)
        plant.step(command)
        self.steps += 1
        if self._video:
            self._video.update()
        if self._viewer and not self._viewer.update():
            self.finish()
        self._cpu_s += time.thread_time()
        return self._sample_s

    def _reset(self, _: Any) -> None:
        if self._scenario:
            raise InputError("a scenario is playing")
        self._plant.reset()
        self._pacer.reset()

    def health(self) -> list[tuple[bytes, str]]:
        if self._pacer.absent and time.monotonic() > self._made_at + FIRST_MESSAGE_S:
            return [(WARN, f"waiting for {', '.join(self._pacer.absent)} (a first start compiles)")]
        if self._watchdog.tripped(self._sample_s) and self._sample_s > 0:
            return [(ERROR, "no joint_command: the motors are damping")]
        return []

    def figures(self) -> dict[str, Any]:
        return {"time_s": round(self._plant.time, 3), "missed_ticks": self._missed}

    def destroy_node(self) -> None:
        if self._reports and self._measured and self.steps:
            self._measured.save(
                Path(self._reports),
                started_at=self._pacer.started_at,
                wall_s=self._sent_at - self._pacer.started_at + TICK_S,
                simulator_cpu_s=self._cpu_s,
                refusals=self._playback.pilot.refusals if self._playback.pilot else [],
            )
        for graphics in filter(None, (self._viewer, self._video)):
            graphics.close()
        super().destroy_node()
