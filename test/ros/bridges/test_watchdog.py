import math

import numpy as np
import pytest

from msddp_mpc.errors import InputError
from msddp_mpc.messages.raw import CommandReader, CommandWriter
from msddp_mpc.quadruped.signals import JointCommand
from msddp_mpc.robot import load_robot
from msddp_mpc.ros.bridges.watchdog import TIMEOUT_S, Watchdog


def message(names, torques):
    serialized = CommandWriter(names)(0, JointCommand(0.0, torques, np.zeros(4)))
    return CommandReader(load_robot().joint_names)(serialized)


def test_the_watchdog_matches_joints_by_name_and_damps_when_commands_stop():
    robot, speeds, torques = load_robot(), np.linspace(-3, 3, 12), np.arange(12.0)
    watchdog = Watchdog(robot)
    assert np.all(watchdog.command(0.0, speeds).torques * speeds < 0)
    watchdog.feed(message(robot.joint_names[::-1], torques[::-1]), 1.0)
    assert np.array_equal(watchdog.command(1.0 + TIMEOUT_S / 2, speeds).torques, torques)
    for now_s in (1.001 + TIMEOUT_S, 0.5):
        assert np.all(watchdog.command(now_s, speeds).torques * speeds < 0)
    with pytest.raises(InputError, match="its joints"):
        watchdog.feed(message(robot.joint_names[1:], torques), 2.0)


def test_nothing_fed_to_the_watchdog_gives_a_torque_past_the_limits():
    robot, random = load_robot(), np.random.default_rng(0)
    watchdog, refused = Watchdog(robot), 0
    values, odds = [math.nan, math.inf, -1e308, 1e3, -2.0], [0.02, 0.02, 0.16, 0.4, 0.4]
    for now_s in np.cumsum(random.uniform(-0.01, 0.04, 500)):
        torques, speeds = random.choice(values, (2, 12), p=odds)
        try:
            watchdog.feed(message(robot.joint_names, torques), now_s)
        except InputError:
            refused += 1
        assert np.all(np.abs(watchdog.command(now_s, speeds).torques) <= robot.torque_limits)
    assert 50 < refused < 450


def test_a_refused_command_does_not_keep_the_last_one_alive(cheetah):
    watchdog = Watchdog(cheetah)
    watchdog.feed(JointCommand(0.0, np.ones(12), np.zeros(4)), 0.0)
    with pytest.raises(InputError, match="torques are not finite"):
        watchdog.feed(JointCommand(0.0, np.full(12, math.nan), np.zeros(4)), 0.9 * TIMEOUT_S)
    assert not watchdog.tripped(0.9 * TIMEOUT_S)
    assert watchdog.tripped(1.1 * TIMEOUT_S)


def test_a_motor_loop_is_held_within_the_limits_and_becomes_damping_when_it_is_old(cheetah):
    watchdog, wild = Watchdog(cheetah, motor_loop=True), np.full((5, 12), 1e6)
    wild[3:] *= -1
    watchdog.feed(JointCommand(0.0, np.zeros(12), np.zeros(4), wild), 0.0)
    loop = watchdog.command(0.0, np.zeros(12)).motor_loop
    limits = [cheetah.torque_limits, cheetah.upper_limits, cheetah.speed_limits]
    assert np.array_equal(loop[:3], limits)
    assert not loop[3:].any()

    torques, _, speeds, kp, kd = watchdog.command(2 * TIMEOUT_S, np.ones(12)).motor_loop
    assert not np.any([torques, speeds, kp])
    assert (kd > 0).all()
