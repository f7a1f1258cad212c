"""The low-level law that follows a policy: its torques and gains in stance, a curve in swing."""

import bisect
from functools import partial
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.control import symbolic as sym
from msddp_mpc.control.config import Config
from msddp_mpc.control.legs import (
    ODOM,
    Leg,
    MeasuredRobot,
    TrunkMotion,
    bearing_torques,
    working_range,
    write_odom,
)
from msddp_mpc.control.scaling import Scale
from msddp_mpc.control.signals import GRAVITY, TICK_S, Array, BodyState, Joints, Policy
from msddp_mpc.robot import Robot
from msddp_mpc.solver.native import CompiledFunction

_KNOT = sym.Layout(time=1, state=12, torques=12, angles=12, gains=144)
_SWING = sym.Layout(takeoff=1, touchdown=1, foothold_world=3, clearance=1)
_TUNING = sym.Layout(feedback=1, stiffness=1, damping=1, contact_load=1, friction=1, torque_ratio=1)
_LEG_MEMORY = sym.Layout(
    liftoff_world=3,
    foothold_world=3,
    speeds=3,  # a tick ago
    torques=3,  # sent a tick ago
    acting_torques=3,  # sent two ticks ago, so acting between the last two samples
    load=1,  # the ground's estimated push, in robot weights
    stood_s=1,
    landed_early=1,
)
_LOAD_FILTER_S = 0.005
_ROUNDING_S = 1e-5  # contacts change exactly at knots, where ticks often fall too
_FOOTHOLD_FREEZE_S = 0.03
_TOUCHDOWN_DEPTH_M = 0.005  # aim this far into the ground, to be sure of meeting it
_BRAKING_RAD_S = 80.0
_KNEE_LOOKAHEAD_S = 0.01
_KNEE_FADE_RAD = 0.2
_TORQUE_FADE = 0.25  # a motor loses its torque over this last part of its speed range
_TRUST_RAMP_S = 0.02
_FRICTION_MARGIN = 1.2  # feedback may use a little more friction than plans do


