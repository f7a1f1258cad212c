"""The public class, used as docs/python.md says."""

import numpy as np
import pytest
from control_helpers import cheetah

from msddp_mpc.control import Controller
from msddp_mpc.robot import load_robot
from msddp_mpc.sim.plants.plant import Plant

MOTOR_LOOP = {"low_level.motor_loop": True}


def sample(plant):
    imu, joints = plant.sense()
    sensed = (imu.quaternion_xyzw, imu.angular_velocity_body, imu.acceleration_body)
    return plant.time, *sensed, joints.positions, joints.velocities


def drive(controller, plant, seconds):
    """Each command acts at once. Returns the samples, each with its command."""
    steps = []
    for _ in range(round(seconds / 0.002)):
        steps.append((now := sample(plant), controller.step(*now)))
        plant.step(steps[-1][1])
    return steps


@pytest.mark.parametrize("config", [None, MOTOR_LOOP])
def test_from_lying_to_a_trot_a_jump_and_back(config):
    controller, plant = Controller("mini_cheetah", config), Plant(cheetah(), start="lying")
    assert controller.joint_names == cheetah().joint_names
    drive(controller, plant, 0.1)
    assert controller.mode == "passive"
    controller.stand_up()
    controller.set_gait("trot")
    controller.set_velocity(0.5, 0, 0)
    drive(controller, plant, 3.0)
    assert controller.mode == "active"
    assert plant.truth().linear_velocity_body[0] == pytest.approx(0.5, abs=0.15)
    assert controller.jump(0.3) == 0.3
    assert (
        max(drive(controller, plant, 0.01) and plant.truth().position_world[2] for _ in range(120))
        > 0.4
    )
    controller.lie_down()
    drive(controller, plant, 2.5)
    assert controller.mode == "passive" and plant.truth().position_world[2] < 0.1
    controller.stop()
    with pytest.raises(ValueError, match="released first"):
        controller.stand_up()
    controller.release()
    assert controller.mode == "passive"


def test_the_same_inputs_give_the_same_outputs_even_in_arrays_that_are_written_over(tmp_path):
    (tmp_path / "c.yaml").write_text("mpc: {rate_hz: 100}\ngait: {name: trot}")
    first = Controller(cheetah(), {"mpc.rate_hz": 100, "gait": {"name": "trot"}}, standing=True)
    second = Controller(config=tmp_path / "c.yaml", standing=True)
    buffers = [np.zeros(size) for size in (4, 3, 3, 12, 12)]
    for (time, *arrays), command in drive(first, Plant(cheetah()), 0.6):
        for buffer, array in zip(buffers, arrays, strict=True):
            buffer[:] = array
        again = second.step(time, *buffers)
        assert np.array_equal(again.torques, command.torques)
        again.torques[:] = again.contacts[:] = np.nan


@pytest.mark.parametrize("config", [{}, MOTOR_LOOP])
def test_torques_are_the_whole_of_the_motors_law_and_all_is_within_limits(config):
    robot, controller = (
        cheetah(),
        Controller(config={**config, "safety.torque_ratio": 0.7}, standing=True),
    )
    controller.set_velocity(2, 0, 0)
    steps = drive(controller, Plant(robot), 2.0)
    for (*_, angles, speeds), c in steps:
        pull = c.stiffness * (c.positions - angles) + c.damping * (c.velocities - speeds)
        assert c.torques == pytest.approx(c.feedforward + pull, abs=1e-6)
        assert np.all(np.abs([c.torques, c.feedforward]) <= 0.7 * robot.torque_limits)
        assert np.all(np.abs(c.velocities) <= robot.speed_limits)
        assert np.all((robot.lower_limits <= c.positions) & (c.positions <= robot.upper_limits))
    assert all(command.damping.any() == bool(config) for _, command in steps)


def test_with_the_motor_loop_a_stopped_robot_sinks_and_does_not_drop():
    def fastest_fall(config):
        controller, plant = Controller(config=config, standing=True), Plant(cheetah())
        drive(controller, plant, 0.3)
        controller.stop()
        return -min(
            drive(controller, plant, 0.01) and plant.truth().linear_velocity_body[2]
            for _ in range(80)
        )

    assert fastest_fall(MOTOR_LOOP) < 0.7 < fastest_fall(None)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: Controller(3), "robot is 3"),
        (lambda: Controller(config=3), "config is 3"),
        (lambda: Controller(config={"mpc.rate": 100}), "did you mean 'mpc.rate_hz'"),
        (lambda: Controller(config={"estimator.source": "odom"}), "only 'sensors'"),
        (lambda: Controller().set_gait("trott"), "did you mean 'trot'"),
        (lambda: Controller().step(0, [0, 0, 1], 0, 0, 0, 0), "quaternion_xyzw has 3 values"),
        (lambda: Controller().step("now", 0, 0, 0, 0, 0), "time is 'now'"),
    ],
)
def test_mistakes_are_named(act, message):
    with pytest.raises(ValueError, match=message):
        act()


def test_a_jump_that_the_knees_cannot_make_is_shortened_or_refused(tmp_path, caplog):
    joints = '{"*_knee_joint": {effort: 26, velocity: 15.7, armature: 0.009}}'
    (tmp_path / "slow.yaml").write_text(f"urdf: mini_cheetah\njoints: {joints}")
    robot = load_robot(tmp_path / "slow.yaml")
    controller, plant = Controller(robot, standing=True), Plant(robot)
    drive(controller, plant, 0.3)
    flight_s = controller.jump(0.6)
    assert 0.3 < flight_s < 0.45 and f"shortened to {flight_s:g} s" in caplog.text
    touches = [drive(controller, plant, 0.002) and plant.touches() for _ in range(800)]
    assert 0.002 * sum(not feet.any() for feet, _ in touches) == pytest.approx(flight_s, abs=0.03)
    assert not any(other for _, other in touches) and controller.mode == "active"
    with pytest.raises(ValueError, match=r"knees allow is 0\.00 s"):
        Controller(config={"safety.torque_ratio": 0.2}).jump(0.2)
