"""A seeded part of test/checks/check_foreign_plants.py, and robots that are slow, heavy or soft."""

import foreign
import numpy as np
import pytest
import urdfs
from control_helpers import succeed

from msddp_mpc.control import Controller
from msddp_mpc.quadruped.signals import JointCommand
from msddp_mpc.robot import load_robot
from msddp_mpc.sim.loop import run
from msddp_mpc.sim.plants.plant import Plant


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


@pytest.mark.parametrize("plant", ["heavy feet", "soft go2"])
def test_a_sluggish_robot_trots_and_goes_slower_when_it_cannot_keep_up(plant):
    succeed(foreign.simulation(plant, "trot 1"))
    report = run(foreign.simulation(plant, "trot 3.5"), stop_at_fall=True).report
    assert not report.fell and 1.0 < report.end.reached[0] < 3.0


def test_a_sprawled_robot_folds_its_legs_and_stands_up_at_200_hz():
    robot = load_robot(urdfs.public("go2"))
    plant = Plant(robot, start="lying", file=foreign.gym_model("go2"))
    controller, start = Controller(robot, {"low_level.motor_loop": True}), robot.rest_angles
    sprawled, loop = np.tile([0.0, -0.3, -1.1], 4), np.ones((5, 12)) * [[0], [0], [0], [30], [1]]
    for share in np.linspace(0, 1.5, 600).clip(0, 1):
        loop[1] = start + share * (sprawled - start)
        plant.step(JointCommand(0.0, np.zeros(12), np.zeros(4), loop.copy()))
    controller.set_velocity(0.5, 0.0, 0.0)
    for tick in range(2500):
        if tick % 5 in (0, 2):
            imu, joints = plant.sense()
            sensed = (imu.quaternion_xyzw, imu.angular_velocity_body, imu.acceleration_body)
            command = controller.step(imu.time, *sensed, joints.positions, joints.velocities)
        if tick == 100:
            controller.stand_up()
        plant.step(command)
    assert controller.mode == "active"
    assert plant.truth().linear_velocity_body[0] == pytest.approx(0.5, abs=0.15)
