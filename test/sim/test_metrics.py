"""The metrics, on made-up motions whose answers are known."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from msddp_mpc.robot import load_robot
from msddp_mpc.settings.config import Config
from msddp_mpc.sim.measures.metrics import evaluate
from msddp_mpc.sim.measures.trace import Truth
from msddp_mpc.sim.scenarios.scenario import Scenario

TIME = np.arange(3000) * 0.002


def motion(vx=0.0, vy=0.0, yaw_rate=0.0, roll=0.0, pitch=0.0):
    yaw, level = 3 + yaw_rate * TIME, 0 * TIME
    attitude = Rotation.from_euler("xyz", np.column_stack([level + roll, level + pitch, yaw]))
    heading = Rotation.from_euler("z", yaw[:, None])
    velocity = heading.apply(np.column_stack([level + vx, level + vy, level]))
    return Truth(
        time=TIME,
        position_world=np.cumsum(velocity, axis=0) * 0.002,
        quaternion_xyzw=attitude.as_quat(),
        linear_velocity_body=attitude.inv().apply(velocity),
        angular_velocity_body=attitude.inv().apply([0, 0, yaw_rate]),
        height=level + 0.28,
        body_touches=np.zeros(len(TIME), dtype=bool),
        foot_contacts=np.ones((len(TIME), 4), dtype=bool),
        power_w_kg=level + 4.905,
        feet_z_world=np.zeros((len(TIME), 4)),
    )


def during(start, end):
    return np.digitize(TIME + 0.001, [start, end]) == 1


def judge(truth, commands=(), expect=None, failed_solves=0, refusals=(), **sections):
    scenario = Scenario(duration=6, commands=commands, expect=expect, **sections)
    cycles = np.linspace(0.001, 0.002, 101)
    return evaluate(scenario, load_robot(), Config(), truth, cycles, failed_solves, 0, refusals)


def test_effort_is_work_per_weight_and_distance_and_a_bounce_is_no_touchdown():
    truth = motion(vx=1.2, vy=-1.6)
    for start, end, sinking_m_s in ((3.0, 3.2, 0.4), (3.5, 3.7, 0.8), (3.72, 3.74, 5.0)):
        truth.foot_contacts[during(start, end), 1] = False
        truth.feet_z_world[during(start, end), 1] = sinking_m_s * (end - TIME[during(start, end)])
    (segment,) = judge(truth, [{"time": 0, "vx": 1.2, "vy": -1}]).segments
    assert (segment.cost_of_transport, segment.touchdown_m_s) == pytest.approx((0.25, 0.6))
    (standing,) = judge(motion()).segments
    assert standing.cost_of_transport is standing.touchdown_m_s is None


def test_velocity_is_measured_in_the_heading_frame_through_full_turns():
    truth = motion(1.0, -0.3, 2.0, roll=0.2, pitch=-0.3)
    report = judge(truth, [{"time": 0, "vx": 1, "vy": -0.3, "yaw_rate": 2}], {"tracking": "all"})
    assert report.segments[0].reached == pytest.approx((1.0, -0.3, 2.0))
    assert report.success
    assert report.mpc_cycle_ms == pytest.approx({"median": 1.5, "p99": 1.99, "max": 2.0})


def test_the_ramp_is_left_out_of_the_mean():
    ramp = np.minimum(TIME * Config().command.acceleration_m_s2, 2.0)
    commands = [{"time": 0, "vx": 1.9}, {"time": 0.2, "vx": 2}]
    first, second = judge(motion(ramp), commands).segments
    assert first.reached is None
    assert second.reached == pytest.approx((2, 0, 0))


@pytest.mark.parametrize(
    ("asked", "reached", "holds"),
    [(0.5, 0.41, True), (0.5, 0.39, False), (2, 1.81, True), (2, 1.79, False)],
)
def test_tracking_holds_within_the_larger_of_the_two_tolerances(asked, reached, holds):
    assert judge(motion(reached), [{"time": 0, "vx": asked}], {"tracking": "end"}).success == holds


def test_drift_is_net_travel_and_not_sway():
    truth = motion(0.03 + 0.2 * np.sin(2 * np.pi * 4 * TIME))
    report = judge(truth, expect={"drift": 0.02})
    assert report.segments[0].drift_m_s == pytest.approx(0.03, abs=1e-3)
    assert "drifted" in report.failures[0]


def test_a_jump_gives_its_flight_and_the_speed_over_one_stride():
    truth = motion(np.where(TIME < 3, 1.9 + 0.5 * np.sin(2 * np.pi * TIME / 0.4), 3))
    truth.foot_contacts[np.arange(3000) % 200 < 60] = False
    truth.foot_contacts[1500:1660] = False
    commands = [{"time": 2.5, "jump": 0.35}]
    (jump,) = judge(truth, commands).jumps
    assert (jump.takeoff, jump.flight_s, jump.speed_m_s) == pytest.approx((3, 0.32, 1.9), abs=0.01)
    assert judge(truth, commands, {"flight_time": 0.32, "jump_speed": 1.8}).success
    assert not judge(truth, commands, {"flight_time": 0.33}).success
    assert not judge(truth, commands, {"jump_speed": 2.0}).success


def test_tipping_over_and_sinking_are_falls_even_if_the_robot_gets_up():
    moment = (TIME > 1.999) & (TIME < 2.1)
    sunk = dataclasses.replace(motion(), height=np.where(moment, 0.06, 0.28))
    for truth in (motion(roll=1.2 * moment), sunk):
        report = judge(truth)
        assert (report.fell, report.fell_at, report.success) == (True, 2.0, False)


def test_a_knee_on_the_ground_fails_a_scenario_with_expectations():
    truth = motion()
    truth.body_touches[500] = True
    assert judge(truth).non_foot_contact_at == 1.0
    assert judge(truth).success
    assert not judge(truth, expect={}).success
    assert judge(truth, expect={"feet_only": False}).success


def test_a_run_that_was_cut_short_or_had_few_policies_is_no_success():
    for samples in (0, 1, 1000):
        part = Truth(**{name: values[:samples] for name, values in vars(motion()).items()})
        assert "ended early" in judge(part).failures[0]
    assert judge(motion(), failed_solves=10).success
    assert not judge(motion(), failed_solves=11).success


@pytest.mark.parametrize("axis", ["vx", "vy", "yaw_rate"])
@pytest.mark.parametrize("error", [-0.2, 0.2])
def test_an_error_either_way_on_any_axis_fails_tracking(axis, error):
    report = judge(motion(**{axis: error}), expect={"tracking": "end"})
    assert report.failures == [f"{axis} was {error:.2f}, not 0, up to 6 s"]


def test_tracking_all_judges_the_segments_before_the_last():
    commands = [{"time": 0, "vx": 0.5}, {"time": 3, "vx": 0}]
    assert judge(motion(), commands, {"tracking": "end"}).success
    failures = judge(motion(), commands, {"tracking": "all"}).failures
    assert failures == ["vx was 0.00, not 0.5, up to 3 s"]


def test_the_recovery_from_a_push_is_left_out_of_the_mean():
    truth, pushes = motion(vy=during(2, 3.4)), [{"time": 2, "velocity": (0, 1, 0)}]
    assert judge(truth, expect={"tracking": "all"}, pushes=pushes).success
    assert not judge(truth, expect={"tracking": "all"}).success


def test_drift_that_cannot_be_measured_is_no_success():
    (failure,) = judge(motion(1), [{"time": 0, "vx": 1}], {"drift": 0.02}).failures
    assert "no steady stretch" in failure


@pytest.mark.parametrize(
    ("limits", "holds"), [((2.9, 3.1), True), ((4, 5), False), ((1, 2), False)]
)
def test_distance_is_along_the_first_heading_and_has_two_limits(limits, holds):
    report = judge(motion(0.5, 0.4), expect={"distance": limits}, world={"start_yaw": 3})
    assert report.distance_m == pytest.approx(3, abs=0.002)
    assert report.success == holds


def test_every_jump_must_fly_long_enough():
    truth, commands = motion(), [{"time": 1, "jump": 0.3}, {"time": 4, "jump": 0.3}]
    truth.foot_contacts[during(1.2, 1.5) | during(4.2, 4.3)] = False
    assert judge(truth, commands, {"flight_time": 0.25}).failures == ["flew for 0.100 s, not 0.25"]


def test_resting_on_the_body_is_no_flight():
    truth = motion()
    truth.foot_contacts[during(1, 2)] = False
    truth.body_touches[during(1.2, 2)] = True
    assert judge(truth).longest_flight_s == pytest.approx(0.2)


def test_a_barrel_roll_must_be_made_and_excuses_no_later_fall():
    commands, turn = [{"time": 1, "barrel_roll": True}], np.interp(TIME, [1.5, 2], [0, 2 * np.pi])
    assert judge(motion(roll=turn), commands).success
    assert judge(motion(), commands).failures == ["made 0 of 1 barrel rolls"]
    assert judge(motion(roll=turn + 1.2 * during(3, 3.1)), commands).fell_at == 3


def test_a_robot_told_to_recover_may_lie_for_a_while_but_not_at_the_end():
    commands = [{"time": 1, "recover": True}]
    assert judge(motion(roll=3 * during(0, 5)), commands).success
    assert judge(motion(roll=3), commands).fell


def test_a_refused_command_fails_the_run():
    assert judge(motion(), refusals=["no such gait"]).failures == ["no such gait"]
