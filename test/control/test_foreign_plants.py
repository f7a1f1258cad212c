"""A seeded part of test/checks/check_foreign_plants.py, and robots that are slow, heavy or soft."""

import foreign
import pytest
from control_helpers import succeed

from msddp_mpc.control.config import Config
from msddp_mpc.robot import load_robot
from msddp_mpc.sim.loop import Simulation, run


@pytest.mark.parametrize("task", ["trot 3", "run_jump"])
@pytest.mark.parametrize("plant", ["gym go2", "gym cheetah", "pybullet cheetah", "pybullet a1"])
def test_it_runs_and_jumps_on_plants_that_we_did_not_write(plant, task):
    succeed(foreign.simulation(plant, task, seed=1))


@pytest.mark.parametrize("changes", [{}, foreign.MOTOR_LOOP], ids=["torques", "motor loop"])
@pytest.mark.parametrize("task", ["trot 2", "run_jump"])
def test_a_go2_with_every_flaw_at_once(task, changes):
    succeed(foreign.simulation("gym go2", task, 1, changes, **foreign.FLAWED))


@pytest.mark.parametrize("plant", ["ours", "gym go2"])
@pytest.mark.parametrize(("latency", "changes"), [(0.015, {}), (0.025, foreign.MOTOR_LOOP)])
def test_the_trot_holds_with_a_latency_that_it_is_not_told(plant, latency, changes):
    succeed(foreign.simulation(plant, "trot 1", 0, changes, hardware={"latency": latency}))


@pytest.mark.parametrize("plant", ["ours", "gym go2"])
def test_the_trot_holds_on_slow_and_late_odometry(plant):
    hardware, modes = {"odom_rate_hz": 30, "odom_delay": 0.03}, []
    running = foreign.simulation(
        plant, "trot 1", 0, {"estimator.source": "odom"}, hardware=hardware
    )
    truth = succeed(running, lambda s, _: modes.append(s.controller.mode)).trace.truth
    assert set(modes[100:]) == {"active"}
    assert abs(truth.roll_pitch_yaw()[:, :2]).max() < 0.1


def test_the_trot_holds_on_soft_ground():
    succeed(foreign.simulation("ours", "trot 1", world={"sinkage": 0.01}))


def heavy_feet(tmp_path, task):
    links = '{"*_foot": {mass: 0.9, inertia: [0.001, 0.001, 0.001]}}'
    (tmp_path / "heavy.yaml").write_text(f"urdf: mini_cheetah\nlinks: {links}")
    return Simulation(foreign.scenario(task), load_robot(tmp_path / "heavy.yaml"), Config())


def damped_and_soft(_, task):
    return foreign.simulation("soft go2", task)


@pytest.mark.parametrize("make", [heavy_feet, damped_and_soft])
def test_a_sluggish_robot_trots_and_goes_slower_when_it_cannot_keep_up(make, tmp_path):
    succeed(make(tmp_path, "trot 1"))
    report = run(make(tmp_path, "trot 3.5"), stop_at_fall=True).report
    assert not report.fell and 1.0 < report.end.reached[0] < 3.0
