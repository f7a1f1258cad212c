"""What every MPC does in a cycle: keep time, improve the plan, and say what it costs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen.native import CompiledFunction
from msddp_mpc.mpc.clock import Advance, Clock
from msddp_mpc.mpc.formulation import Formulation
from msddp_mpc.mpc.records import Record, Records, Restorable, buffer
from msddp_mpc.solver import Options, Problem, RecedingSolver
from msddp_mpc.solver.receding import Summary, solve_afresh, workspace_of


@dataclass
class SolverState(Record):
    """The solver's own buffers, and how its last solve went."""

    xs: Array = buffer()
    us: Array = buffer()
    gains: Array = buffer()
    parameters: Array = buffer()
    multipliers: Array = buffer()
    terminal_multipliers: Array = buffer()
    has_plan: bool = False
    fault: str = ""  # why the last cycle gave no plan


class Cycle(Restorable):
    """Call `begin`, write the parameters and the guess into `solver`, and call `solve`."""

    def __init__(
        self, formulation: Formulation, options: Options, step_s: float, slack_s: float
    ) -> None:
        self._formulation, self._grid = formulation, (step_s, slack_s)
        problem = Problem(**formulation.arguments)
        self.solver = solver = RecedingSolver(problem, options, soft=formulation.is_soft)
        self.clock = Clock(step_s, problem.horizon, slack_s)
        buffers: list[Any] = [solver.xs, solver.us, solver.gains, solver.parameters]
        buffers += workspace_of(solver).multipliers[:2]
        self.state = SolverState(*buffers)
        self._readout = CompiledFunction(formulation.readout)
        self._readout.bind("x", solver.xs)
        self._readout.bind("p", solver.parameters)

    def arguments(self) -> tuple[Any, ...]:
        return self._formulation, self.solver.options, *self._grid

    def records(self) -> Records:
        return {"clock": self.clock.state, "solver": self.state}

    def begin(self, time: float, rate_hz: float) -> Advance:
        advance = self.clock.advance(time, rate_hz)
        self.state.has_plan &= not advance.restarts
        return advance

    def presolve(self, x0: Array, has_guess: bool, **changes: Any) -> None:
        """Make a first plan, with these of the solver's options changed."""
        options = self.solver.options
        self.solver.options = options.model_copy(update=changes)
        if has_guess:
            self.solver.solve(x0)
        else:
            solve_afresh(self.solver, x0)
        self.solver.options = options

    def solve(self, x0: Array, diverged_cost: float = math.inf) -> Summary:
        """Improve the plan from the state `x0`. `state` says whether that has worked."""
        summary = self.solver.solve(x0)
        if summary.ok and summary.cost < diverged_cost:
            self.state.has_plan, self.state.fault = True, ""
        else:
            self.fail(f"the solve diverged (cost {summary.cost:.3g})")
        return summary

    def skip(self, fault: str) -> None:
        """Say why a cycle was not run. The old plan stays, as the next one's guess."""
        self.state.fault = fault

    def fail(self, fault: str) -> None:
        """Give the plan up, so that the next cycle starts afresh."""
        self.state.has_plan, self.state.fault = False, fault

    def read(self, steps: int) -> tuple[dict[str, Array], dict[str, float]]:
        """A plan of so many steps: its fields, with a row for each knot, and its costs by term."""
        inputs, outputs, options = self._readout.inputs, self._readout.outputs, self.solver.options
        inputs["u"][:-1], inputs["u"][steps] = self.solver.us, self.solver.us[steps - 1]
        barrier = options.barrier_weight, options.barrier_delta
        inputs["penalties"][:] = *barrier, options.equality_penalty
        self._readout()
        costs = np.vstack([outputs["stage_costs"][:steps], outputs["last_costs"][steps]]).sum(
            axis=0
        )
        fields = {
            key[6:]: rows[: steps + 1].copy()
            for key, rows in outputs.items()
            if key[:6] == "field_"
        }
        return fields, dict(zip(self._formulation.term_names, costs.tolist(), strict=True))
