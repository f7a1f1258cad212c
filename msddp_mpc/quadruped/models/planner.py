"""What a cycle needs of a model. Each model has a subclass, in its own folder."""

import cmath
from abc import ABC, abstractmethod
from typing import Any

from msddp_mpc.basics import Array
from msddp_mpc.codegen.native import CompiledFunction, Scan
from msddp_mpc.codegen.symbolic import Layout
from msddp_mpc.quadruped.gait.horizon import HORIZON, STEP_S
from msddp_mpc.quadruped.reference.observation import Coordinates, observation
from msddp_mpc.quadruped.signals import Joints
from msddp_mpc.robot import Robot
from msddp_mpc.solver import Options, RecedingSolver


class Planner(ABC):
    """Holds the solver, and the compiled functions that fill its buffers.

    `knots` are views of the solver's parameters, with at least `contact`, `body` and
    `foot_offsets_world`.
    """

    REMEMBERS: tuple[str, ...] = ("solver", "observe")

    def __init__(
        self,
        robot: Robot,
        solver: RecedingSolver,
        knot: Layout,
        coordinates: Coordinates,
        references: Scan,
    ) -> None:
        self._robot, self.solver, self.knots = robot, solver, knot.views(solver.parameters)
        self.observe = CompiledFunction(observation(robot, coordinates))
        self.refer = CompiledFunction(references)
        self.observe.bind("plan", solver.xs[:2])
        for name in ("cycle", "memory"):
            self.refer.bind(name, self.observe.inputs[name])
        self.refer.bind("parameters", solver.parameters)
        self.refer.bind("x", solver.xs)
        self._homes = (robot.stand_feet @ [1, 1j, 0]).tolist()

    def set_options(self, options: Options) -> None:
        """Raises InputError, and changes nothing, if they cannot be taken."""
        self.solver.options = options

    def shift(self, kept: int) -> None:
        """Keep this many knots of the plan, as what `refer` starts from. Negative: none."""
        solver, old, contacts = self.solver, self.refer.inputs, self.knots.contact
        if kept < 0:
            solver.xs[:] = solver.multipliers[:] = 0
            return
        solver.shift(HORIZON - kept)
        old["old_x"][:] = solver.xs
        old["old_u"][:HORIZON] = solver.us
        old["old_contact"][: kept + 1] = contacts[HORIZON - kept :]
        old["old_contact"][kept + 1 :] = contacts[HORIZON]

    def seed(self) -> None:
        """Give every knot its parameters and its guess."""
        self.refer()
        self.solver.us[:] = self.refer.outputs["u"][:HORIZON]
        # What was learnt under other contacts would mislead the solver.
        self._forget_from(int(self.refer.outputs["reseeded"].argmax()))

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
    def start_afresh(self, state: Array) -> None:
        """Before a solve that has no old plan."""

    @abstractmethod
    def policy(self, joints: Joints) -> dict[str, Any]:
        """The `states`, `torques`, `gains` and `joint_positions` of a `Policy`."""

    @abstractmethod
    def feet_and_forces(self) -> tuple[Array, Array]:
        """In the world, (N + 1, 4, 3) and (N, 4, 3). They are meaningful in stance."""

    @abstractmethod
    def _foot(self, leg: int, knot: int) -> complex:
        """Where it stands, at a knot in stance."""

    @abstractmethod
    def _forget_from(self, knot: int) -> None:
        """The gains and multipliers."""
