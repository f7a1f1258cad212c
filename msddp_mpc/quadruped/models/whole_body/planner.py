"""The whole-body model in a cycle: its first state, and its plan as a policy."""

from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import CompiledFunction, Scan
from msddp_mpc.errors import InputError
from msddp_mpc.mpc.user_terms import UserTerms
from msddp_mpc.quadruped.dynamics.body import BODY, MeasuredRobot, MovingLegs
from msddp_mpc.quadruped.dynamics.multibody import STATE, whole_state
from msddp_mpc.quadruped.gait.horizon import POLICY_KNOTS
from msddp_mpc.quadruped.models.planner import Planner
from msddp_mpc.quadruped.models.whole_body import model
from msddp_mpc.quadruped.models.whole_body.model import KNOT, LAG_S, NU, NX, drifted
from msddp_mpc.quadruped.models.whole_body.references import joint_inertias, references
from msddp_mpc.quadruped.reference.observation import Coordinates
from msddp_mpc.quadruped.signals import Joints
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config
from msddp_mpc.solver import Options

_HOLDING_RAD_S = 50.0  # of the joints' springs, in a roll-out that has no gains yet


class WholeBodyPlanner(Planner):
    """Plans joint torques, which are the policy's as they are."""

    knot = KNOT

    def __init__(self, robot: Robot, terms: UserTerms, options: Options, swings: Array) -> None:
        problem, start = model.formulation(robot, terms), Coordinates(NX, _state, _momentum)
        super().__init__(robot, problem, start, references(robot, terms), options, swings)
        self._highest_order, solver = options.order, self.solver
        self._map, self._feet = map(CompiledFunction, _functions(robot, solver.parameters.shape[1]))
        buffers = {"parameters": solver.parameters, "x": solver.xs, "gain": solver.gains}
        for name, array in buffers.items():
            self._map.bind(name, array[:POLICY_KNOTS])
        self._springs = np.zeros((NU, NX))
        springs = STATE.views(self._springs)
        springs.angles[:] = -(_HOLDING_RAD_S**2) * np.diag(joint_inertias(robot))
        springs.speeds[:] = springs.angles / _HOLDING_RAD_S / 2

    def configure(self, config: Config) -> None:
        if config.solver.order > self._highest_order:
            raise InputError(
                "solver.order is 2: with mpc.model whole_body, that takes minutes to compile and "
                "must be chosen at the start"
            )
        super().configure(config)

    def _start_afresh(self) -> None:
        self.solver.gains[:] = self._springs

    def policy(self, joints: Joints) -> dict[str, Any]:
        self._map()
        states = self._map.outputs["states"].copy()
        return {
            "states": states,
            "torques": self.solver.us[:POLICY_KNOTS].astype(np.float32),
            "gains": self._map.outputs["gains"].astype(np.float32).reshape(-1, NU, NX),
            "joint_positions": states[:, STATE.slices["angles"]].astype(np.float32),
        }

    def _foot(self, leg: int, knot: int) -> complex:
        self._feet.inputs["x"][:] = self.solver.xs[min(knot + 1, self.state.steps)]
        self._feet()
        feet = self._feet.outputs["feet"].item
        return complex(feet(3 * leg), feet(3 * leg + 1))

    def _forget_from(self, knot: int) -> None:
        if knot and self._reads_gains:  # 0 means that no contact has changed
            self.solver.gains[knot:] = self._springs


def _state(robot: Robot, measured: MeasuredRobot, body: ca.SX, stances: list[ca.SX]) -> list[ca.SX]:
    return [drifted(ca.vertcat(body[:3], whole_state(robot, measured)[3:]), -LAG_S)]


def _momentum(robot: Robot, x: ca.SX, foot_mass: ca.SX) -> ca.SX:
    x = drifted(x, LAG_S)
    state, body = STATE.split(x), BODY.split(x)
    legs = MovingLegs(robot, state.angles, state.speeds, foot_mass)
    omega = body.angular_velocity_body
    within = ca.cross(omega, legs.com - sym.constant(robot.com)) + legs.com_velocity
    velocity = body.velocity_world + sym.rotation_from_rpy(body.rpy) @ within
    return ca.vertcat(omega + legs.angular_velocity, velocity)


@sym.per_robot
def _functions(robot: Robot, parameters: int) -> tuple[Scan, ca.Function]:
    policy = sym.trace(_at_one_time, unused=1, parameters=parameters, x=NX, gain=NU * NX)
    feet = sym.trace(lambda x: {"feet": model.feet_world(robot, x)}, x=NX)
    return Scan(policy, POLICY_KNOTS), feet


def _at_one_time(unused: ca.SX, parameters: ca.SX, x: ca.SX, gain: ca.SX) -> dict[str, Any]:
    """A knot's state and gains with positions and velocities of one instant, for a policy."""
    lag_s, measured = KNOT.split(parameters).lag_s, ca.SX.sym("measured", NX)
    state = drifted(x, lag_s)
    slopes = ca.substitute(ca.jacobian(drifted(measured, -lag_s), measured), measured, state)
    return {"next": unused, "states": state, "gains": ca.vec(slopes.T @ ca.reshape(gain, NX, NU))}
