"""The HKD model in a cycle: its first state, and from its plan of forces to joint torques."""

from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import CompiledFunction, Scan
from msddp_mpc.mpc.user_terms import UserTerms
from msddp_mpc.quadruped.dynamics.body import BODY, MeasuredRobot
from msddp_mpc.quadruped.dynamics.legs import Leg
from msddp_mpc.quadruped.gait.horizon import POLICY_KNOTS
from msddp_mpc.quadruped.models.hkd.model import KNOT, NU, NX, formulation
from msddp_mpc.quadruped.models.hkd.references import references
from msddp_mpc.quadruped.models.planner import Planner
from msddp_mpc.quadruped.reference.observation import Coordinates
from msddp_mpc.quadruped.signals import Joints
from msddp_mpc.robot import Robot
from msddp_mpc.solver import Options


class HkdPlanner(Planner):
    """Plans ground forces, and maps them to the torques of a policy."""

    knot = KNOT

    def __init__(self, robot: Robot, terms: UserTerms, options: Options, swings: Array) -> None:
        problem, start = formulation(robot, terms), Coordinates(NX, _state, _momentum)
        # Second order is built now, so that a later change to it does not stall a cycle.
        options = options.model_copy(update={"order": 2})
        super().__init__(robot, problem, start, references(robot, terms), options, swings)
        solver = self.solver
        self._map = CompiledFunction(_torque_policy(robot, solver.parameters.shape[1]))
        buffers = {"parameters": solver.parameters, "x": solver.xs, "u": solver.us}
        for name, array in {**buffers, "gain": solver.gains}.items():
            self._map.bind(name, array[:POLICY_KNOTS])

    def _start_afresh(self) -> None:
        """Solve once with every state shooting: with no gains yet, a roll-out would tumble."""
        if self._reads_gains:
            self.cycle.presolve(self.state.observed, has_guess=True, segments=0)

    def policy(self, joints: Joints) -> dict[str, Any]:
        self._map.inputs["guess"][:] = joints.positions
        self._map()
        outputs = self._map.outputs
        return {
            "states": self.solver.xs[:POLICY_KNOTS, : BODY.size].copy(),
            "torques": outputs["torques"].astype(np.float32),
            "gains": outputs["gains"].astype(np.float32).reshape(-1, 12, 12),
            "joint_positions": outputs["joint_positions"].astype(np.float32),
        }

    def _foot(self, leg: int, knot: int) -> complex:
        at, xs = BODY.size + 3 * leg, self.solver.xs.item
        return complex(xs(knot, at), xs(knot, at + 1))

    def _forget_from(self, knot: int) -> None:
        self.solver.multipliers[knot:] = 0
        if self._reads_gains:
            self.solver.gains[knot:] = 0


def _state(robot: Robot, measured: MeasuredRobot, body: ca.SX, stances: list[ca.SX]) -> list[ca.SX]:
    legs = zip(measured.legs, stances, strict=True)
    return [
        body,
        *(ca.if_else(down, measured.to_world(leg.foot), leg.angles) for leg, down in legs),
    ]


def _momentum(robot: Robot, state: ca.SX, foot_mass: ca.SX) -> ca.SX:
    return state[6 : BODY.size]


@sym.per_robot
def _torque_policy(robot: Robot, parameters: int) -> Scan:
    """Torques are -J' R' f for each stance leg, and gains are mapped in the same way."""
    knot = sym.trace(
        partial(_knot, robot), guess=12, parameters=parameters, x=NX, u=NU, gain=NU * NX
    )
    return Scan(knot, POLICY_KNOTS, shared=())


def _knot(
    robot: Robot, guess: ca.SX, parameters: ca.SX, x: ca.SX, u: ca.SX, gain: ca.SX
) -> dict[str, Any]:
    body, contact = BODY.split(x), KNOT.split(parameters).contact
    rotation = sym.rotation_from_rpy(body.rpy)
    body_gain = ca.reshape(gain, NX, NU).T[:, : BODY.size]
    angles, torques, gains = [], [], []
    for i, state in enumerate(sym.triples(x[BODY.size :])):
        joints = slice(3 * i, 3 * i + 3)
        # One Newton step a knot follows the foot: the low-level law needs no exact answer, since
        # it reads these angles too.
        leg = Leg(robot, i, guess[joints])
        foot = rotation.T @ (state - body.com_world) + sym.constant(robot.com)
        error = leg.within_reach(foot) - leg.foot
        step = sym.limit_norm(leg.solve(leg.jacobian(leg.foot), error), 0.5)
        angles.append(ca.if_else(contact[i], guess[joints] + step, state))
        transfer = contact[i] * Leg(robot, i, angles[-1]).force_to_torque(rotation)
        torques.append(transfer @ u[joints])
        gains.append(transfer @ body_gain[joints, :])
    return {
        "guess_next": angles,
        "joint_positions": angles,
        "torques": torques,
        "gains": ca.vec(ca.vertcat(*gains).T),
    }
