"""One leg's torques for one tick: bear the given force in stance, follow a curve in swing."""

import math
from types import SimpleNamespace
from typing import NamedTuple

import casadi as ca
import numpy as np

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics import legs
from msddp_mpc.quadruped.dynamics.body import MeasuredRobot
from msddp_mpc.quadruped.dynamics.knees import motor_strength
from msddp_mpc.quadruped.dynamics.legs import Leg, TrunkMotion
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.falls import is_falling
from msddp_mpc.quadruped.gait.swing import Swing
from msddp_mpc.quadruped.low_level.learning import leg_torques
from msddp_mpc.quadruped.low_level.load_sharing import Support
from msddp_mpc.quadruped.low_level.reflexes import REFLEXES, RETRY, Reflexes
from msddp_mpc.robot import Robot

TUNING = sym.Layout(
    feedback=1, stiffness=1, damping=1, contact_load=1, friction=1, torque_ratio=1, motor_loop=1
)
LEG_MEMORY = sym.Layout(
    liftoff_world=3,
    foothold_world=3,
    load=1,  # the ground's estimated push, in robot weights
    stood_s=1,
    landed_early=1,
    reflexes=REFLEXES.size,
    saturation=1,  # the share of its recent swings that it spent at a torque limit
    retry=RETRY.size,
    has_missed=1,  # whether it has found no ground in this stance
    misses=1,  # a count
    force_world=3,  # the estimate, filtered
    slip_world=3,  # the sole's velocity while it bears a load, filtered
)

_LOAD_FILTER_S, _SLIP_FILTER_S = 0.005, 0.008
_LATE_S = 0.025  # a foot that has no load by then is not counted on
_REACHING_LOAD = 0.3  # robot weights
_FORCE_NOISE = 0.1
_SATURATION_FILTER_S = 0.15
_TRUST_RAMP_S = 0.02
_EARLIEST_LANDING = 0.6  # of the swing; a foot that is hit sooner has stumbled, and goes on
_EARLIEST_STEEP_LANDING = 0.5
_HELD_UP_M = 0.008  # a loaded foot this far above its path is on the ground
_REFLEX_M_S = 2.5  # any faster, and there is no time to lift a foot over what it strikes
_RETRY_ROLL_RAD = 0.15  # a trunk that has rolled further needs the foot down
_THIGH_RAD = 1.5  # from its standing angle, in a high step
_BESIDE_TRUNK = 0.08  # leg lengths under its hip, within which a knee is beside the trunk
_LEANS_AGAIN = (0.6, 0.85)  # of the swing; over this part a leg may lean towards its foothold
_STOPPED_M_S = 0.3  # a foot that sinks faster has not landed, whatever load it seems to bear
_CLEAR_M = 0.015  # above both ends of its swing, a foot is surely in the air
_LATEST_EVIDENCE = 0.85  # of the swing; any later, the foot may have landed
_LOADED_DAMPING = 0.6  # the share left to a loaded foot: damping its creep takes from its force
# The motors' share of the law's gains. More would turn any error in the delay into drag.
_MOTOR_STIFFNESS, _MOTOR_DAMPING = 0.1, 0.4
# The share of the trunk's roll that swinging legs follow, in a jump and in a sideways run.
_ROLL_ALONG, _ROLL_ALONG_SIDEWAYS = 0.4, 0.25
_OVERSPEED = 1.3  # a speed limit may be a cautious one; a motor that meets it fades by itself
_BRAKING_RAD_S = 80.0
_KNEE_LOOKAHEAD_S = 0.01
_KNEE_FADE_RAD = 0.2
_FLAILING = 1.0  # contact loads, by which a falling leg's estimated load may be wrong
_LANDING_HEIGHT, _LANDING_LEAD_S, _LANDING_STIFFNESS = 1.05, 0.05, 0.5


class Tick(NamedTuple):
    """What the four legs share."""

    robot: Robot
    now: ca.SX  # when the command will act, on the policy's clock
    elapsed_s: ca.SX
    delay_s: ca.SX
    measured: MeasuredRobot  # forecast to that time
    normal_world: ca.SX
    tuning: SimpleNamespace


