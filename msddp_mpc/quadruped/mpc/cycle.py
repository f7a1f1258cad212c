"""One cycle of the quadruped's MPC: gait, observation, terrain, references, solve and policy."""

import cmath
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from msddp_mpc.mpc.clock import Advance
from msddp_mpc.mpc.records import Record, Records
from msddp_mpc.mpc.user_terms import UserTerms
from msddp_mpc.quadruped import safety
from msddp_mpc.quadruped.dynamics.body import rotated
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.horizon import HORIZON, POLICY_KNOTS, STEP_S
from msddp_mpc.quadruped.gait.manager import GaitManager, Situation
from msddp_mpc.quadruped.gait.swing import SQUARE_M
from msddp_mpc.quadruped.manoeuvres.roll import BarrelRoll
from msddp_mpc.quadruped.models.hkd.planner import HkdPlanner
from msddp_mpc.quadruped.models.planner import Planner
from msddp_mpc.quadruped.models.whole_body.planner import WholeBodyPlanner
from msddp_mpc.quadruped.reference.footholds import load_offset
from msddp_mpc.quadruped.reference.governor import Governor
from msddp_mpc.quadruped.reference.layouts import CYCLE, MEMORY
from msddp_mpc.quadruped.reference.pose import PoseReference
from msddp_mpc.quadruped.signals import BodyState, ContactReport, Joints, LegReport, Policy
from msddp_mpc.quadruped.terrain.terrain import Terrain
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.gaits import Gait
from msddp_mpc.solver.receding import Summary

_GYRO_NOISE_RAD_S = 0.3
_PLANNED_GRIP = 0.8  # of the estimated friction
_CLIMBING_HEIGHT = 1.09  # of the standing height, for room to lift a foot under the trunk
_UNSTEADY_LEARNING = 0.3  # of the usual rate: a push, a stumble or a sharp turn is no load
_BANKED_M_S2 = 1.0
_HANDLED_RAD = 1.0  # a trunk that turns so far without the MPC is being carried, or falls
_AS_PLANNED = ContactReport()


@dataclass
class FeedbackState(Record):
    """What the low-level law has last reported."""

    is_engaged: bool = True  # whether the robot follows the policies
    foot_mass: float = 0.0
    strikes: int = 0
    turned_rad: float = 0.0  # by the trunk, since it has stopped following
    contacts: ContactReport = _AS_PLANNED
    handed: Policy | None = None  # another MPC's, to go on from