class Tracker:
    """After `step`, `torques`, `contacts` and `loads` hold its answer."""

    def __init__(self, robot: Robot) -> None:
        self._law = CompiledFunction(tracking_law(robot))
        self._memory = _LEG_MEMORY.views(self._law.inputs["memory"])
        self.torques, self.contacts = self._law.outputs["torques"], self._law.outputs["contacts"]
        self.loads = self._memory.load[:, 0]

    def configure(self, config: Config) -> None:
        self._law.inputs["tuning"][:] = _TUNING.flat(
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
        swings=(2 * _SWING.size, 4),
        normal_world=3,
        tuning=_TUNING.size,
        memory=(_LEG_MEMORY.size, 4),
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
    tick = SimpleNamespace(
        robot=robot,
        scale=Scale.of(robot),
        working_range=working_range(robot),
        now=now,
        elapsed_s=elapsed_s,
        measured=measured,
        normal=normal_world,
        tuning=_TUNING.split(tuning),
    )
    phases = [_phase(swings[:, i], now) for i in range(4)]
    asked = _policy_forces(tick, _KNOT.split(knots[:, 0]), _KNOT.split(knots[:, 1]))
    forces = [phase.stance * _in_cone(tick, f) for phase, f in zip(phases, asked, strict=True)]
    trunk = _trunk_motion(robot, measured, forces)
    torques, contacts, memories = zip(
        *(
            _leg(tick, trunk, leg, speeds[leg.joints], phase, force, _LEG_MEMORY.split(old))
            for leg, phase, force, old in zip(
                measured.legs, phases, forces, ca.horzsplit(memory), strict=True
            )
        ),
        strict=True,
    )
    return {"torques": [*torques], "contacts": [*contacts], "memory_next": ca.horzcat(*memories)}


def _phase(swings: ca.SX, now: ca.SX) -> SimpleNamespace:
    first, second = ca.vertsplit(swings, _SWING.size)
    phase = _SWING.split(ca.if_else(now < _SWING.split(first).touchdown, first, second))
    phase.stance = 1 - (phase.takeoff <= now) * (now < phase.touchdown)
    return phase


def _policy_forces(
    tick: SimpleNamespace, knot: SimpleNamespace, then: SimpleNamespace
) -> list[ca.SX]:
    """The policy's torques, as the ground forces that they stand for at the planned angles.

    The legs are never quite where they were planned, and it is the force that matters.
    """
    part = sym.clip((tick.now - knot.time) / (then.time - knot.time), 0, 1)
    error = tick.measured.state - (knot.state + part * (then.state - knot.state))
    error[2] = sym.wrap_angle(error[2])
    torques = knot.torques + tick.tuning.feedback * (ca.reshape(knot.gains, 12, 12).T @ error)
    rotation = sym.rotation_from_rpy(knot.state[:3])
    legs = (Leg(tick.robot, i, angles) for i, angles in enumerate(sym.triples(knot.angles)))
    return [leg.solve(leg.force_to_torque(rotation), torques[leg.joints]) for leg in legs]


def _in_cone(tick: SimpleNamespace, force: ca.SX) -> ca.SX:
    pressing = ca.dot(force, tick.normal)
    sliding = force - pressing * tick.normal
    pressing = ca.fmax(pressing, 0)
    return pressing * tick.normal + sym.limit_norm(sliding, tick.tuning.friction * pressing)


def _trunk_motion(robot: Robot, measured: MeasuredRobot, forces: list[ca.SX]) -> TrunkMotion:
    """How the trunk will accelerate under these forces."""
    pushes = [measured.rotation.T @ force for force in forces]
    arms = [leg.foot - sym.constant(robot.com) for leg in measured.legs]
    angular = sym.constant(np.linalg.inv(robot.inertia)) @ sum(map(ca.cross, arms, pushes))
    return TrunkMotion(measured.angular_velocity, angular, sum(pushes) / robot.mass)


def _leg(
    tick: SimpleNamespace,
    trunk: TrunkMotion,
    leg: Leg,
    speeds: ca.SX,
    phase: SimpleNamespace,
    force: ca.SX,
    old: SimpleNamespace,
) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Torques, trust in the contact, and the memory for the next tick."""
    measured, tuning, rotation = tick.measured, tick.tuning, tick.measured.rotation
    transfer, friction = leg.force_to_torque(rotation), leg.friction_torques(speeds)
    seen, _ = leg.inverse_dynamics(trunk, speeds, (speeds - old.speeds) / tick.elapsed_s)
    pushed = leg.solve(transfer, old.acting_torques - friction - seen)
    load = ca.dot(pushed, tick.normal) / tick.scale.weight_n
    load = old.load + (load - old.load) * tick.elapsed_s / (tick.elapsed_s + _LOAD_FILTER_S)

    foot = measured.to_world(leg.foot)
    liftoff = ca.if_else(phase.stance, foot, old.liftoff_world)
    frozen = (1 - phase.stance) * (phase.touchdown - tick.now < _FOOTHOLD_FREEZE_S)
    foothold = ca.if_else(frozen, old.foothold_world, phase.foothold_world)
    curve = _swing_curve(tick, phase, liftoff, foothold)
    # A foot that lands early stays there, lightly pressed. If it loses the ground, it goes on.
    enough = tuning.contact_load * ca.if_else(old.landed_early, 0.25, 1)
    landed_early = (1 - phase.stance) * (curve.progress > 0.6) * (load > enough)
    swinging = (1 - phase.stance) * (1 - landed_early)
    force += landed_early * tuning.contact_load * tick.scale.weight_n * tick.normal

    # In stance only the damping acts. It is idle on a planted foot, and slows a late one's fall.
    sole = leg.sole(rotation.T @ sym.UP)
    velocity = measured.linear_velocity + ca.cross(measured.angular_velocity, sole)
    velocity += leg.jacobian(sole) @ speeds
    target = leg.within_reach(rotation.T @ (curve.position - measured.position_world))
    feedforward = rotation.T @ (curve.acceleration + tuning.damping * curve.velocity)
    wanted = swinging * (feedforward + tuning.stiffness * (target - leg.foot))
    wanted += rotation.T @ (GRAVITY * sym.UP) - tuning.damping * velocity
    _, drift = leg.inverse_dynamics(trunk, speeds, ca.SX.zeros(3))
    accelerations = leg.solve(leg.jacobian(leg.foot), wanted - drift)
    own, _ = leg.inverse_dynamics(trunk, speeds, _brake_at_limits(tick, leg, speeds, accelerations))
    force *= sym.smoothstep(_knee_room(tick, leg, speeds) / _KNEE_FADE_RAD)
    torques = _share_motors(tick, leg, speeds, own + friction, transfer @ force)

    stood_s = phase.stance * (old.stood_s + tick.elapsed_s)
    trust = sym.smoothstep(stood_s / _TRUST_RAMP_S) * sym.smoothstep(load / tuning.contact_load)
    memory = _LEG_MEMORY.join(
        liftoff_world=liftoff,
        foothold_world=foothold,
        speeds=speeds,
        torques=torques,
        acting_torques=old.torques,
        load=load,
        stood_s=stood_s,
        landed_early=landed_early,
    )
    return torques, trust, memory


def _share_motors(
    tick: SimpleNamespace, leg: Leg, speeds: ca.SX, moving: ca.SX, pushing: ca.SX
) -> ca.SX:
    """Moving the leg comes first. The push gets what is left, scaled to keep its direction."""
    limits = tick.tuning.torque_ratio * sym.constant(tick.robot.torque_limits[leg.joints])
    moving /= ca.fmax(ca.mmax(ca.fabs(moving) / limits), 1)
    direction = ca.sign(pushing)
    spare_speed = 1 - direction * speeds / sym.constant(tick.robot.speed_limits[leg.joints])
    spare = limits * ca.fmin(spare_speed / _TORQUE_FADE, 1) - direction * moving
    return moving + pushing * sym.clip(
        ca.mmin(ca.fmax(spare, 1e-6) / (ca.fabs(pushing) + 1e-9)), 0, 1
    )


def _brake_at_limits(tick: SimpleNamespace, leg: Leg, speeds: ca.SX, accelerations: ca.SX) -> ca.SX:
    """Approach the ends of the working range no faster than a critically damped spring would."""
    low, high = (
        _BRAKING_RAD_S**2 * (end[leg.joints] - leg.angles) - 2 * _BRAKING_RAD_S * speeds
        for end in tick.working_range
    )
    return sym.clip(accelerations, low, high)


def _knee_room(tick: SimpleNamespace, leg: Leg, speeds: ca.SX) -> ca.SX:
    """How far the knee will soon be from its straightest."""
    knee, soon = leg.joints.stop - 1, leg.angles[2] + _KNEE_LOOKAHEAD_S * speeds[2]
    lower, upper = (float(end[knee]) for end in tick.working_range)
    extends_downwards = bearing_torques(tick.robot)[knee] < 0
    return soon - lower if extends_downwards else upper - soon


def _swing_curve(
    tick: SimpleNamespace, phase: SimpleNamespace, liftoff: ca.SX, foothold: ca.SX
) -> SimpleNamespace:
    """A cubic from lift-off to foothold, at rest at both ends, plus an arch."""
    duration = ca.fmax(phase.touchdown - phase.takeoff, TICK_S)
    progress = sym.clip((tick.now - phase.takeoff) / duration, 0, 1)
    s = ca.SX.sym("s")
    arch = 4 * s * (1 - s)
    end = foothold - _TOUCHDOWN_DEPTH_M * tick.scale.length * sym.UP
    position = liftoff + s * s * (3 - 2 * s) * (end - liftoff)
    position += phase.clearance * arch * (0.6 + 0.4 * arch) * sym.UP
    velocity = ca.jacobian(position, s) / duration
    acceleration = ca.jacobian(velocity, s) / duration
    curve = ca.substitute([position, velocity, acceleration], [s], [progress])
    return SimpleNamespace(
        progress=progress, position=curve[0], velocity=curve[1], acceleration=curve[2]
    )
