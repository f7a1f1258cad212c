"""From a measurement to a plan. Each model has a subclass, in its own folder."""

import cmath
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen.native import CompiledFunction, Scan
from msddp_mpc.codegen.symbolic import Layout
from msddp_mpc.mpc.clock import Advance
from msddp_mpc.mpc.cycle import Cycle
from msddp_mpc.mpc.formulation import Formulation
from msddp_mpc.mpc.records import Record, Records, buffer
from msddp_mpc.mpc.user_terms import flat_values
from msddp_mpc.quadruped.dynamics.body import write_odom
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.horizon import HORIZON, STEP_S
from msddp_mpc.quadruped.models.grid import GRADED_STEPS, Grid
from msddp_mpc.quadruped.reference.layouts import scaled_weights
from msddp_mpc.quadruped.reference.observation import Coordinates, observation
from msddp_mpc.quadruped.signals import BodyState, Joints
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config
from msddp_mpc.solver import Options
from msddp_mpc.solver.receding import Summary, workspace_of

_SHORTEST_STEP_S = 0.001
_DIVERGED_COST = 1e6


@dataclass
class PlannerState(Record):
    """What the observer has made of the last measurement."""

    cycle: Array = buffer()  # its inputs, in `CYCLE`
    memory: Array = buffer()  # in `MEMORY`
    observed: Array = buffer()  # the plan's first state
    imbalance_m: Array = buffer()
    falls_in_s: Array = buffer()
    grid: Array = buffer()  # the plan's knots, counted from the present one
    steps: int = HORIZON  # of the plan; later rows of the buffers are not in use


