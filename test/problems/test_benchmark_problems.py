import numpy as np
import pinocchio as pin
import pytest
from ipopt_reference import ipopt_cost
from numpy.testing import assert_allclose

from msddp_mpc.problems import acrobot, iiwa, quadrotor
from msddp_mpc.problems.benchmark import STEP_S
from msddp_mpc.problems.catalog import PROBLEMS, load_problem
from msddp_mpc.problems.nlp import nlp_solver
from msddp_mpc.solver import Options, Solver


@pytest.mark.parametrize("name", PROBLEMS)
def test_ms_ddp_converges_from_the_straight_line_and_ipopt_finds_nothing_lower(name):
    benchmark = load_problem(name)
    result = Solver(benchmark.problem).solve(benchmark.start, *benchmark.straight_line_guess())
    assert result.converged
    assert abs(result.xs[-1] - benchmark.goal).max() < 0.3
    best = ipopt_cost(benchmark, benchmark.start, result.xs, result.us)
    assert result.cost == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rollout", ["nonlinear", "hybrid"])
def test_poor_guesses_reach_the_quadrotors_optimum(seed, rollout):
    benchmark = load_problem("quadrotor")
    solver = Solver(benchmark.problem, Options(rollout=rollout))
    result = solver.solve(benchmark.start, *benchmark.poor_guess(seed))
    assert result.converged and result.cost == pytest.approx(11137.527, abs=1e-3)


@pytest.mark.parametrize("plugin", ["ipopt", "fatrop"])
def test_the_compiled_transcription_goes_where_casadis_own_does(plugin):
    benchmark = load_problem("acrobot")
    guess = benchmark.straight_line_guess()
    outcome = nlp_solver(benchmark, plugin, 1e-8, 100)(*guess)
    assert outcome.converged
    assert outcome.cost == pytest.approx(ipopt_cost(benchmark, benchmark.start, *guess), rel=1e-8)


def chain(bodies):
    model = pin.Model()
    for joint, placement, mass, com, moments in bodies:
        index = model.addJoint(model.njoints - 1, joint, placement, f"joint{model.njoints}")
        inertia = pin.Inertia(mass, np.array(com, float), np.diag(moments))
        model.appendBodyToJoint(index, inertia, pin.SE3.Identity())
    return model


def random_step(name):
    benchmark, rng = load_problem(name), np.random.default_rng(0)
    x, u = rng.normal(size=benchmark.problem.nx), rng.normal(size=benchmark.problem.nu)
    return x, u, benchmark.dynamics(x, u).full().ravel()


def check_arm(model, x, torque, reached):
    (q, v), (q_next, v_next) = np.split(x, 2), np.split(reached, 2)
    assert_allclose(v_next, v + STEP_S * pin.aba(model, model.createData(), q, v, torque), 1e-9)
    assert_allclose(q_next, q + STEP_S * v_next)


def test_acrobot_matches_pinocchio():
    columns = (acrobot.MASSES_KG, acrobot.COM_DISTANCES_M, acrobot.INERTIAS_KG_M2)
    model = chain(
        (pin.JointModelRY(), pin.SE3(np.eye(3), np.array([0, 0, z])), m, (0, 0, c), [i] * 3)
        for z, m, c, i in zip((0.0, acrobot.UPPER_LENGTH_M), *columns, strict=True)
    )
    x, u, reached = random_step("acrobot")
    check_arm(model, x, np.array([0, *u]), reached)


def test_iiwa_matches_pinocchio():
    def placement(link):
        return pin.SE3(pin.rpy.rpyToMatrix(np.radians(link.rpy_deg)), np.array(link.origin_m))

    model = chain((pin.JointModelRZ(), placement(link), *link[2:]) for link in iiwa.LINKS)
    x, u, reached = random_step("iiwa")
    check_arm(model, x, u - iiwa.JOINT_DAMPING_NM_S * reached[7:], reached)


def test_quadrotor_matches_pinocchio():
    body = (quadrotor.MASS_KG, (0, 0, 0), quadrotor.INERTIA_KG_M2)
    model = chain([(pin.JointModelFreeFlyer(), pin.SE3.Identity(), *body)])
    model.gravity.linear = np.array([0, 0, -9.8])
    x, u, reached = random_step("quadrotor")
    rotation = pin.rpy.rpyToMatrix(x[:3])
    rotors = 0.25 * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
    torque = u @ (np.cross(rotors, [0, 0, 1]) + np.outer([1, -1, 1, -1], [0, 0, 0.7]))
    q, v = pin.SE3ToXYZQUAT(pin.SE3(rotation, x[6:9])), np.r_[x[9:], x[3:6]]
    v = v + STEP_S * pin.aba(model, model.createData(), q, v, np.r_[0, 0, u.sum(), torque])
    angles = x[:3] + STEP_S * pin.rpy.computeRpyJacobianInverse(x[:3]) @ v[3:]
    assert_allclose(reached, np.r_[angles, v[3:], x[6:9] + STEP_S * rotation @ v[:3], v[:3]])
