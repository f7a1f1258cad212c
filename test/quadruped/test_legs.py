"""The symbolic legs against Pinocchio."""

import casadi as ca
import numpy as np
import pinocchio as pin
import pytest
from control_helpers import Sample, cheetah

from msddp_mpc.quadruped.dynamics.body import MeasuredRobot
from msddp_mpc.quadruped.dynamics.legs import Leg, TrunkMotion, working_range

SEEDS = range(4)


def value(expression):
    return np.array(ca.evalf(expression)).squeeze()


@pytest.mark.parametrize("seed", SEEDS)
def test_leg_torques_match_pinocchio(seed):
    robot, s = cheetah(), Sample(seed)
    expected = pin.rnea(s.model, s.data, s.q, s.v, s.a)[s.order]
    expected += (robot.armature - s.model.armature[s.order]) * s.a[s.order]
    force = s.a[:3] + np.cross(s.v[3:6], s.v[:3]) + s.rotation.T @ [0, 0, 9.81]
    trunk = TrunkMotion(ca.SX(s.v[3:6]), ca.SX(s.a[3:6]), ca.SX(force))
    for i in range(4):
        joints = slice(3 * i, 3 * i + 3)
        speeds, accelerations = ca.SX(s.v[s.order][joints]), ca.SX(s.a[s.order][joints])
        torques, _ = Leg(robot, i, ca.SX(s.angles[joints])).inverse_dynamics(
            trunk, speeds, accelerations
        )
        assert value(torques) == pytest.approx(expected[joints], abs=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_body_state_holds_pinocchios_centre_of_mass_and_momentum(seed):
    robot, s = cheetah(), Sample(seed)
    odom = ca.SX(np.r_[s.q[:7], s.v[:6]])
    state = value(MeasuredRobot(robot, odom, ca.SX(s.angles), ca.SX(s.v[s.order])).state)
    momentum = pin.computeCentroidalMomentum(s.model, s.data, s.q, s.v)
    assert state[:3] == pytest.approx(s.rpy)
    assert state[3:6] == pytest.approx(pin.centerOfMass(s.model, s.data, s.q))
    assert state[9:] * robot.mass == pytest.approx(momentum.linear)
    # The legs' part is exact; the trunk's own turning is credited with the standing inertia.
    spin = pin.computeCentroidalMomentum(s.model, s.data, s.q, np.r_[np.zeros(6), s.v[6:]]).angular
    assert robot.inertia @ (state[6:9] - s.v[3:6]) == pytest.approx(s.rotation.T @ spin)


def test_working_range_keeps_the_knees_on_their_side():
    lower, upper = working_range(cheetah())
    assert lower[2::3] == pytest.approx(0.35)
    assert upper == pytest.approx(cheetah().upper_limits)
