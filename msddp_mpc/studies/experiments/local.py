"""Local convergence on the quadrotor, from random states around the optimum."""

import itertools

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.problems.catalog import load_problem
from msddp_mpc.solver import Options, Result, Solver
from msddp_mpc.solver.descent import Descent
from msddp_mpc.solver.kernel.workspace import Workspace
from msddp_mpc.studies.experiments.study import Study, Table

_SPREAD = 0.1  # of each state, either way
_FLOOR = 1e-9  # errors below this are the optimum's own
_NEAR = 1e-2
_MAX_ITERATIONS = 100
_DRAWN = 100


def run(study: Study) -> Table:
    """Fit e' = kappa e^rate to the errors of successive iterates."""
    benchmark = load_problem("quadrotor")
    work = Workspace(benchmark.problem)
    near = Solver(benchmark.problem).solve(benchmark.start, *benchmark.straight_line_guess())
    optimum = _polish(work, near)
    study.figure.set_size_inches(12, 3.4)
    panels = study.figure.subplots(1, 4, sharex=True, sharey=True)
    panels[0].set_ylabel("error after the step")
    table: Table = []
    cases = itertools.product((1, 2), ("nonlinear", "hybrid"))
    for panel, (order, rollout) in zip(panels, cases, strict=True):
        descent = Descent(work, Options.model_validate({"order": order, "rollout": rollout}))
        title = f"order {order}, {rollout}"
        seeds = study.track(range(study.guesses or 1000), title)
        runs = [_errors(work, descent, optimum, seed) for seed in seeds]
        for errors in runs[:_DRAWN]:
            panel.loglog(errors[:-1], errors[1:], ".-", color="tab:blue", alpha=0.2, linewidth=0.5)
        line = np.array([1e-9, 1e2])
        panel.loglog(line, line, "k:", label="slope 1")
        panel.loglog(line, line**2 / 1e2, "k--", label="slope 2")
        panel.set(title=title, xlabel="error before the step", ylim=(_FLOOR / 10, 1e3))
        table.append({"order": order, "rollout": rollout, **_summary(runs)})
    panels[0].legend()
    return table


def _polish(work: Workspace, near: Result) -> tuple[Array, Array]:
    """Refine an optimum with full Newton steps, past where a line search can see progress."""
    work.xs[:], work.us[:] = near.xs, near.us
    descent = Descent(work, Options())
    descent.start(near.xs[0])
    for _ in range(3):
        descent.find_direction()
        work.try_nonlinear_step(1.0)
        work.accept_trial()
    return work.xs.copy(), work.us.copy()


def _errors(work: Workspace, descent: Descent, optimum: tuple[Array, Array], seed: int) -> Array:
    """The distance of each iterate from the optimum."""
    xs, us = optimum
    work.xs[:] = xs + np.random.default_rng(seed).uniform(-_SPREAD, _SPREAD, xs.shape)
    work.us[:] = us
    descent.start(xs[0])

    def distance(other_xs: Array, other_us: Array) -> float:
        return float(np.hypot(np.linalg.norm(other_xs - xs), np.linalg.norm(other_us - us)))

    errors = [distance(work.xs, work.us)]
    while errors[-1] > _FLOOR and len(errors) < _MAX_ITERATIONS:
        descent.iterate(cost_tolerance=0.0)
        if descent.history[-1].step_size == 0 and errors[-1] < _NEAR:
            # Rounding hides the change of cost. Go on while full steps still clearly help.
            descent.start(xs[0])
            descent.find_direction()
            descent.line_search.try_step(1.0)
            if not distance(work.trial_xs, work.trial_us) < errors[-1] / 10:
                break
            work.accept_trial()
        errors.append(distance(work.xs, work.us))
    return np.array(errors)


def _summary(runs: list[Array]) -> dict[str, object]:
    """Fit the convergence rate, leaving out the first step, which mostly closes defects."""
    logs = [np.log(errors[errors > _FLOOR / 10][1:]) for errors in runs]
    logs = [log for log in logs if len(log) > 2]
    rates = [np.polyfit(log[:-1], log[1:], 1)[0] for log in logs] or [np.nan]
    constants = [np.exp(max(log[1:] - 2 * log[:-1])) for log in logs] or [np.nan]
    low, median, high = np.percentile(rates, [5, 50, 95]).tolist()
    return {
        "runs_fitted": len(logs),
        "median_rate": median,
        "rate_p5": low,
        "rate_p95": high,
        "median_largest_e'/e^2": float(np.median(constants)),
        "median_iterations": float(np.median([len(errors) - 1 for errors in runs])),
        "worst_final_error": float(max(errors[-1] for errors in runs)),
    }
