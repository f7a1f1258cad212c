"""From the MPC's plan of forces to a policy of joint torques."""

import cmath
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import CompiledFunction, Scan
from msddp_mpc.control.legs import Leg
from msddp_mpc.control.mpc.hkd.model import BODY, KNOT, NU, NX
from msddp_mpc.control.mpc.horizon import HORIZON, POLICY_KNOTS, STEP_S
from msddp_mpc.control.signals import Joints, Policy
from msddp_mpc.robot import Robot
from msddp_mpc.solver.receding import RecedingSolver, Summary

_COM, _VELOCITY = (BODY.slices[name].start for name in ("com_world", "velocity_world"))


class PolicyMaker:
    """Reads the solver's buffers."""

    def __init__(self, robot: Robot, solver: RecedingSolver) -> None:
        self._robot, self._xs = robot, solver.xs
        self._offsets = KNOT.views(solver.parameters).foot_offsets_world
        self._map = CompiledFunction(_torque_policy(robot))
        buffers = {"parameters": solver.parameters, "x": solver.xs, "u": solver.us}
        for name, array in {**buffers, "gain": solver.gains}.items():
            self._map.bind(name, array[:POLICY_KNOTS])
        self._grid_s = np.arange(-1.0, POLICY_KNOTS - 1) * STEP_S

    def make(
        self,
        time: float,
        first_step_s: float,
        swings: Array,
        ground_normal_world: Array,
        joints: Joints,
        summary: Summary,
    ) -> Policy:
        self._map.inputs["guess"][:] = joints.positions
        self._map()
        outputs, times = self._map.outputs, self._grid_s + first_step_s
        times[0] = 0.0
        return Policy(
            time=time,
            times=times,
            states=self._xs[:POLICY_KNOTS, : BODY.size].copy(),
            torques=outputs["torques"].astype(np.float32),
            gains=outputs["gains"].astype(np.float32).reshape(-1, 12, 12),
            joint_positions=outputs["joint_positions"].astype(np.float32),
            swings=swings,
            ground_normal_world=ground_normal_world,
            cost=summary.cost,
            defect=summary.defect,
        )

    def foothold(self, leg: int, index: int) -> tuple[complex, complex]:
        """Where a foot lands at this knot, as x + iy: in the plan, and by its reference.

        Past the horizon, both are under the hip.
        """
        xs, at = self._xs.item, min(index, HORIZON)
        com = complex(xs(at, _COM), xs(at, _COM + 1))
        if index > HORIZON:
            com += (index - at) * STEP_S * complex(xs(at, _VELOCITY), xs(at, _VELOCITY + 1))
            under_hip = complex(*self._robot.stand_feet[leg, :2]) * cmath.exp(1j * xs(at, 2))
            return com + under_hip, com + under_hip
        foot, offset = BODY.size + 3 * leg, self._offsets.item
        usual = com + complex(offset(at, 2 * leg), offset(at, 2 * leg + 1))
        return complex(xs(at, foot), xs(at, foot + 1)), usual


@sym.per_robot
def _torque_policy(robot: Robot) -> Scan:
    """Torques are -J' R' f for each stance leg, and gains are mapped in the same way."""
    knot = sym.trace(
        partial(_knot, robot), guess=12, parameters=KNOT.size, x=NX, u=NU, gain=NU * NX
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
