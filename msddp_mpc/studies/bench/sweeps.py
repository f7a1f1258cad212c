"""Our backward sweep and linear roll-out beside HPIPM's, on dense problems and on both models."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from msddp_mpc.solver import Options, RecedingSolver
from msddp_mpc.solver.receding import workspace_of
from msddp_mpc.studies.bench.controller import trotting_solver
from msddp_mpc.studies.bench.hpipm import Hpipm, blasfeo_build
from msddp_mpc.studies.bench.lq import DenseLq
from msddp_mpc.studies.bench.timing import Comparison, repeated, take_turns

_SIZES = ((4, 1), (12, 4), (14, 7), (24, 12), (36, 12), (58, 23))
_KNOTS = 50


def sweep(rounds: int) -> Iterator[Comparison]:
    """One first-order step on the same LQ data. The first row is in our default precision."""
    for nx, nu in _SIZES:
        solver = RecedingSolver(DenseLq(nx, nu, _KNOTS).varying(), Options(order=1))
        solver.parameters[:, 0] = np.linspace(0.9, 1.1, _KNOTS + 1)
        solver.roll_out(np.ones(nx))
        yield compare(f"sweep: nx {nx}, nu {nu}, N {_KNOTS}", solver, rounds)
    for model in ("hkd", "whole_body"):
        yield compare(f"sweep: {model}", trotting_solver(model), rounds)


def compare(title: str, solver: RecedingSolver, rounds: int) -> Comparison:
    work = workspace_of(solver)

    def ours(precision: str) -> None:
        work.c.is_single = precision == "single"
        work.find_direction(False, 0.0)

    work.load(second_order=False, single=True)
    work.linearize()
    ours("double")
    exact, runs, notes = work.feedforward[0].copy(), {}, {}
    for precision in dict.fromkeys((solver.options.precision, "double", "single")):
        ours(precision)
        name = f"msddp_mpc, {precision}"
        runs[name], notes[name] = repeated(partial(ours, precision)), work.feedforward[0].copy()
    for form in ("square-root", "classical"):
        (peer := Hpipm(work, form == "square-root"))()
        name = f"HPIPM {form}, {blasfeo_build()}"
        runs[name], notes[name] = repeated(peer), peer.first_control()
    errors = {k: np.abs(step - exact).max() / np.abs(exact).max() for k, step in notes.items()}
    texts = {name: f"the step differs by {error:.0e}" for name, error in errors.items() if error}
    return Comparison(title, take_turns(runs, rounds), texts)
