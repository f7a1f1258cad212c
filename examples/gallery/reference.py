"""What the gallery's examples share: IPOPT on the same problem, and showing the result."""

import sys
import time

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np

from msddp_mpc.solver import Problem, Solver


def solve_with_ipopt(arguments, x0, xs=None, us=None):
    """The cost and the states. `arguments` are those of `Problem`, with no parameters."""
    f, n, opti = arguments["dynamics"], arguments["horizon"], ca.Opti()
    states, controls = opti.variable(f.numel_in(0), n + 1), opti.variable(f.numel_in(1), n)
    opti.subject_to([states[:, 0] == x0, states[:, 1:] == f.map(n)(states[:, :-1], controls)])

    def rows(name, function):
        is_last = name.startswith("terminal")
        return function(states[:, -1]) if is_last else function.map(n)(states[:, :-1], controls)

    cost = 0
    for name, given in arguments.items():
        if name.endswith("cost"):
            cost += ca.sum2(rows(name, given))
        elif name.endswith("residuals"):
            cost += ca.sumsqr(rows(name, given)) / 2
        elif name.endswith("soft_inequalities"):
            values = ca.vec(rows(name, given[0]))
            slack = opti.variable(values.numel())
            opti.subject_to([slack >= 0, values + slack >= 0])
            cost += given[1] * ca.sum1(slack) + given[2] * ca.sumsqr(slack) / 2
        elif name.endswith("inequalities"):
            opti.subject_to(ca.vec(rows(name, given)) >= 0)
        elif name.endswith("equalities"):
            opti.subject_to(ca.vec(rows(name, given)) == 0)
        elif name.endswith("bounds"):
            bounded = controls if name == "control_bounds" else states[:, 1:]
            lower, upper = (np.resize(side, bounded.numel()) for side in given)
            opti.subject_to(opti.bounded(lower, ca.vec(bounded), upper))
    opti.minimize(cost)
    opti.set_initial(states, np.tile(x0, (n + 1, 1)).T if xs is None else xs.T)
    opti.set_initial(controls, 0 if us is None else us.T)
    opti.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes"})
    solution = opti.solve()
    return solution.value(cost), solution.value(states).T


def solve_both(arguments, x0, xs=None, us=None, options=None):
    """Our result and IPOPT's states, from the same guess. It fails if ours is the worse."""
    solver, began = Solver(Problem(**arguments), options), time.perf_counter()
    result = solver.solve(x0, xs, us)
    spent_ms = 1e3 * (time.perf_counter() - began)
    cost, states = solve_with_ipopt(arguments, x0, xs, us)
    print(f"{result.status} in {result.iterations} iterations and {spent_ms:.0f} ms")
    print(f"cost {result.cost:.7g}, and IPOPT's {cost:.7g}; violation {result.violation:.1g}")
    if not (result.converged and result.cost <= cost + 1e-4 * abs(cost)):
        sys.exit(f"IPOPT has done better. {result.message}")
    return result, states


def show():
    """Open the figure, or save it to the file that the command line names."""
    plt.figlegend(
        *plt.gcf().axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4
    )
    if sys.argv[1:]:
        plt.savefig(sys.argv[1], dpi=70)
    else:
        plt.show()
