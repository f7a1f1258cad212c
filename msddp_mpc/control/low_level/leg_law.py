"""One leg's torques for one tick: bear the given force in stance, follow a curve in swing."""

from dataclasses import dataclass
from types import SimpleNamespace

import casadi as ca

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.control.legs import Leg, MeasuredRobot, TrunkMotion, bearing_torques, working_range
from msddp_mpc.control.scaling import Scale
from msddp_mpc.control.signals import TICK_S
from msddp_mpc.robot import Robot

TUNING = sym.Layout(feedback=1, stiffness=1, damping=1, contact_load=1, friction=1, torque_ratio=1)
SWING = sym.Layout(takeoff=1, touchdown=1, foothold_world=3, clearance=1)
LEG_MEMORY = sym.Layout(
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
_TRUST_RAMP_S = 0.02
_FOOTHOLD_FREEZE_S = 0.03
_TOUCHDOWN_DEPTH_M = 0.005  # aim this far into the ground, to be sure of meeting it
_EARLIEST_LANDING = 0.6  # of the swing; a foot that is hit sooner has stumbled, and goes on
_BRAKING_RAD_S = 80.0
_KNEE_LOOKAHEAD_S = 0.01
_KNEE_FADE_RAD = 0.2
_TORQUE_FADE = 0.25  # a motor loses its torque over this last part of its speed range


@dataclass(frozen=True)
class Tick:
    """What the four legs share."""

    robot: Robot
    now: ca.SX  # on the policy's clock
    elapsed_s: ca.SX
    measured: MeasuredRobot
    normal_world: ca.SX
    tuning: SimpleNamespace


class LegLaw:
    def __init__(self, tick: Tick, leg: Leg, speeds: ca.SX, swings: ca.SX, memory: ca.SX) -> None:
        self._tick, self._leg, self._speeds = tick, leg, speeds
        self._scale, self._old = Scale.of(tick.robot), LEG_MEMORY.split(memory)
        self._range = [end[leg.joints] for end in working_range(tick.robot)]
        self._transfer = leg.force_to_torque(tick.measured.rotation)
        self._friction = leg.friction_torques(speeds)
        first, second = ca.vertsplit(swings, SWING.size)
        swing = SWING.split(ca.if_else(tick.now < SWING.split(first).touchdown, first, second))
        self._swing, self._duration_s = swing, ca.fmax(swing.touchdown - swing.takeoff, TICK_S)
        self._progress = sym.clip((tick.now - swing.takeoff) / self._duration_s, 0, 1)
        self.stance = 1 - (swing.takeoff <= tick.now) * (tick.now < swing.touchdown)

    def step(self, trunk: TrunkMotion, force_world: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Torques, trust in the contact, and the memory for the next tick."""
        tick, old, stance = self._tick, self._old, self.stance
        contact_load, load = tick.tuning.contact_load, self._load(trunk)
        liftoff = ca.if_else(stance, tick.measured.to_world(self._leg.foot), old.liftoff_world)
        frozen = (1 - stance) * (self._swing.touchdown - tick.now < _FOOTHOLD_FREEZE_S)
        foothold = ca.if_else(frozen, old.foothold_world, self._swing.foothold_world)
        # A foot that lands early stays there, lightly pressed. If it loses the ground, it goes on.
        enough = contact_load * ca.if_else(old.landed_early, 0.25, 1)
        landed_early = (1 - stance) * (self._progress > _EARLIEST_LANDING) * (load > enough)
        force_world += landed_early * contact_load * self._scale.weight_n * tick.normal_world

        swinging = (1 - stance) * (1 - landed_early)
        moving = self._moving_torques(trunk, swinging * self._swing_pull(liftoff, foothold))
        torques = self._share_motors(moving, self._knee_room() * (self._transfer @ force_world))
        stood_s = stance * (old.stood_s + tick.elapsed_s)
        trust = sym.smoothstep(stood_s / _TRUST_RAMP_S) * sym.smoothstep(load / contact_load)
        memory = LEG_MEMORY.join(
            liftoff_world=liftoff,
            foothold_world=foothold,
            speeds=self._speeds,
            torques=torques,
            acting_torques=old.torques,
            load=load,
            stood_s=stood_s,
            landed_early=landed_early,
        )
        return torques, trust, memory

    def _load(self, trunk: TrunkMotion) -> ca.SX:
        """The ground's push is what explains the rest of the joints' measured acceleration."""
        old, elapsed_s = self._old, self._tick.elapsed_s
        accelerations = (self._speeds - old.speeds) / elapsed_s
        seen, _ = self._leg.inverse_dynamics(trunk, self._speeds, accelerations)
        force = self._leg.solve(self._transfer, old.acting_torques - self._friction - seen)
        load = ca.dot(force, self._tick.normal_world) / self._scale.weight_n
        return old.load + (load - old.load) * elapsed_s / (elapsed_s + _LOAD_FILTER_S)

    def _swing_pull(self, liftoff: ca.SX, foothold: ca.SX) -> ca.SX:
        """Acceleration (trunk frame) towards a cubic from lift-off to foothold, plus an arch."""
        measured, tuning, s = self._tick.measured, self._tick.tuning, ca.SX.sym("s")
        end, arch = foothold - _TOUCHDOWN_DEPTH_M * self._scale.length * sym.UP, 4 * s * (1 - s)
        position = liftoff + s * s * (3 - 2 * s) * (end - liftoff)
        position += self._swing.clearance * arch * (0.6 + 0.4 * arch) * sym.UP
        velocity = ca.jacobian(position, s) / self._duration_s
        feedforward = ca.jacobian(velocity, s) / self._duration_s + tuning.damping * velocity
        target = self._leg.within_reach(measured.rotation.T @ (position - measured.position_world))
        pull = measured.rotation.T @ feedforward + tuning.stiffness * (target - self._leg.foot)
        return ca.substitute(pull, s, self._progress)

    def _moving_torques(self, trunk: TrunkMotion, pull: ca.SX) -> ca.SX:
        """In stance only the damping acts: idle on a planted foot, it slows a late one's fall."""
        leg, speeds, measured = self._leg, self._speeds, self._tick.measured
        up = measured.rotation.T @ sym.UP
        velocity = measured.linear_velocity + ca.cross(measured.angular_velocity, leg.sole(up))
        velocity += leg.jacobian(leg.sole(up)) @ speeds
        wanted = pull + GRAVITY * up - self._tick.tuning.damping * velocity
        _, drift = leg.inverse_dynamics(trunk, speeds, ca.SX.zeros(3))
        accelerations = leg.solve(leg.jacobian(leg.foot), wanted - drift)
        # Near the ends of the working range, move no faster than a critically damped spring.
        low, high = (
            _BRAKING_RAD_S**2 * (end - leg.angles) - 2 * _BRAKING_RAD_S * speeds
            for end in self._range
        )
        torques, _ = leg.inverse_dynamics(trunk, speeds, sym.clip(accelerations, low, high))
        return torques + self._friction

    def _knee_room(self) -> ca.SX:
        """1, fading to 0 as a push is about to straighten the knee."""
        soon = self._leg.angles[2] + _KNEE_LOOKAHEAD_S * self._speeds[2]
        lower, upper = (float(end[2]) for end in self._range)
        pushes_to_lower = bearing_torques(self._tick.robot)[self._leg.joints][2] < 0
        return sym.smoothstep((soon - lower if pushes_to_lower else upper - soon) / _KNEE_FADE_RAD)

    def _share_motors(self, moving: ca.SX, pushing: ca.SX) -> ca.SX:
        """Moving the leg comes first. The push gets what is left, scaled to keep its direction."""
        robot, joints = self._tick.robot, self._leg.joints
        limits = self._tick.tuning.torque_ratio * sym.constant(robot.torque_limits[joints])
        moving /= ca.fmax(ca.mmax(ca.fabs(moving) / limits), 1)
        direction = ca.sign(pushing)
        spare_speed = 1 - direction * self._speeds / sym.constant(robot.speed_limits[joints])
        spare = limits * ca.fmin(spare_speed / _TORQUE_FADE, 1) - direction * moving
        share = ca.mmin(ca.fmax(spare, 1e-6) / (ca.fabs(pushing) + 1e-9))
        return moving + ca.fmin(share, 1) * pushing
