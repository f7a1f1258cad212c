"""Seeded problems with cross terms, parameters, sparse Jacobians and infeasible guesses."""

from types import SimpleNamespace

import casadi as ca
import numpy as np

from msddp_mpc.solver import Problem, Solver

# On both sides of each vector width, and past the size at which the sweep is no longer unrolled.
SIZES = [(1, 1), (8, 3), (7, 9), (16, 2), (5, 30)]
SIZES += [tuple(map(int, size)) for size in np.random.default_rng(0).integers(2, 14, (3, 2))]


def random_functions(nx, nu, linear=False):
    rng = np.random.default_rng([nx, nu])
    x, u, p = ca.SX.sym("x", nx), ca.SX.sym("u", nu), ca.SX.sym("p", 2)
    z = ca.vertcat(x, u)

    def sparse(rows, columns):
        values = rng.normal(size=(rows, columns))
        return ca.sparsify(ca.DM(values * (rng.random(values.shape) < 4 / columns)))

    next_state = x + 0.2 * sparse(nx, nx + nu) @ z + 0.1 * p[0] * (1 + u[0])
    cost = ca.sumsqr(sparse(4, nx + nu) @ z - p[1]) + 0.3 * ca.sumsqr(z)
    if not linear:
        next_state += 0.3 * ca.sin(sparse(nx, nx + nu) @ z) * ca.cos(x)
        cost += ca.sqrt(1 + (x[0] - u[0]) ** 2)
    terminal_cost = ca.sumsqr(sparse(nx, nx) @ x - p[1]) + ca.sumsqr(x)
    return (
        ca.Function("f", [x, u, p], [next_state]),
        ca.Function("l", [x, u, p], [cost]),
        ca.Function("phi", [x, p], [terminal_cost]),
    )


def random_case(functions, horizon, rng):
    dynamics, stage_cost, terminal_cost = functions
    nx, nu = dynamics.numel_in(0), dynamics.numel_in(1)
    return SimpleNamespace(
        dynamics=dynamics,
        stage_cost=stage_cost,
        terminal_cost=terminal_cost,
        horizon=horizon,
        problem=Problem(*functions, horizon),
        x0=rng.normal(size=nx),
        xs=rng.normal(size=(horizon + 1, nx)),
        us=rng.normal(size=(horizon, nu)),
        parameters=rng.normal(size=(horizon + 1, 2)),
    )


def solve(case, options):
    return Solver(case.problem, options).solve(case.x0, case.xs, case.us, case.parameters)
