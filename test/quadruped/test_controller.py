"""The public class, used as docs/python.md says."""

import copy
import inspect
import pickle

import numpy as np
import pytest
from control_helpers import cheetah, start, tick_until, trot

from msddp_mpc.control import Controller, InputError, JointCommand
from msddp_mpc.paths import data_path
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


@pytest.mark.parametrize("model", ["hkd", "whole_body"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))])
def test_a_copy_in_mid_trot_gives_the_same_commands_for_a_second(tmp_path, model, clone):
    (tmp_path / "g.yaml").write_text(
        data_path("config/gaits.yaml").read_text().replace("\ntrot:", "\nmine:")
    )
    config = {"mpc.model": model, "gait.file": str(tmp_path / "g.yaml"), **MOTOR_LOOP}
    controller, plant = Controller(cheetah(), config, standing=True), Plant(cheetah())
    controller.set_gait("mine")
    controller.set_velocity(1.0, 0.2, 0.5)
    controller.configure({"weights.roll": 150, "low_level.feedback_scale": 0.9})
    drive(controller, plant, 1.234)
    (tmp_path / "g.yaml").unlink()
    twin = clone(controller)
    assert twin.plan.costs == controller.plan.costs and twin.state.time == controller.state.time
    for now, command in drive(controller, plant, 1.0):
        assert np.array_equal(twin.step(*now).motor_loop, command.motor_loop)
    twin.stop()
    assert (twin.mode, controller.mode) == ("stopped", "active")


@pytest.mark.parametrize("model", ["hkd", "whole_body"])
def test_state_and_plan_show_the_truth_and_what_then_happens(model):
    robot = cheetah()
    controller, plant = Controller(robot, {"mpc.model": model}, standing=True), Plant(robot)
    assert (controller.state, controller.plan, controller.warnings) == (None, None, {})
    controller.set_velocity(0.8, 0, 0.3)
    drive(controller, plant, 1.502)
    state, plan, truth = controller.state, controller.plan, plant.truth()
    for name, error in {
        "position_world": 0.03,
        "quaternion_xyzw": 0.01,
        "linear_velocity_body": 0.1,
    }.items():
        assert getattr(state, name) == pytest.approx(getattr(truth, name), abs=error)
    assert plan.times[[0, 1, 10, -1]] == pytest.approx(state.time + np.array([0, 0.01, 0.1, 0.5]))
    assert plan.position_world[0] == pytest.approx(state.position_world, abs=0.01)
    assert np.gradient(plan.position_world, plan.times, axis=0)[1:-1] == pytest.approx(
        plan.velocity_world[1:-1], abs=0.05
    )
    assert plan.feet_world[plan.contacts][:, 2] == pytest.approx(robot.foot_radius, abs=0.015)
    assert np.abs(plan.forces_world[~plan.contacts]).max() < 1e-9
    assert plan.forces_world[..., 2].sum(axis=1).mean() == pytest.approx(robot.mass * 9.81, rel=0.1)
    state.position_world[:] = plan.position_world[:20] = np.nan  # these are the reader's own
    drive(controller, plant, plan.times[-5] - plan.times[0])
    assert plan.position_world[-5] == pytest.approx(controller.state.position_world, abs=0.03)
    assert plan.rpy[-5, 2] == pytest.approx(
        2 * np.arcsin(plant.truth().quaternion_xyzw[2]), abs=0.05
    )


@pytest.mark.parametrize("model", ["hkd", "whole_body"])
def test_the_costs_of_the_residuals_add_up_to_the_solvers_own(model):
    simulation = tick_until(start(2, trot(1, 0.5), changes={"mpc.model": model}), 1.002)
    costs = simulation.controller.plan.costs
    constraints = {"friction_cone", "torque_limits", "joint_limits", "leg_clearances", "touchdown"}
    total = sum(cost for name, cost in costs.items() if name not in constraints)
    assert total == pytest.approx(simulation.controller.policy.cost) and min(costs.values()) >= 0


@pytest.mark.parametrize("name", ["crossing", "strain", "abduction"])
def test_each_weight_of_the_legs_has_its_cost(name):
    def cost(weight):
        commands = trot(1, 0.5) | {"gait": "flying_trot"}, {"time": 0.1, "height": -0.1}
        pushes = [{"time": 0.7, "velocity": [0, 1.2, -0.5]}]
        simulation = start(1, *commands, pushes=pushes, changes={f"weights.{name}": weight})
        return max(
            tick_until(simulation, t).controller.plan.costs[name] for t in (0.75, 0.85, 0.95)
        )

    assert cost(0) == 0 < cost(100)


def test_configure_takes_every_change_or_none_and_keeps_the_gait():
    controllers = [Controller(cheetah(), standing=True) for _ in range(3)]
    changes = {
        "mpc.rate_hz": 100,
        "safety.torque_ratio": 0.8,
        "estimator.orientation_filter_s": 0.2,
    }
    for controller in controllers:
        controller.set_gait("trot")
    for wrong, message in [
        ({"weights.height": -1}, "weights.height is -1"),
        ({"gait.name": "gallop"}, "unknown gait"),
        ({"solver.segments": 51}, "at most the horizon"),
        ({"terms.pole.weight": 1}, "terms.pole is none of your terms"),
        ({"mpc.model": "whole_body"}, "mpc.model is 'whole_body', but is read-only"),
        ({"mpc.terms": ["absent.py:x"]}, "read-only"),
        (MOTOR_LOOP, "read-only"),
    ]:
        with pytest.raises(InputError, match=message):
            controllers[1].configure(changes | wrong)
    controllers[2].configure(changes)
    controllers.append(Controller(cheetah(), changes | {"gait.name": "trot"}, standing=True))
    torques = [[c.torques for _, c in drive(each, Plant(cheetah()), 0.4)] for each in controllers]
    assert np.array_equal(torques[0], torques[1]) and np.array_equal(torques[2], torques[3])
    assert not np.array_equal(torques[0], torques[2])


def test_a_warning_lasts_as_long_as_its_cause_and_is_logged_each_time_it_begins(caplog):
    controller, plant = Controller(cheetah(), standing=True), Plant(cheetah())
    drive(controller, plant, 0.3)
    for count in (1, 2):
        controller.set_velocity(0, 5, 0)
        drive(controller, plant, 0.06)
        ((cause, text),) = controller.warnings.items()
        assert cause == "command.max_sideways_m_s" and caplog.text.count(text) == count
        controller.set_velocity(0, 0, 0)
        drive(controller, plant, 0.04)
        assert controller.warnings == {}
    assert isinstance(controller.step(*sample(plant)[:-1], np.full(12, np.nan)), JointCommand)
    assert "joint speeds" in controller.warnings["sample"] and "joint speeds" in caplog.text


def test_commands_keep_their_released_arguments():
    controller = Controller(cheetah(), standing=True)
    controller.set_velocity(vx=np.float32(0.1), vy=0, yaw_rate=0)
    controller.set_pose(0, 0, yaw=0, height=0)
    controller.set_gait(name="trot")
    assert controller.jump(flight_time=0.2) == 0.2
    assert list(inspect.signature(controller.set_pose).parameters) == [
        "roll",
        "pitch",
        "yaw",
        "height",
    ]
    with pytest.raises(TypeError, match="yaw_rate"):
        controller.set_velocity(1, 0)
    for wrong in (np.nan, "fast", None):
        with pytest.raises(InputError, match=r"set_velocity: vy is .*should be finite"):
            controller.set_velocity(0, wrong, 0)
