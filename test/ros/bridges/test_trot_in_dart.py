"""The nodes of `simulator:=gazebo`, with Gazebo's physics engine behind Gazebo's topics."""

import time

import numpy as np
import pytest

pytest.importorskip("dartpy")
pytest.importorskip("rclpy")

from dart_gazebo import FakeGazebo
from harness import NEWEST

from msddp_mpc.control.config import Config
from msddp_mpc.control.safety import tilt_rad
from msddp_mpc.messages.raw import raw_stamp_s
from msddp_mpc.msg import Policy
from msddp_mpc.ros.launching import graph


class Session:
    """Slows the simulation when answers are late, so that a busy computer changes nothing."""

    def __init__(self, domain, robot):
        self._executor = domain.executor
        self.gazebo = FakeGazebo(domain, robot, "dog")
        nodes = graph.ros2_control_nodes(Config(), {"use_sim_time": True})
        self.probe = domain.robot(*nodes, namespace="dog")
        self._policy_stamp, self.patience_s = -np.inf, 0.5
        self.probe.node.create_subscription(Policy, "policy", self._on_policy, NEWEST, raw=True)
        self.probe.wait(lambda: all(self.probe.status(x.name)[0] for x in nodes), "every node")

    def _on_policy(self, serialized):
        self._policy_stamp = raw_stamp_s(serialized)

    def tick(self):
        answers, deadline = self.gazebo.answers, time.monotonic() + self.patience_s
        self.gazebo.tick()
        while time.monotonic() < deadline and (
            self.gazebo.answers == answers or self._policy_stamp < self.gazebo.time - 0.029
        ):
            self._executor.spin_once(timeout_sec=0.02)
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
    session.run_for(1.0)
    trot = session.run_for(1.28)
    assert np.mean([body.linear_velocity_body[0] for body in trot]) == pytest.approx(0.5, abs=0.1)
    assert min(body.position_world[2] for body in trot) > 0.8 * cheetah.stand_height
    assert max(tilt_rad(body.quaternion_xyzw) for body in trot) < 0.15

    probe.kill("low_level")
    session.patience_s = 0.1  # nothing answers until the watchdog trips
    sinking = session.run_for(0.03 + 0.5)
    assert sinking[-1].position_world[2] < 0.6 * cheetah.stand_height
    probe.wait_for_problem("ros2_control_bridge", "the motors are damping")