class Planner(ABC):
    """A model's solver, and the compiled functions that fill its buffers.

    Each cycle, call `begin`, `lay_grid`, `observe`, `seed` and `solve`, in that order. Knots lie at
    fixed times, and the first step runs from the state's time to one, so contacts change at knots.
    """

    knot: Layout  # of its parameters, with `contact`, `body` and `foot_offsets_world`

    def __init__(
        self,
        robot: Robot,
        problem: Formulation,
        start: Coordinates,
        refer: Scan,
        options: Options,
        swings: Array,
    ) -> None:
        self._robot, self._homes = robot, (robot.stand_feet @ [1, 1j, 0]).tolist()
        self._is_graded = self._reads_gains = False
        # Single precision is built now, so that a later change to it does not stall a cycle.
        options = options.model_copy(update={"precision": "single"})
        self.cycle = Cycle(problem, options, STEP_S, _SHORTEST_STEP_S)
        self.solver = solver = self.cycle.solver
        self._kernel = workspace_of(solver).c
        self.knots = self.knot.views(solver.parameters)
        self._observe = CompiledFunction(observation(robot, start))
        self._refer = CompiledFunction(refer, "references")
        given, found = self._observe.inputs, self._observe.outputs
        self.inputs = {name: given[name] for name in ("cycle", "memory")}
        outputs = [found[name] for name in ("state", "imbalance_m", "falls_in_s")]
        self._grid = grid = Grid(solver, swings, self._refer.inputs)
        buffers: list[Any] = [*self.inputs.values(), *outputs, grid.knots]
        self.state = PlannerState(*buffers)
        self.read_from(previous=grid.previous, index=grid.knots, next=grid.next, swings=swings)
        self.inputs["terms"] = self._refer.inputs["terms"]  # the time, and then their values
        self._watcher: Callable[[Array], None] | None = None
        self._observe.bind("plan", self._refer.inputs["old_x"][:2])
        self.read_from(
            **self.inputs, observed=found["state"], parameters=solver.parameters, x=solver.xs
        )

    def records(self) -> Records:
        return {**self.cycle.records(), "planner": self.state}

    def read_from(self, **arrays: Array) -> None:
        """Use these arrays, which others keep up to date, as inputs of these names."""
        for name, array in arrays.items():
            self._refer.bind(name, array)
            if name in self._observe.inputs:
                self._observe.bind(name, array)

    def configure(self, config: Config) -> None:
        """Take the options, weights and terms' values, or raise InputError and take none."""
        self.solver.options = config.solver
        # A first roll-out under the old gains would not be stable with long steps.
        self._reads_gains = 0 < config.solver.segments < HORIZON
        self._is_graded = config.mpc.grid == "graded" and not self._reads_gains
        self._refer.inputs["weights"][:] = scaled_weights(config.weights, Scale.of(self._robot))
        self.inputs["terms"][1:] = flat_values(config.terms)

    def begin(self, time: float, rate_hz: float) -> Advance:
        self.inputs["terms"][0] = time
        return self.cycle.begin(time, rate_hz)

    def lay_grid(self, advance: Advance, keeps_plan: bool, is_fine: bool) -> int:
        """Choose the plan's knots, all 10 ms apart if `is_fine`, and sample the old plan there.

        Returns how many knots ahead the old plan reaches, or a negative number if it is not kept.
        """
        state, now = self.state, self.cycle.clock.state.knot
        old_steps = state.steps if keeps_plan else 0
        state.steps = steps = GRADED_STEPS if self._is_graded and not is_fine else HORIZON
        self._kernel.horizon, self._refer.count = steps, steps + 1
        return self._grid.lay(now, advance.knots, old_steps, steps, self._reads_gains)

    def observe(self, body: BodyState, joints: Joints, cycle: list[float]) -> None:
        """Measure the first state. `cycle` is `CYCLE`."""
        inputs = self._observe.inputs
        inputs["cycle"][:] = cycle
        write_odom(body, inputs["odom"])
        inputs["angles"][:], inputs["speeds"][:] = joints.positions, joints.velocities
        self._observe()
        inputs["memory"][:] = self._observe.outputs["memory_next"]

    def seed(self) -> None:
        """Give every knot its parameters and its guess."""
        self._refer()
        steps, outputs = self.state.steps, self._refer.outputs
        self.solver.us[:steps] = outputs["u"][:steps]
        # What was learnt under other contacts would mislead the solver.
        self._forget_from(int(outputs["reseeded"][: steps + 1].argmax()))

    def watch_guesses(self, watcher: Callable[[Array], None]) -> None:
        """Call `watcher` with the states that each solve starts from. It costs a roll-out."""
        self._watcher = watcher

    def solve(self) -> Summary:
        if not self.cycle.state.has_plan:
            self._start_afresh()
        if self._watcher:
            self.solver.roll_out(self.state.observed)
            self._watcher(self.solver.xs[: self.state.steps + 1])
        return self.cycle.solve(self.state.observed, _DIVERGED_COST)

    def times(self) -> Array:
        """The time of each knot of the last solve."""
        clock, later = self.cycle.clock, self.state.grid[1 : self.state.steps + 1]
        return np.append(clock.state.time, clock.next_knot_time + STEP_S * (later - 1))

    def read(self) -> tuple[dict[str, Array], dict[str, float]]:
        """As `Cycle.read`, for the knots of the last solve."""
        return self.cycle.read(self.state.steps)

    def foothold(self, leg: int, index: int) -> tuple[complex, complex]:
        """Where a foot lands at this knot, as x + iy: in the plan, and by its reference.

        Past the horizon, both are under the hip.
        """
        grid = self.state.grid
        at = bisect_left(grid.data, index, 0, self.state.steps)
        _, _, yaw, x, y, *_, vx, vy = self.solver.xs[at, :11].tolist()
        com = complex(x, y)
        if (beyond := index - grid.item(at)) > 0:
            com += beyond * STEP_S * complex(vx, vy)
            under_hip = com + self._homes[leg] * cmath.exp(1j * yaw)
            return under_hip, under_hip
        offset = self.knots.foot_offsets_world.item
        return self._foot(leg, at), com + complex(offset(at, 2 * leg), offset(at, 2 * leg + 1))

    @abstractmethod
    def _start_afresh(self) -> None:
        """Prepare a solve that has no old plan."""

    @abstractmethod
    def policy(self, joints: Joints) -> dict[str, Any]:
        """The `states`, `torques`, `gains` and `joint_positions` of a `Policy`."""

    @abstractmethod
    def _foot(self, leg: int, knot: int) -> complex:
        """Where a foot stands at a knot in stance, as x + iy."""

    @abstractmethod
    def _forget_from(self, knot: int) -> None:
        """Reset the gains and multipliers from this knot on."""
