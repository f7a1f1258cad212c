"""From a measurement to a plan. Each model has a subclass, in its own folder."""

import cmath
from abc import ABC, abstractmethod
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
from msddp_mpc.quadruped.reference.layouts import scaled_weights
from msddp_mpc.quadruped.reference.observation import Coordinates, observation
from msddp_mpc.quadruped.signals import BodyState, Joints
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config
from msddp_mpc.solver import Options
from msddp_mpc.solver.receding import Summary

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


class Planner(ABC):
    """A model's solver, and the compiled functions that fill its buffers.

    Each cycle, call `begin`, `observe`, `seed` and `solve`, in that order. Knots lie on a fixed
    grid, and the first step runs from the state's time to it, so contacts change at knots.
    """

    knot: Layout  # of its parameters, with `contact`, `body` and `foot_offsets_world`

    def __init__(
        self, robot: Robot, problem: Formulation, start: Coordinates, refer: Scan, options: Options
    ) -> None:
        self._robot, self._homes = robot, (robot.stand_feet @ [1, 1j, 0]).tolist()
        self.cycle = Cycle(problem, options, STEP_S, _SHORTEST_STEP_S)
        self.solver = solver = self.cycle.solver
        self.knots = self.knot.views(solver.parameters)
        self._observe = CompiledFunction(observation(robot, start))
        self._refer = CompiledFunction(refer)
        given, found = self._observe.inputs, self._observe.outputs
        self.inputs = {name: given[name] for name in ("cycle", "memory")}
        outputs = [found[name] for name in ("state", "imbalance_m", "falls_in_s")]
        self.state = PlannerState(*self.inputs.values(), *outputs)
        self.inputs["terms"] = self._refer.inputs["terms"]  # the time, and then their values
        self._watcher: Callable[[Array], None] | None = None
        self._observe.bind("plan", solver.xs[:2])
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
        self._refer.inputs["weights"][:] = scaled_weights(config.weights, Scale.of(self._robot))
        self.inputs["terms"][1:] = flat_values(config.terms)

    def begin(self, time: float, rate_hz: float) -> Advance:
        self.inputs["terms"][0] = time
        return self.cycle.begin(time, rate_hz)

    def observe(self, body: BodyState, joints: Joints, kept: int, cycle: list[float]) -> None:
        """Keep so many knots of the old plan, and measure the first state. `cycle` is `CYCLE`."""
        solver, old, contacts = self.solver, self._refer.inputs, self.knots.contact
        if kept < 0:
            solver.xs[:] = solver.multipliers[:] = 0
        else:
            solver.shift(HORIZON - kept)
            old["old_x"][:], old["old_u"][:HORIZON] = solver.xs, solver.us
            old["old_contact"][: kept + 1] = contacts[HORIZON - kept :]
            old["old_contact"][kept + 1 :] = contacts[HORIZON]
        inputs = self._observe.inputs
        inputs["cycle"][:] = cycle
        write_odom(body, inputs["odom"])
        inputs["angles"][:], inputs["speeds"][:] = joints.positions, joints.velocities
        self._observe()
        inputs["memory"][:] = self._observe.outputs["memory_next"]

    def seed(self) -> None:
        """Give every knot its parameters and its guess."""
        self._refer()
        self.solver.us[:] = self._refer.outputs["u"][:HORIZON]
        # What was learnt under other contacts would mislead the solver.
        self._forget_from(int(self._refer.outputs["reseeded"].argmax()))

    def watch_guesses(self, watcher: Callable[[Array], None]) -> None:
        """Call `watcher` with the states that each solve starts from. It costs a roll-out."""
        self._watcher = watcher

    def solve(self) -> Summary:
        if not self.cycle.state.has_plan:
            self._start_afresh()
        if self._watcher:
            self.solver.roll_out(self.state.observed)
            self._watcher(self.solver.xs)
        return self.cycle.solve(self.state.observed, _DIVERGED_COST)

    def times(self) -> Array:
        """The time of each knot of the last solve."""
        clock = self.cycle.clock
        return np.append(clock.state.time, clock.next_knot_time + STEP_S * np.arange(HORIZON))

    def foothold(self, leg: int, index: int) -> tuple[complex, complex]:
        """Where a foot lands at this knot, as x + iy: in the plan, and by its reference.

        Past the horizon, both are under the hip.
        """
        at = min(index, HORIZON)
        _, _, yaw, x, y, *_, vx, vy = self.solver.xs[at, :11].tolist()
        com = complex(x, y)
        if index > HORIZON:
            com += (index - at) * STEP_S * complex(vx, vy)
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
