"""The HKD model against Pinocchio and finite differences."""

import casadi as ca
import numpy as np
import pinocchio as pin
import pytest
from control_helpers import Sample, cheetah, start, tick_until, trot

from msddp_mpc.quadruped.models.hkd import model as hkd
from msddp_mpc.solver.problem import Problem, expressions_of


@pytest.fixture(scope="module")
def plan():
    """Knots of a real plan, with touchdowns and take-offs among them."""
    solver = tick_until(start(2, trot(1, 0.2, 1)), 1.0).controller.parts.mpc.planner.solver
    knot = hkd.KNOT.views(solver.parameters[:-1])
    switches = np.flatnonzero((knot.contact != knot.next_contact).any(axis=1))
    assert len(switches) >= 2
    return [(solver.xs[k], solver.us[k], solver.parameters[k]) for k in [0, 7, *switches]]


def hkd_function(name):
    """As the kernel is generated from it."""
    e = expressions_of(Problem(**hkd.formulation(cheetah()).arguments))
    return ca.Function(name, [e.x, e.u, e.p], [{"dynamics": e.next_state, **vars(e.stage)}[name]])


def central_difference(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.array([(function(point + m) - function(point - m)) / (2 * step) for m in moves]).T


@pytest.mark.parametrize("name", ["dynamics", "cost", "residuals", "inequalities", "equalities"])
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
