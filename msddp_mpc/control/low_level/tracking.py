"""Follows a policy: turns its torques and gains into a force for each leg's law."""

import bisect
from functools import partial
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import CompiledFunction
from msddp_mpc.control.config import Config
from msddp_mpc.control.legs import ODOM, MeasuredRobot, TrunkMotion, all_legs, write_odom
from msddp_mpc.control.low_level.leg_law import LEG_MEMORY, SWING, TUNING, LegLaw, Tick
from msddp_mpc.control.signals import TICK_S, BodyState, Joints, Policy
from msddp_mpc.robot import Robot

_KNOT = sym.Layout(time=1, state=12, torques=12, angles=12, gains=144)
_ROUNDING_S = 1e-5  # contacts change exactly at knots, where ticks often fall too
_FRICTION_MARGIN = 1.2  # feedback may use a little more friction than plans do


class Tracker:
    """After `step`, `torques`, `contacts` and `loads` hold its answer."""

    def __init__(self, robot: Robot) -> None:
        self._law = CompiledFunction(tracking_law(robot))
        self._memory = LEG_MEMORY.views(self._law.inputs["memory"])
        self.torques, self.contacts = self._law.outputs["torques"], self._law.outputs["contacts"]
        self.loads = self._memory.load[:, 0]

    def configure(self, config: Config) -> None:
        self._law.inputs["tuning"][:] = TUNING.flat(
            feedback=config.low_level.feedback_scale,
            stiffness=config.low_level.swing_frequency_rad_s**2,
            damping=config.low_level.foot_damping_per_s,
            contact_load=config.low_level.contact_load,
            friction=_FRICTION_MARGIN * config.mpc.friction,
            torque_ratio=config.safety.torque_ratio,
        )

    def set_policy(self, policy: Policy) -> None:
        self._time, self._times = policy.time, policy.times.tolist()
        parts = (policy.times[:, None], policy.states, policy.torques, policy.joint_positions)
        self._knots = np.concatenate((*parts, policy.gains.reshape(-1, 144)), axis=1)
        self._law.inputs["swings"][:] = policy.swings.reshape(4, -1)
        self._law.inputs["normal_world"][:] = policy.ground_normal_world

    def start(self, joints: Joints, torques: Array) -> None:
        """Take over from another law, with all feet down."""
        memory = self._memory
        self._law.inputs["memory"][:] = 0
        memory.speeds[:] = joints.velocities.reshape(4, 3)
        memory.torques[:] = memory.acting_torques[:] = torques.reshape(4, 3)
        memory.load[:], memory.stood_s[:] = 0.25, 1.0

    def step(self, body: BodyState, joints: Joints, elapsed_s: float) -> None:
        inputs, now = self._law.inputs, joints.time - self._time + _ROUNDING_S
        knot = bisect.bisect(self._times, now, 1, len(self._times) - 1)
        inputs["knots"][:] = self._knots[knot - 1 : knot + 1]
        inputs["clock"][:] = now, body.time - self._time, max(elapsed_s, TICK_S / 4)
        write_odom(body, inputs["odom"])
        inputs["angles"][:] = joints.positions
        inputs["speeds"][:] = joints.velocities
        self._law()
        inputs["memory"][:] = self._law.outputs["memory_next"]


@sym.per_robot
def tracking_law(robot: Robot) -> ca.Function:
    return sym.trace(
        partial(_tick, robot),
        clock=3,
        odom=ODOM.size,
        angles=12,
        speeds=12,
        knots=(_KNOT.size, 2),
        swings=(2 * SWING.size, 4),
        normal_world=3,
        tuning=TUNING.size,
        memory=(LEG_MEMORY.size, 4),
    )


def _tick(
    robot: Robot,
    clock: ca.SX,
    odom: ca.SX,
    angles: ca.SX,
    speeds: ca.SX,
    knots: ca.SX,
    swings: ca.SX,
    normal_world: ca.SX,
    tuning: ca.SX,
    memory: ca.SX,
) -> dict[str, Any]:
    now, state_time, elapsed_s = ca.vertsplit(clock)
    # Carry a state that is older than the joint sample forward, or the feet would seem to lag.
    carried = ODOM.split(odom)
    rotation = sym.rotation_from_quaternion(carried.quaternion_xyzw)
    carried.position_world += (now - state_time) * (rotation @ carried.linear_velocity_body)
    measured = MeasuredRobot(robot, ODOM.join(**vars(carried)), angles, speeds)
    tick = Tick(robot, now, elapsed_s, measured, normal_world, TUNING.split(tuning))
    laws = [
        LegLaw(tick, leg, speeds[leg.joints], swings[:, i], memory[:, i])
        for i, leg in enumerate(measured.legs)
    ]
    asked = _policy_forces(tick, _KNOT.split(knots[:, 0]), _KNOT.split(knots[:, 1]))
    forces = [law.stance * _in_cone(tick, force) for law, force in zip(laws, asked, strict=True)]
    trunk = _trunk_motion(robot, measured, forces)
    answers = [law.step(trunk, force) for law, force in zip(laws, forces, strict=True)]
    torques, contacts, memories = zip(*answers, strict=True)
    return {"torques": [*torques], "contacts": [*contacts], "memory_next": ca.horzcat(*memories)}


def _policy_forces(tick: Tick, knot: SimpleNamespace, then: SimpleNamespace) -> list[ca.SX]:
    """The policy's torques, as the ground forces that they stand for at the planned angles.

    The legs are never quite where they were planned, and it is the force that matters.
    """
    part = sym.clip((tick.now - knot.time) / (then.time - knot.time), 0, 1)
    error = tick.measured.state - (knot.state + part * (then.state - knot.state))
    error[2] = sym.wrap_angle(error[2])
    torques = knot.torques + tick.tuning.feedback * (ca.reshape(knot.gains, 12, 12).T @ error)
    rotation = sym.rotation_from_rpy(knot.state[:3])
    legs = all_legs(tick.robot, knot.angles)
    return [leg.solve(leg.force_to_torque(rotation), torques[leg.joints]) for leg in legs]


def _in_cone(tick: Tick, force: ca.SX) -> ca.SX:
    pressing = ca.dot(force, tick.normal_world)
    sliding = force - pressing * tick.normal_world
    pressing = ca.fmax(pressing, 0)
    return pressing * tick.normal_world + sym.limit_norm(sliding, tick.tuning.friction * pressing)


def _trunk_motion(robot: Robot, measured: MeasuredRobot, forces: list[ca.SX]) -> TrunkMotion:
    """How the trunk will accelerate under these forces."""
    pushes = [measured.rotation.T @ force for force in forces]
    arms = [leg.foot - sym.constant(robot.com) for leg in measured.legs]
    angular = sym.constant(np.linalg.inv(robot.inertia)) @ sum(map(ca.cross, arms, pushes))
    return TrunkMotion(measured.angular_velocity, angular, sum(pushes) / robot.mass)
