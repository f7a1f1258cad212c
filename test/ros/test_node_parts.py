"""The nodes' logic that needs no running ROS."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message

from msddp_mpc.bags.messages import read_policy, stamp_to_s
from msddp_mpc.bags.raw import raw_stamp_s
from msddp_mpc.control.config import Config
from msddp_mpc.control.mpc import Mpc
from msddp_mpc.control.signals import TICK_S
from msddp_mpc.errors import InputError
from msddp_mpc.msg import Policy
from msddp_mpc.robot import load_robot
from msddp_mpc.ros import messages
from msddp_mpc.ros.inputs import Pairing
from msddp_mpc.ros.lockstep import Awaited, Lockstep
from msddp_mpc.ros.watchdog import TIMEOUT_S, Watchdog
from msddp_mpc.sim.plant import Plant


def paired(events):
    steps = []
    pairing = Pairing(lambda lead, partner: steps.append((lead, partner)))
    for stream, stamp in events:
        getattr(pairing, stream)(stamp, stamp)
    return steps


def test_streams_with_the_same_stamps_are_paired_whichever_comes_first():
    random = np.random.default_rng(0)
    events = [(s, t) for t in range(100) for s in random.permutation(["lead", "partner"])]
    assert paired(events)[2:] == [(t, t) for t in range(2, 100)]


@pytest.mark.parametrize("partner_first", [False, True])
@pytest.mark.parametrize(("every", "offset"), [(2, 0), (5, 0), (1, 0.5), (1, -3)])
def test_a_partner_with_its_own_rate_or_stamps_costs_no_step(every, offset, partner_first):
    events = []
    for t in range(50):
        tick = [("lead", t), ("partner", t + offset)][: 2 if t % every == 0 else 1]
        events += tick[::-1] if partner_first else tick
    assert [lead for lead, _ in paired(events)] == list(range(50))


def test_a_partner_that_dies_costs_one_step_and_a_frozen_stamp_is_refused():
    events = [(s, t) for t in range(5) for s in ("lead", "partner")]
    assert paired([*events, ("lead", 5), ("lead", 6), ("lead", 7)])[5:] == [(6, 4), (7, 4)]
    with pytest.raises(InputError, match="does not advance"):
        paired([("lead", 1), ("lead", 1)])


def test_the_simulation_waits_for_an_answer_but_not_for_a_dead_node():
    command = Awaited()
    lockstep = Lockstep([command])
    lockstep.start(0.0)
    assert not lockstep.allows_step(0.0, 0.5)
    command.arrived(0.0)
    assert lockstep.allows_step(0.0, 0.5)
    assert not lockstep.allows_step(TICK_S, 1.4)
    assert lockstep.allows_step(TICK_S, 1.6)
    assert lockstep.allows_step(2 * TICK_S, 1.6)
    command.arrived(2 * TICK_S)
    assert not lockstep.allows_step(3 * TICK_S, 1.7)


@pytest.mark.parametrize(("stall_s", "made_up_s"), [(0.05, 0.05), (5.0, 0.2)])
def test_the_simulation_makes_up_only_for_short_stalls_and_never_runs_ahead(stall_s, made_up_s):
    lockstep = Lockstep([])
    lockstep.start(0.0)
    steps = sum(lockstep.allows_step(0.0, stall_s) for _ in range(5000))
    assert steps * TICK_S == pytest.approx(made_up_s, abs=1.5 * TICK_S)


def test_the_watchdog_matches_joints_by_name_and_damps_when_commands_stop():
    robot, speeds, torques = load_robot(), np.linspace(-3, 3, 12), np.arange(12.0)
    watchdog = Watchdog(robot)
    assert np.all(watchdog.torques(0.0, speeds) * speeds < 0)
    watchdog.feed(SimpleNamespace(joint_names=robot.joint_names[::-1], torques=torques[::-1]), 1.0)
    assert np.array_equal(watchdog.torques(1.0 + TIMEOUT_S / 2, speeds), torques)
    for now_s in (1.001 + TIMEOUT_S, 0.5):
        assert np.all(watchdog.torques(now_s, speeds) * speeds < 0)
    with pytest.raises(InputError, match="its joints"):
        watchdog.feed(SimpleNamespace(joint_names=robot.joint_names[1:], torques=torques), 2.0)


def test_nothing_fed_to_the_watchdog_gives_a_torque_past_the_limits():
    robot, random = load_robot(), np.random.default_rng(0)
    watchdog, refused = Watchdog(robot), 0
    values, odds = [math.nan, math.inf, -1e308, 1e3, -2.0], [0.02, 0.02, 0.16, 0.4, 0.4]
    for now_s in np.cumsum(random.uniform(-0.01, 0.04, 500)):
        torques, speeds = random.choice(values, (2, 12), p=odds)
        try:
            watchdog.feed(SimpleNamespace(joint_names=robot.joint_names, torques=torques), now_s)
        except InputError:
            refused += 1
        assert np.all(np.abs(watchdog.torques(now_s, speeds)) <= robot.torque_limits)
    assert 50 < refused < 450


def test_a_policy_crosses_the_wire_unchanged_in_a_dozen_packets():
    plant = Plant(load_robot())
    sent = Mpc(plant.robot, Config()).step(plant.truth(), plant.sense()[1])
    message = Policy()
    messages.write_policy(message, sent)
    serialized = serialize_message(message)
    received = read_policy(deserialize_message(serialized, Policy))
    for field in type(sent).__slots__:
        assert np.array_equal(getattr(received, field), getattr(sent, field)), field
    assert len(serialized) < 12 * 1400


@pytest.mark.parametrize("time_s", [0.0, 0.002, 599.998, 7200.002])
def test_a_stamp_reads_the_same_with_and_without_decoding(time_s):
    message = Odometry()
    messages.write_stamp(message.header.stamp, time_s)
    assert raw_stamp_s(serialize_message(message)) == stamp_to_s(message.header.stamp)
    assert stamp_to_s(message.header.stamp) == pytest.approx(time_s, abs=1e-9)