class Desired(NamedTuple):
    forces_world: list[ca.SX]
    accelerations: ca.SX  # of the whole robot: angular in the trunk's axes, linear in the world's
    trunk: TrunkMotion
    swings: list[ca.SX | None]  # each leg's joint accelerations, if the policy says


class LegAnswer(NamedTuple):
    moving: ca.SX  # torques that move the leg itself
    pushing: ca.SX  # torques that bear the ground force
    share: ca.SX  # of `pushing` that the leg can give
    accelerations: ca.SX  # the joints' expected ones
    stiffness: ca.SX  # for the motors' own loop
    damping: ca.SX
    trust: ca.SX  # that the foot is planted, 0 to 1
    in_air: ca.SX
    memory: ca.SX


class LegLaw:
    """One leg for one tick. Call `sense` and then `step`, once: they update its `LEG_MEMORY`."""

    def __init__(
        self, tick: Tick, leg: Leg, swings: ca.SX, corrections: ca.SX, memory: ca.SX
    ) -> None:
        self._tick, self._leg, self._corrections = tick, leg, corrections
        self._speeds, measured = tick.measured.speeds[leg.joints], tick.measured
        self._scale, self._memory = Scale.of(tick.robot), LEG_MEMORY.split(memory)
        self._range = [end[leg.joints] for end in legs.working_range(tick.robot)]
        self._transfer = leg.force_to_torque(measured.rotation)
        self._up = measured.rotation.T @ sym.UP
        self._velocity = measured.velocity_of(leg, leg.sole(self._up))
        self._foot_world = measured.to_world(leg.foot)
        foot = (self._foot_world, measured.rotation @ self._velocity)
        self._reflexes = Reflexes(self._scale, self._memory, *foot, tick.elapsed_s)
        self._swing = Swing(self._scale, self._reflexes.swings(swings, tick.now), tick.now)
        self.stance, self.touchdown = 1 - self._swing.under_way, self._swing.touchdown
        self.planned_stance = 1 - Swing(self._scale, swings, tick.now).under_way

    def sense(
        self, contact_world: ca.SX, seen_velocity_world: ca.SX, hops: ca.SX, has_imu: ca.SX
    ) -> Support:
        """Take the foot's force and velocity. The robot `hops` if all its feet land together."""
        tick, memory, scale = self._tick, self._memory, self._scale
        path = self._plan_swing(hops)
        self._detect_contact(contact_world, path[0], hops)
        contact = memory.load / tick.tuning.contact_load
        self._missing = self._reflexes.finds_no_ground(self.stance, contact)
        misses = (self._missing > 0.5) * self._reflexes.is_in_a_hole
        has_missed = self.stance * ca.fmax(memory.has_missed, misses)
        memory.misses += has_missed > memory.has_missed
        memory.has_missed = has_missed
        speed_m_s = ca.norm_2(tick.measured.linear_velocity[:2])
        stepping = (1 - self.stance) * (1 - hops) * (speed_m_s < _REFLEX_M_S * scale.speed)
        may_retry = has_imu * (ca.fabs(self._up[1]) < _RETRY_ROLL_RAD)
        self._path = self._reflexes.clear_edges(
            self._swing, path, contact_world, stepping, may_retry, speed_m_s, seen_velocity_world
        )
        is_due = sym.smoothstep((memory.stood_s - tick.delay_s) / _LATE_S)
        velocity = tick.measured.rotation @ tick.measured.linear_velocity
        falls = is_falling(scale, velocity[2], ca.norm_2(velocity[:2]))
        self._airborne = self.stance * falls * (1 - sym.smoothstep(contact - _FLAILING))
        is_off = ca.fmax(self._missing, self._airborne)
        lacks = ca.fmax(is_off, is_due * (1 - sym.smoothstep(contact)))
        bears, force = self.stance * (1 - lacks) * self._knee_room(), memory.force_world
        unplanned = force - sym.limit_norm(force, _FORCE_NOISE * scale.weight_n)
        return Support(bears, bears + memory.landed_early, (1 - self.stance) * unplanned)

    @property
    def sliding(self) -> tuple[ca.SX, ca.SX]:
        """After `sense`: its sole's velocity and its force. Off an edge, a slip tells nothing."""
        is_loaded = self._memory.load > self._tick.tuning.contact_load
        counts = is_loaded * (1 - self._swing.squareness)
        return counts * self._memory.slip_world, self._memory.force_world

    def step(self, desired: Desired, flying: ca.SX) -> LegAnswer:
        """Bear the desired force in stance, or swing.

        A swing has the planned joint accelerations, or else follows its path.
        """
        trunk, planned = desired.trunk, desired.swings[self._leg.index]
        pushing = self._transfer @ self._stance_force(desired.forces_world[self._leg.index])
        swinging, tuning = (1 - self.stance) * (1 - self._memory.landed_early), self._tick.tuning
        pushing *= 1 - self._airborne
        pull = swinging * self._pull(self._path, flying) + self._airborne * self._landing_pull()
        wanted = self._accelerations(trunk, pull)
        if planned is not None:
            is_own = ca.fmax(self._reflexes.memory.struck, self._reflexes.retries)
            wanted = ca.if_else(swinging * (1 - is_own), planned, wanted)
        moving, accelerations, inertia = self._moving_torques(trunk, self._braked(wanted))
        self._count_saturation(moving, swinging)
        return LegAnswer(
            moving=moving,
            pushing=pushing,
            share=ca.fmin(self._knee_room(), self._motors_share(moving, pushing)),
            accelerations=accelerations,
            stiffness=_MOTOR_STIFFNESS * swinging * tuning.stiffness * ca.diag(inertia),
            damping=_MOTOR_DAMPING * tuning.damping * ca.diag(inertia),
            trust=self._trust(),
            in_air=self._was_in_air(),
            memory=LEG_MEMORY.join(**vars(self._memory)),
        )

    def _plan_swing(self, hops: ca.SX) -> list[ca.SX]:
        """Update both ends of the swing, and return its position, velocity and acceleration now."""
        memory = self._memory
        memory.liftoff_world = ca.if_else(self.stance, self._foot_world, memory.liftoff_world)
        memory.foothold_world = self._swing.foothold(memory.foothold_world, self._tick.elapsed_s)
        return self._swing.path(memory.liftoff_world, memory.foothold_world, 1 - hops)

    def _detect_contact(self, contact_world: ca.SX, due_world: ca.SX, hops: ca.SX) -> None:
        """Update the foot's load, whether it has landed early, its time in stance and its slip."""
        tick, memory = self._tick, self._memory
        load = ca.dot(contact_world, tick.normal_world) / self._scale.weight_n
        memory.load += (load - memory.load) * sym.lag(tick.elapsed_s, _LOAD_FILTER_S)
        memory.landed_early = self._has_landed_early(memory.load, due_world, hops)
        memory.stood_s = self.stance * (memory.stood_s + tick.elapsed_s)
        is_planted = (memory.stood_s > _TRUST_RAMP_S) * (memory.load > tick.tuning.contact_load)
        slip = is_planted * tick.measured.rotation @ self._velocity
        part = sym.lag(tick.elapsed_s, _SLIP_FILTER_S)
        memory.slip_world += part * (slip - memory.slip_world)
        memory.force_world += part * (contact_world - memory.force_world)

    def _trust(self) -> ca.SX:
        """How far the estimator may take the foot to be planted, from 0 to 1."""
        settled = sym.smoothstep((self._memory.stood_s - self._tick.delay_s) / _TRUST_RAMP_S)
        settled *= 1 - self._airborne
        return settled * sym.smoothstep(self._memory.load / self._tick.tuning.contact_load)

    def _stance_force(self, force_world: ca.SX) -> ca.SX:
        """The force to bear: an early foot presses lightly, and one with no ground reaches down."""
        memory, light = self._memory, self._tick.tuning.contact_load
        force_world *= ca.fmax(self.stance, memory.landed_early)
        force_world += memory.landed_early * light * self._scale.weight_n * self._tick.normal_world
        down = ca.fmax(force_world[2], _REACHING_LOAD * self._scale.weight_n) * sym.UP
        return force_world + self._missing * (down - force_world)

    def _has_landed_early(self, load: ca.SX, due_world: ca.SX, hops: ca.SX) -> ca.SX:
        """1 while a foot is on the ground before its swing is due to end."""
        enough = self._tick.tuning.contact_load
        stopped = ca.dot(self._velocity, self._up) > -_STOPPED_M_S * self._scale.speed
        # A foot that comes down steeply can be held far above its path, where it pushes so hard
        # that the forecast has it moving.
        steep = self._swing.squareness * (1 - hops)
        held_up = steep * (self._foot_world[2] - due_world[2] > _HELD_UP_M * self._scale.length)
        lands = ca.fmax(stopped, held_up) * (load > enough)
        lands *= 1 - self._swing.is_gentle * (self._reflexes.memory.blocked > enough / 4)  # an edge
        pressed = ca.if_else(self._memory.landed_early, load > enough / 4, lands)
        earliest = _EARLIEST_LANDING + steep * (_EARLIEST_STEEP_LANDING - _EARLIEST_LANDING)
        return self._swing.under_way * (self._swing.progress > earliest) * pressed

    def _was_in_air(self) -> ca.SX:
        """1 if the foot was surely in the air at the sample, `delay_s` before the forecast."""
        tick, climb = self._tick, ca.fmax(ca.dot(self._velocity, self._up), 0)
        height = self._foot_world[2] - tick.delay_s * climb
        ground = ca.fmax(self._memory.liftoff_world[2], self._memory.foothold_world[2])
        clear = height - ground > _CLEAR_M * self._scale.length
        return self._swing.under_way * clear * (self._swing.progress < _LATEST_EVIDENCE)

    def _pull(self, path: list[ca.SX], flying: ca.SX) -> ca.SX:
        """The foot's acceleration towards the swing's path, in the trunk's axes."""
        measured, tuning = self._tick.measured, self._tick.tuning
        position, velocity, acceleration = path
        target = self._leg.within_reach(measured.rotation.T @ (position - measured.position_world))
        feedforward = measured.rotation.T @ (acceleration + tuning.damping * velocity)
        over = self._leg.too_high_m(target)
        folded = self._swing.squareness * (1 - flying) * (over > 0)
        target[2] -= folded * over
        feedforward[2] -= folded * ca.fmax(feedforward[2], 0)
        in_plane_y = self._tick.robot.stand_feet[self._leg.index, 1]
        target[1] += (1 - flying) * self._is_beside_trunk() * (in_plane_y - target[1])
        # Holding the feet still in the air would roll a light trunk ever further.
        roll = (measured.rotation.T @ self._tick.normal_world)[1]
        along = tuning.stiffness * roll + tuning.damping * measured.angular_velocity[0]
        sideways = sym.clip(ca.fabs(measured.linear_velocity[1]) / self._scale.speed - 1, 0, 1)
        share = ca.fmax(_ROLL_ALONG * flying * self._swing.is_jump, _ROLL_ALONG_SIDEWAYS * sideways)
        feedforward[1] += share * self._tick.robot.stand_height * along
        return feedforward + tuning.stiffness * (target - self._leg.foot)

    def _landing_pull(self) -> ca.SX:
        """The acceleration that holds the foot under its hip, to land from a fall of any depth."""
        robot, measured, tuning = self._tick.robot, self._tick.measured, self._tick.tuning
        home = sym.constant(robot.stand_feet[self._leg.index] * [1, 1, 0])
        level = measured.linear_velocity - ca.dot(measured.linear_velocity, self._up) * self._up
        target = home - _LANDING_HEIGHT * robot.stand_height * self._up + _LANDING_LEAD_S * level
        carried = measured.linear_velocity + ca.cross(measured.angular_velocity, self._leg.foot)
        error = self._leg.within_reach(target) - self._leg.foot
        return tuning.stiffness * _LANDING_STIFFNESS * error + tuning.damping * carried

    def _is_beside_trunk(self) -> ca.SX:
        """Up to 1 for a thigh so high that it would jam on the trunk, were the leg to lean."""
        swing, (fading, faded) = self._swing, _LEANS_AGAIN
        early = sym.smoothstep((faded - swing.progress) / (faded - fading))
        return swing.squareness * early * self._leg.knee_beside_trunk(_BESIDE_TRUNK)

    def _accelerations(self, trunk: TrunkMotion, pull: ca.SX) -> ca.SX:
        """The joint accelerations that give the foot the acceleration `pull`, and damp it."""
        leg, tuning = self._leg, self._tick.tuning
        loaded = self.stance * sym.smoothstep(self._memory.load / tuning.contact_load - 1)
        # The damper is idle on a planted foot, and slows a late one's fall.
        pull -= tuning.damping * (1 - loaded * (1 - _LOADED_DAMPING)) * self._velocity
        _, drift = leg.inverse_dynamics(trunk, self._speeds, ca.SX.zeros(3))
        return leg.solve(leg.jacobian(leg.foot), pull + GRAVITY * self._up - drift)

    def _braked(self, free: ca.SX) -> ca.SX:
        """Limit the joint accelerations, to brake before the ends of the working range."""
        leg, speeds, swing = self._leg, self._speeds, self._swing
        lower, upper = map(sym.constant, self._range)
        thigh_rad = self._tick.robot.stand_angles[leg.joints][1]
        room_rad = _THIGH_RAD + math.tau * (1 - swing.squareness + swing.is_jump)
        lower[1] = ca.fmax(lower[1], thigh_rad - room_rad)
        upper[1] = ca.fmin(upper[1], thigh_rad + room_rad)
        low, high = (
            _BRAKING_RAD_S**2 * (end - leg.angles) - 2 * _BRAKING_RAD_S * speeds
            for end in (lower, upper)
        )
        # The hip brakes with the knee, or the foot would kick sideways.
        extending = np.linalg.inv(legs.standing_jacobians(self._tick.robot)[leg.index])[:, 2]
        free += (sym.clip(free, low, high) - free)[2] * sym.constant(extending / extending[2])
        return sym.clip(free, low, high)

    def _moving_torques(self, trunk: TrunkMotion, wanted: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Torques within the limits, the accelerations that they give, and the mass matrix."""
        unknown = ca.SX.sym("accelerations", 3)
        model = leg_torques(self._leg, self._corrections, trunk, self._speeds, unknown)
        inertia, torques = ca.jacobian(model, unknown), ca.substitute(model, unknown, wanted)
        allowed = torques / ca.fmax(ca.mmax(ca.fabs(torques) / self._torque_limits()), 1)
        return allowed, wanted + sym.solve_damped(inertia, allowed - torques, 1e-30), inertia

    def _count_saturation(self, moving: ca.SX, swinging: ca.SX) -> None:
        saturated = ca.mmax(ca.fabs(moving) / self._torque_limits()) > 0.99
        counts = swinging * sym.lag(self._tick.elapsed_s, _SATURATION_FILTER_S)
        self._memory.saturation += counts * (saturated - self._memory.saturation)

    def _torque_limits(self) -> ca.SX:
        limits = self._tick.robot.torque_limits[self._leg.joints]
        return self._tick.tuning.torque_ratio * sym.constant(limits)

    def _knee_room(self) -> ca.SX:
        """The share of the push allowed: 1, fading to 0 as the knee is about to straighten."""
        soon = self._leg.angles[2] + _KNEE_LOOKAHEAD_S * self._speeds[2]
        lower, upper = (float(end[2]) for end in self._range)
        pushes_to_lower = legs.bearing_torques(self._tick.robot)[self._leg.joints][2] < 0
        return sym.smoothstep((soon - lower if pushes_to_lower else upper - soon) / _KNEE_FADE_RAD)

    def _motors_share(self, moving: ca.SX, pushing: ca.SX) -> ca.SX:
        """The share of `pushing` that the motors can give, on top of `moving`."""
        speed_limits = sym.constant(self._tick.robot.speed_limits[self._leg.joints])
        direction = ca.sign(pushing)
        strength = motor_strength(direction * self._speeds / (_OVERSPEED * speed_limits))
        spare = self._torque_limits() * strength - direction * moving
        return ca.mmin(ca.fmax(spare, 1e-6) / (ca.fabs(pushing) + 1e-9))
