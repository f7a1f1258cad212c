"""The nodes of `simulator:=gazebo`, with Gazebo's physics engine behind Gazebo's topics."""

import time

import numpy as np
import pytest

pytest.importorskip("dartpy")
pytest.importorskip("rclpy")

from dart_gazebo import FakeGazebo
from harness import NEWEST

from msddp_mpc.messages.cdr import raw_stamp_s
from msddp_mpc.msg import Policy
from msddp_mpc.quadruped.safety import tilt_rad
from msddp_mpc.ros.launching import gazebo, graph
from msddp_mpc.settings.config import Config


class Session:
    """Slows the simulation when answers are late, so that a busy computer changes nothing."""

    def __init__(self, domain, robot):
        self._executor = domain.executor
        self.gazebo = FakeGazebo(domain, robot, "dog")
        common = {"use_sim_time": True, "robot": gazebo.robot_file(robot, domain.folder)}
        nodes = graph.driver_nodes("ros2_control", Config(), common)
        self.probe, self.unanswered = (
            domain.robot(*graph.share_a_process(nodes), namespace="dog"),
            0,
        )
        self._policy_stamp, self.patience_s = -np.inf, 0.5
        self.probe.node.create_subscription(Policy, "policy", self._on_policy, NEWEST, raw=True)
        self.probe.wait(lambda: all(self.probe.status(x.name)[0] for x in nodes), "every node")

    def _on_policy(self, serialized):
        self._policy_stamp = raw_stamp_s(serialized)

    def tick(self):
        answers, deadline = self.gazebo.answers, time.monotonic() + self.patience_s
        self.gazebo.tick()
        answers -= self.gazebo.is_repeat
        while time.monotonic() < deadline and (
            self.gazebo.answers == answers or self._policy_stamp < self.gazebo.time - 0.029
        ):
            self._executor.spin_once(timeout_sec=0.02)
        self.unanswered += self.gazebo.answers == answers
        return self.gazebo.body

    def run_for(self, duration_s):
        return [self.tick() for _ in range(round(duration_s / 0.002))]

    def run_until(self, condition, what):
        self.probe.wait(lambda: self.run_for(0.05) and condition(), what)


def test_the_robot_stands_up_trots_and_sinks_when_its_controller_dies(domain, cheetah):
    session = Session(domain, cheetah)
    probe = session.probe
    session.run_until(lambda: probe.status("ros2_control_bridge")[0] == "ok", "the bridge")
    session.run_until(lambda: probe.mode, "the mode")
    lying = session.run_for(0.3)[-1]
    assert probe.mode == "passive"
    assert lying.position_world[2] < 0.4 * cheetah.stand_height

    assert probe.call("stand_up").success
    session.run_until(lambda: probe.mode == "active", "the MPC take over")
    probe.drive(0.5)
    session.unanswered, session.patience_s, logged = 0, 5.0, len(probe.log)
    session.run_for(1.0)
    trot = session.run_for(1.28)
    assert np.mean([body.linear_velocity_body[0] for body in trot]) == pytest.approx(0.5, abs=0.1)
    assert min(body.position_world[2] for body in trot) > 0.8 * cheetah.stand_height
    assert max(tilt_rad(body.quaternion_xyzw) for body in trot) < 0.15

    assert session.unanswered == 0

    for _ in range(8):  # a fiftieth of real time, at which policies are a second apart
        session.run_for(0.004)
        paused_until = time.monotonic() + 0.2
        probe.wait(lambda until=paused_until: time.monotonic() > until, "time pass")
    assert "WARN" not in probe.log[logged:]

    probe.kill("onboard")
    probe.wait(lambda: "damping the motors" in probe.log, "the guardian")
    session.patience_s = 0.002
    sinking = session.run_for(0.6)
    assert sinking[-1].position_world[2] < 0.6 * cheetah.stand_height
