"""The symbolic models against Pinocchio and finite differences."""

import casadi as ca
import numpy as np
import pinocchio as pin
import pytest
from control_helpers import cheetah, start, tick_until, trot

from msddp_mpc.control import hkd
from msddp_mpc.control.legs import Leg, MeasuredRobot, TrunkMotion, working_range
from msddp_mpc.solver.problem import expressions_of

SEEDS = range(4)


def value(expression):
    return np.array(ca.evalf(expression)).squeeze()


class Sample:
    """A random motion of the whole robot, also in Pinocchio's joint order."""

    def __init__(self, seed):
        robot, random = cheetah(), np.random.default_rng(seed)
        self.model, self.data = robot.model, robot.model.createData()
        self.rpy = random.uniform(-1, 1, 3)
        self.rotation = pin.rpy.rpyToMatrix(self.rpy)
        self.angles = robot.stand_angles + random.uniform(-0.5, 0.5, 12)
        self.order = [self.model.joints[self.model.getJointId(n)].idx_v for n in robot.joint_names]
        self.q = np.r_[random.normal(size=3), pin.Quaternion(self.rotation).coeffs(), np.zeros(12)]
        self.q[np.add(self.order, 1)] = self.angles
        self.v, self.a = random.normal(size=(2, 18)) * [[3], [30]]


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


@pytest.fixture(scope="module")
def plan():
    """Knots of a real plan, with touchdowns and take-offs among them."""
    solver = tick_until(start(2, trot(1, 0.2, 1)), 1.0).controller.mpc._solver
    knot = hkd.KNOT.views(solver.parameters[:-1])
    switches = np.flatnonzero((knot.contact != knot.next_contact).any(axis=1))
    assert len(switches) >= 2
    return [(solver.xs[k], solver.us[k], solver.parameters[k]) for k in [0, 7, *switches]]


def hkd_function(name):
    """As the kernel is generated from it."""
    e = expressions_of(hkd.build_problem(cheetah()))
    return ca.Function(name, [e.x, e.u, e.p], [{"dynamics": e.next_state, **vars(e.stage)}[name]])


def central_difference(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.array([(function(point + m) - function(point - m)) / (2 * step) for m in moves]).T


@pytest.mark.parametrize("name", ["dynamics", "cost", "inequalities", "equalities"])
def test_hkd_derivatives_match_finite_differences(plan, name):
    function = hkd_function(name)
    z, p = ca.SX.sym("z", hkd.NX + hkd.NU), ca.SX.sym("p", hkd.KNOT.size)
    output = function(z[: hkd.NX], z[hkd.NX :], p)
    random = np.random.default_rng(0)
    hessian, gradient = ca.hessian(ca.dot(ca.DM(random.normal(size=output.numel())), output), z)
    every = ca.Function("every", [z, p], [output, ca.jacobian(output, z), gradient, hessian])
    for x, u, parameters in plan:
        point = np.r_[x, u] + 0.1 * random.normal(size=z.numel())
        for lower, higher in ((0, 1), (2, 3)):
            expected = central_difference(
                lambda at, i=lower, p=parameters: every(at, p)[i].full().ravel(), point
            )
            assert every(point, parameters)[higher].full() == pytest.approx(expected, abs=1e-5)


def test_touchdown_puts_the_foot_where_pinocchio_has_it_and_takeoff_resets_the_angles():
    robot, s = cheetah(), Sample(0)
    parameters = np.zeros(hkd.KNOT.size)
    knot = hkd.KNOT.views(parameters)
    knot.step_s[:], knot.contact[:], knot.next_contact[:] = 0.01, (0, 1, 0, 1), (1, 0, 0, 1)
    knot.foot_heights_world[:] = 0.03
    x = np.r_[s.rpy, s.q[:3] + s.rotation @ robot.com, np.zeros(6), s.angles]
    legs = hkd_function("dynamics")(x, np.ones(12), parameters).full()[12:].reshape(4, 3)
    pin.forwardKinematics(s.model, s.data, s.q)
    foot = s.data.oMi[s.model.getJointId(robot.joint_names[2])].act(robot.foot_offsets[0])
    assert legs[0] == pytest.approx([*foot[:2], 0.03])
    assert legs[1] == pytest.approx(robot.stand_angles[3:6])
    assert legs[2] == pytest.approx(s.angles[6:9] + 0.01)
    assert legs[3] == pytest.approx(s.angles[9:])
    gaps = hkd_function("equalities")(x, np.ones(12), parameters).full().ravel()
    assert gaps == pytest.approx([foot[2] - 0.03, 0, 0, 0])