class QuadrupedCycle:
    """Builds the MPC's parts, joins their buffers, and runs them in turn."""

    def __init__(self, robot: Robot, config: Config, terms: UserTerms, gait: Gait) -> None:
        self._robot, self.state = robot, FeedbackState()
        self.manager, self.pose = GaitManager(robot, gait, config.command), PoseReference(robot)
        is_whole = config.mpc.model == "whole_body"
        swings = self.manager.schedule.state.swings
        kind = WholeBodyPlanner if is_whole else HkdPlanner
        self.planner: Planner = kind(robot, terms, config.solver, swings)
        planner, solver = self.planner, self.planner.solver
        self.roll = BarrelRoll(robot, terms, solver) if is_whole else None
        self.governor = Governor(robot, terms, planner.inputs, solver.parameters) if terms else None
        self._memory = MEMORY.views(planner.state.memory)
        self.terrain = Terrain(robot, self._memory, self.manager)
        planner.read_from(
            flights=self.manager.schedule.state.flights,
            landings=self.terrain.footholds.state.landings,
            stations=self.terrain.state.stations,
        )

    def records(self) -> Records:
        own = {"feedback": self.state, "pose": self.pose.state}
        own |= {"roll": self.roll.state} if self.roll else {}
        return {**own, **self.planner.records(), **self.manager.records(), **self.terrain.records()}

    def configure(self, config: Config, gait: Gait) -> None:
        self.planner.configure(config)  # first, since only it can refuse
        self._config = config
        self.manager.configure(gait, config.command)
        self.terrain.configure(config)
        self.pose.configure(config.mpc.height_ratio)

    def set_engaged(self, engaged: bool) -> None:
        if engaged != self.state.is_engaged:
            self.terrain.forget(keeps_map=True)
            self.state.turned_rad = 0.0
        self.state.is_engaged = engaged

    def set_legs(self, report: LegReport) -> None:
        self.state.foot_mass, self.state.strikes = report.foot_mass, report.strikes
        self.manager.speed_limiter.set_saturation(report.saturation)

    def run(self, body: BodyState, joints: Joints) -> Policy | None:
        """The policy for a sound sample, or None if the solve fails."""
        planner, cycle, is_engaged = self.planner, self.planner.cycle, self.state.is_engaged
        advance = planner.begin(body.time, self._config.mpc.rate_hz)
        knot, follows = cycle.clock.state.knot, is_engaged and not advance.restarts
        if advance.restarts:
            self.manager.halt()
            self.terrain.forget()
            self._take_over(body)
        roll = self.roll if self.roll and self.roll.goes_on(knot, follows) else None
        if roll:
            self.manager.schedule.advance(knot)
        elif is_engaged:
            situation = self._situation(advance.elapsed_s, body) if follows else Situation()
            self.manager.update(knot, advance.elapsed_s, situation)
        else:
            self.manager.wait(knot, advance.elapsed_s)
            self._forget_if_handled(body, advance.elapsed_s)
        if not follows:
            self.pose.halt()
        elif not (roll or self.pose.is_idle):
            self._move_pose(body, advance.elapsed_s)
        # A plan for a robot that lies on its back would be a poor start once it stands.
        kept = planner.lay_grid(advance, cycle.state.has_plan and is_engaged, roll is not None)
        planner.observe(body, joints, self._inputs(advance, kept, follows))
        _, _, yaw, x, y = planner.state.observed[:5].tolist()
        stumbles = (self.state.strikes, self.state.contacts.misses)
        self.terrain.update(advance.elapsed_s, body, (x, y, yaw), *stumbles)
        planner.seed()
        if roll:
            roll.impose(knot, planner.state.observed, kept)
        summary = planner.solve()
        return self._policy(body.time, joints, summary) if cycle.state.has_plan else None

    def _take_over(self, body: BodyState) -> None:
        """Finish the swings that are under way, and ramp on from the robot's own velocity."""
        policy, self.state.handed = self.state.handed, None
        if policy is None:
            return
        swings, memory = {}, self._memory
        for leg, slot in np.ndindex(4, 2):
            takeoff_s, touchdown_s, *foothold, clearance_m = policy.swings[leg, slot].tolist()
            knots = [
                round((policy.time + s - body.time) / STEP_S) for s in (takeoff_s, touchdown_s)
            ]
            if leg not in swings and 0 < knots[1] < 2 * HORIZON:
                swings[leg] = (knots[0], knots[1], clearance_m)
                memory.footprints_world[3 * leg : 3 * leg + 3] = foothold
        if policy.swings[..., 5].max() > SQUARE_M * Scale.of(self._robot).length:
            self.terrain.expect_edge()
        vx, vy, _ = body.linear_velocity_body.tolist()
        self.manager.resume((vx, vy, body.angular_velocity_body.item(2)), swings)

    def _forget_if_handled(self, body: BodyState, elapsed_s: float) -> None:
        """The map holds while the robot stands or lies, but not once it is carried or falls."""
        turning_rad_s = math.hypot(*body.angular_velocity_body) - _GYRO_NOISE_RAD_S
        self.state.turned_rad += max(turning_rad_s, 0.0) * elapsed_s
        if self.state.turned_rad > _HANDLED_RAD:
            self.terrain.forget()
            self.state.turned_rad = 0.0

    def _situation(self, elapsed_s: float, body: BodyState) -> Situation:
        seen, terrain, govern = self.planner.state, self.terrain, None
        if self.governor:
            twist, limits = self.manager.ramp.state.twist, self._config.command
            govern = partial(self.governor.govern, twist, limits.acceleration_m_s2)
        vx, vy, vz = rotated(body.quaternion_xyzw.tolist(), body.linear_velocity_body.tolist())
        heading = seen.observed.item(2) - self.pose.state.reference[2]
        clock, report = self.planner.cycle.clock, self.state.contacts
        late = [
            (leg, clock.state.knot + 1 + round((end - clock.next_knot_time) / STEP_S))
            for leg, end in enumerate(report.retry_ends)
            if end and 0 < end - body.time < HORIZON * STEP_S
        ]
        return Situation(
            imbalance_m=seen.imbalance_m.item(),
            falls_in_s=seen.falls_in_s.item() - elapsed_s,
            position_world=complex(*body.position_world[:2].tolist()),
            velocity=complex(vx, vy) * cmath.exp(-1j * heading),
            climb_m_s=vz,
            roll_rad=self._roll_rad(body) if self.manager.prepares_jump else 0.0,
            load_offset_m=math.hypot(
                *load_offset(self._robot, self._memory.angular_bias_body.tolist())
            ),
            friction=report.friction,
            late_touchdowns=tuple(late),
            is_uneven=(is_uneven := terrain.is_uneven),
            descends=is_uneven and terrain.descends,
            steps_high=is_uneven and terrain.steps_high,
            ground_cap=terrain.state.speed_cap,
            barred_turn=terrain.barred_turn if is_uneven else 0.0,
            is_posed=self.pose.is_away,
            govern=govern,
        )

    def _roll_rad(self, body: BodyState) -> float:
        return float(self.terrain.normal_world @ rotated(body.quaternion_xyzw.tolist(), (0, 1, 0)))

    def _move_pose(self, body: BodyState, elapsed_s: float) -> None:
        planner, ramp, seen = self.planner, self.manager.ramp, None
        if planner.cycle.state.has_plan and not (self.terrain.is_uneven or self.manager.is_jumping):
            seen = planner.knots.body[0], planner.state.observed, body
        share = self.manager.pose_share(self.terrain.is_uneven)
        self.pose.update(elapsed_s, ramp.foot_speed(ramp.state.target), seen, share)

    def _inputs(self, advance: Advance, kept: int, follows: bool) -> list[float]:
        clock, mpc = self.planner.cycle.clock, self._config.mpc
        gait, ramp, time = self.manager.state.gait, self.manager.ramp.state, clock.state.time
        step_end = clock.next_knot_time
        step_start = max(step_end - STEP_S, advance.last_time)
        is_banked = math.hypot(*ramp.twist[:2]) * abs(ramp.twist[2]) > _BANKED_M_S2
        is_uneven = self.terrain.is_uneven
        is_unsteady = is_uneven or self.manager.gives_way or is_banked
        return CYCLE.flat(
            knot=clock.state.knot,
            first_step_s=step_end - time,
            elapsed_s=advance.elapsed_s,
            plan_part=(time - step_start) / (step_end - step_start),
            kept_knots=kept,
            restart=not follows or self.manager.state.braces_s > 0,
            standing=gait is None,
            twist=ramp.twist,
            target_twist=ramp.target,
            ramp_s=ramp.remaining_s,
            width_ratio=gait.width_ratio if gait else 1.0,
            height_m=self._height_m(),
            pose_rpy=self.pose.state.reference[:3],
            is_uneven=self.state.is_engaged and is_uneven,
            friction=min(mpc.friction, _PLANNED_GRIP * self.state.contacts.friction),
            torque_ratio=self._config.safety.torque_ratio,
            foot_mass=self.state.foot_mass,
            adaptation_per_s=mpc.adaptation_per_s * (_UNSTEADY_LEARNING if is_unsteady else 1),
            follows_load=self.manager.is_grounded and not is_unsteady,
            is_calm=self.manager.state.is_calm,
        )

    def _height_m(self) -> float:
        """The height for the gait and the ground, unless the user's pose or terms have a say."""
        ratio = self.manager.height_ratio
        steps = self.manager.state.gait and not self.manager.state.is_braking
        if self.terrain.steps_high and steps:
            ratio = _CLIMBING_HEIGHT
        is_chosen = self._config.mpc.height_ratio != 1 or self.governor or self.pose.is_away
        return self.pose.com_height_m + (0 if is_chosen else ratio - 1) * self._robot.stand_height

    def _policy(self, time: float, joints: Joints, summary: Summary) -> Policy | None:
        planner, clock = self.planner, self.planner.cycle.clock
        first_step_s, upcoming = clock.next_knot_time - time, self.manager.schedule.upcoming()
        times = (planner.state.grid[:POLICY_KNOTS] - 1) * STEP_S + first_step_s
        times[0] = 0.0
        policy = Policy(
            time=time,
            times=times,
            swings=self.terrain.footholds.place(
                upcoming,
                clock.state.knot,
                first_step_s - STEP_S,
                planner.foothold,
                self.terrain.steps_high,
            ),
            **planner.policy(joints),
            ground_normal_world=self.terrain.normal_world,
            cost=summary.cost,
            defect=summary.defect,
        )
        if fault := safety.policy_fault(self._robot, policy, self._config.mpc.model):
            planner.cycle.fail(fault)
        return None if fault else policy
