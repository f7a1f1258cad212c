"""The solver on its own: swing a pendulum up with a motor too weak to lift it."""

import casadi as ca
import numpy as np

from msddp_mpc.solver import Options, Problem, Solver

x, u = ca.SX.sym("x", 2), ca.SX.sym("u")  # a pendulum: angle from upright and rate; torque
step = x + 0.05 * ca.vertcat(x[1], 9.81 * ca.sin(x[0]) + u)
problem = Problem(
    dynamics=ca.Function("f", [x, u], [step]),
    stage_cost=ca.Function("l", [x, u], [0.01 * (ca.sumsqr(x) + u**2)]),
    terminal_cost=ca.Function("phi", [x], [100 * ca.sumsqr(x)]),
    horizon=80,
    control_bounds=(-4, 4),
)
guess = np.linspace([np.pi, 0], [0, 0], 81)  # states on a straight line: need not be feasible
result = Solver(problem, Options(order=2)).solve([np.pi, 0], xs=guess)
print(result.status, result.cost, result.xs[-1])
