"""One dense LQ problem, with defects and cross terms, for each solver."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from msddp_mpc.solver import Options, Problem, Solver

# Iterates from a guess of zeros, and returns the cost reached.
Run = Callable[[], float]


class DenseLq:
    """x' = Ax + Bu + f, at a cost of z'Hz / 2 + g'z with z = (x, u)."""

    def __init__(self, nx: int, nu: int, horizon: int) -> None:
        rng = np.random.default_rng(0)
        self._nx, self._nu, self._horizon = nx, nu, horizon
        self._a = np.eye(nx) + 0.1 * rng.normal(size=(nx, nx)) / np.sqrt(nx)
        self._b, self._f = 0.1 * rng.normal(size=(nx, nu)), 0.1 * rng.normal(size=nx)
        noise = rng.uniform(-0.5, 0.5, (nx + nu, nx + nu)) / (nx + nu)
        self._h, self._g = np.eye(nx + nu) + noise + noise.T, rng.normal(size=nx + nu)
        self._x0 = rng.normal(size=nx)

    def ours(self) -> Run:
        """One first-order iteration of our solver, through its public interface."""
        x, u = ca.SX.sym("x", self._nx), ca.SX.sym("u", self._nu)
        z = ca.vertcat(x, u)
        cost = ca.Function("l", [x, u], [ca.bilin(self._h / 2, z) + ca.dot(self._g, z)])
        dynamics = ca.Function("f", [x, u], [self._a @ x + self._b @ u + self._f])
        problem = Problem(dynamics, cost, ca.Function("phi", [x], [cost(x, 0)]), self._horizon)
        solver = Solver(problem, Options(order=1, max_iterations=1))
        xs = np.zeros((self._horizon + 1, self._nx))
        return lambda: solver.solve(self._x0, xs).cost

    def varying(self) -> Problem:
        """A knot's parameter scales its matrices, so that they are data, as in a real problem."""
        x, u, p = ca.SX.sym("x", self._nx), ca.SX.sym("u", self._nu), ca.SX.sym("p")
        z = ca.vertcat(x, u)
        cost = ca.Function("l", [x, u, p], [p * (ca.bilin(self._h / 2, z) + ca.dot(self._g, z))])
        dynamics = ca.Function("f", [x, u, p], [p * (self._a @ x + self._b @ u + self._f)])
        return Problem(dynamics, cost, ca.Function("phi", [x], [ca.sumsqr(x)]), self._horizon)

    def fddp(self, iterations: int) -> Run:
        import crocoddyl

        solver = crocoddyl.SolverFDDP(self._shooting_problem())
        solver.th_stop = 1e-300
        return lambda: (solver.solve([], [], iterations), solver.cost)[1]

    def sqp(self) -> Run:
        import mim_solvers

        solver = mim_solvers.SolverSQP(self._shooting_problem())
        solver.extra_iteration_for_last_kkt = False
        return lambda: (solver.solve([], [], 1), solver.cost_try)[1]

    def _shooting_problem(self) -> object:
        import crocoddyl

        nx, h, g = self._nx, self._h, self._g
        blocks = [block.copy() for block in (h[:nx, :nx], h[nx:, nx:], h[:nx, nx:])]
        model = crocoddyl.ActionModelLQR(self._a, self._b, *blocks, self._f, g[:nx], g[nx:])
        problem = crocoddyl.ShootingProblem(self._x0, [model] * self._horizon, model)
        problem.nthreads = 1  # it ignores OMP_NUM_THREADS
        return problem
