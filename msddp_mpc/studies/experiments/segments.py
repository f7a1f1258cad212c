"""MS-iLQR with the hybrid roll-out over the number of segments, with and without the penalty."""

import itertools

from msddp_mpc.problems.catalog import load_problem
from msddp_mpc.solver import Options, Result, Solver
from msddp_mpc.studies.experiments.study import Study, Table

_SEGMENTS = (2, 4, 8, 20, 50, 200)
_PENALTIES = {"iiwa": (0.0, 0.1, 1.0), "quadrotor": (0.0, 10.0, 100.0)}
_MAX_ITERATIONS = 2000


def run(study: Study) -> Table:
    """Iterations and final cost. A cross marks a solve that did not converge."""
    study.figure.set_size_inches(9, 6)
    columns = study.figure.subplots(2, 2, sharex=True).T
    table: Table = []
    for (name, penalties), panels in zip(_PENALTIES.items(), columns, strict=True):
        for penalty in study.track(penalties, name):
            results = [_solve(name, segments, penalty) for segments in _SEGMENTS]
            failed = [not result.converged for result in results]
            for panel, key in zip(panels, ("iterations", "cost"), strict=True):
                values = [getattr(result, key) for result in results]
                panel.semilogx(_SEGMENTS, values, "o-", label=f"penalty {penalty:g}")
                panel.plot(
                    *(list(itertools.compress(v, failed)) for v in (_SEGMENTS, values)), "kx"
                )
                panel.set(ylabel=key, xticks=_SEGMENTS, xticklabels=_SEGMENTS)
            cells = {f"{m}_segments": _cell(r) for m, r in zip(_SEGMENTS, results, strict=True)}
            table.append({"problem": name, "penalty": penalty, **cells})
        panels[0].set(title=name)
        panels[0].legend()
        panels[1].set(xlabel="segments", ylim=(0, 1.1 * panels[1].get_ylim()[1]))
    return table


def _solve(name: str, segments: int, penalty: float) -> Result:
    benchmark = load_problem(name)
    options = Options(
        order=1,
        rollout="hybrid",
        segments=segments,
        defect_penalty=penalty,
        max_iterations=_MAX_ITERATIONS,
    )
    solver = Solver(benchmark.problem, options)
    return solver.solve(benchmark.start, *benchmark.straight_line_guess())


def _cell(result: Result) -> str:
    return f"{result.iterations}{'' if result.converged else '*'} ({result.cost:.1f})"
