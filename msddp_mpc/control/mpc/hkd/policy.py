"""From the MPC's plan of forces to a policy of joint torques."""

import cmath
import math
from functools import partial
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import CompiledFunction, Scan
from msddp_mpc.control.legs import Leg
from msddp_mpc.control.mpc.hkd.model import BODY, KNOT, NU, NX
from msddp_mpc.control.mpc.horizon import HORIZON, STEP_S
from msddp_mpc.control.mpc.schedule import Swing
from msddp_mpc.control.signals import Joints, Policy
from msddp_mpc.robot import Robot
from msddp_mpc.solver.receding import RecedingSolver, Summary

POLICY_KNOTS = 18  # enough for a gap of 100 ms between late policies at 50 Hz
_NO_SWING = (1000.0, 1001.0, 0.0, 0.0, 0.0, 0.0)  # far in the future


class PolicyMaker:
    """Reads the solver's buffers, and the memory of `observation`."""

    def __init__(self, robot: Robot, solver: RecedingSolver, memory: SimpleNamespace) -> None:
        self._robot, self._xs, self._memory = robot, solver.xs, memory
        self._map = CompiledFunction(_torque_policy(robot))
        buffers = {"parameters": solver.parameters, "x": solver.xs, "u": solver.us}
        for name, array in {**buffers, "gain": solver.gains}.items():
            self._map.bind(name, array[:POLICY_KNOTS])
        self._grid_s = np.arange(-1.0, POLICY_KNOTS - 1) * STEP_S

    def make(
        self,
        time: float,
        first_step_s: float,
        knot: int,
        swings: list[list[Swing]],
        joints: Joints,
        summary: Summary,
    ) -> Policy:
        self._map.inputs["guess"][:] = joints.positions
        self._map()
        outputs, times = self._map.outputs, self._grid_s + first_step_s
        times[0] = 0.0
        slope_x, slope_y = self._memory.ground_gradient_world.tolist()
        up = 1 / math.hypot(slope_x, slope_y, 1.0)
        return Policy(
            time=time,
            times=times,
            states=self._xs[:POLICY_KNOTS, : BODY.size].copy(),
            torques=outputs["torques"].astype(np.float32),
            gains=outputs["gains"].astype(np.float32).reshape(-1, 12, 12),
            joint_positions=outputs["joint_positions"].astype(np.float32),
            swings=self._swing_table(swings, knot, first_step_s - STEP_S),
            ground_normal_world=np.array((-slope_x * up, -slope_y * up, up)),
            cost=summary.cost,
            defect=summary.defect,
        )

    def _swing_table(self, swings: list[list[Swing]], knot: int, knot_s: float) -> Array:
        x0, y0, z0 = self._memory.ground_point_world.tolist()
        slope_x, slope_y = self._memory.ground_gradient_world.tolist()
        table = list(_NO_SWING * 8)
        for leg, leg_swings in enumerate(swings):
            for slot, (takeoff, touchdown, clearance_m) in enumerate(leg_swings, 2 * leg):
                if takeoff - knot < POLICY_KNOTS:
                    x, y = self._foothold(leg, touchdown - knot)
                    table[6 * slot : 6 * slot + 6] = (
                        knot_s + (takeoff - knot) * STEP_S,
                        knot_s + (touchdown - knot) * STEP_S,
                        *(x, y, z0 + slope_x * (x - x0) + slope_y * (y - y0)),
                        clearance_m,
                    )
        return np.array(table).reshape(4, 2, 6)

    def _foothold(self, leg: int, index: int) -> tuple[float, float]:
        """The planned x and y or, past the horizon, those under the hip."""
        if index <= HORIZON:
            column = BODY.size + 3 * leg
            return self._xs.item(index, column), self._xs.item(index, column + 1)
        last = BODY.views(self._xs[HORIZON])
        under_hip = complex(*self._robot.stand_feet[leg, :2]) * cmath.exp(1j * last.rpy[2])
        x, y, _ = last.com_world + (index - HORIZON) * STEP_S * last.velocity_world
        return x + under_hip.real, y + under_hip.imag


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
