"""One tick of following a policy, as CasADi expressions: forecast, feedback, the legs' laws."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.body import ODOM, MeasuredRobot
from msddp_mpc.quadruped.dynamics.legs import all_legs
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.estimation.imu_check import PLANTED
from msddp_mpc.quadruped.gait.swing import SWING
from msddp_mpc.quadruped.low_level import following, forecast
from msddp_mpc.quadruped.low_level.contact import ContactEstimate, estimate_friction
from msddp_mpc.quadruped.low_level.learning import CORRECTIONS, SENT
from msddp_mpc.quadruped.low_level.leg_law import LEG_MEMORY, TUNING, LegAnswer, LegLaw, Tick
from msddp_mpc.quadruped.low_level.load_sharing import share_out
from msddp_mpc.quadruped.low_level.monitors.forces import FORCE_MEMORY, monitor_forces
from msddp_mpc.quadruped.safety import TORQUE_STEP
from msddp_mpc.quadruped.signals import POLICY_STATES, TICK_S
from msddp_mpc.robot import Robot

_CLOCK = sym.Layout(now=1, state_age_s=1, elapsed_s=1, delay_s=1, has_imu=1)
# What the last tick saw.
LAST = sym.Layout(
    angles=12, speeds=12, angular_velocity_body=3, velocity_world=3, state_age_s=1, torques=12
)
_HOLDING_BACK = 0.3  # the share of one leg's shortfall in force that the others also give up
_BORNE = 0.5  # of the weight
_SHARING_M_S, _SHARING_AGE_S = 1.5, 0.015
_PAST_SLIPPING = 1.2  # of the estimated friction: a foot must slip for it to be seen again


@sym.per_robot
def tracking_law(robot: Robot, model: str) -> ca.Function:
    return sym.trace(
        partial(_tick, robot, model),
        clock=_CLOCK.size,
        odom=ODOM.size,
        joints=48,
        knots=(following.knot_layout(POLICY_STATES[model]).size, 2),
        swings=(2 * SWING.size, 4),
        normal_world=3,
        foot_mass=1,
        tuning=TUNING.size,
        corrections=(CORRECTIONS.size, 4),
        expected=(forecast.EXPECTED.size, forecast.HISTORY_TICKS),
        sent=(SENT.size, forecast.LONGEST_DELAY_TICKS + 1),
        last=LAST.size,
        memory=(LEG_MEMORY.size, 4),
        forces=FORCE_MEMORY.size,
        friction=1,
    )


def _tick(robot: Robot, model: str, **inputs: ca.SX) -> dict[str, Any]:
    given = SimpleNamespace(**inputs)
    time, before, expected = _CLOCK.split(given.clock), LAST.split(given.last), given.expected
    angles_then, speeds_then, angles, speeds = ca.vertsplit(given.joints, 12)
    seen = MeasuredRobot(robot, given.odom, angles_then, speeds_then, given.foot_mass)
    ahead = forecast.joints_ahead(angles, speeds, expected, time.delay_s)
    measured = forecast.robot_ahead(robot, seen, *ahead, expected, time.state_age_s + time.delay_s)
    tuning = TUNING.split(given.tuning)
    tuning.friction = ca.fmin(tuning.friction, _PAST_SLIPPING * given.friction)
    tick = Tick(robot, time.now, time.elapsed_s, time.delay_s, measured, given.normal_world, tuning)
    laws = [
        LegLaw(tick, leg, given.swings[:, i], given.corrections[:, i], given.memory[:, i])
        for i, leg in enumerate(measured.legs)
    ]
    follow = following.whole_body if model == "whole_body" else following.rigid_body
    knots = map(following.knot_layout(POLICY_STATES[model]).split, ca.horzsplit(given.knots))
    desired = follow(tick, [law.planned_stance for law in laws], *knots)

    # These weights pick the command that has been acting since the last sample.
    acting = ca.fmax(1 - ca.fabs(np.arange(given.sent.size2()) - time.delay_s / TICK_S), 0)
    was_expected = expected[:6, : given.sent.size2()] @ acting
    moved = following.trunk_motion(seen, _seen_accelerations(time, before, seen, was_expected))
    contacts, sent, felt, down = [], [], [], sum(law.stance for law in laws)
    touchdowns = ca.vertcat(*(law.touchdown for law in laws))
    hops = ca.mmax(touchdowns) - ca.mmin(touchdowns) < TICK_S
    mean_speeds, changes = (before.speeds + speeds) / 2, (speeds - before.speeds) / time.elapsed_s
    for i, leg in enumerate(all_legs(robot, (before.angles + angles) / 2)):
        contact = ContactEstimate(leg, moved, mean_speeds[leg.joints], changes[leg.joints])
        sent.append(contact.sent_torques(given.sent @ acting))
        felt.append(contact.force_world(sent[i], given.corrections[:, i], seen.rotation))
        contacts.append(contact)
    velocities = [seen.rotation @ seen.velocity_of(leg, leg.foot) for leg in seen.legs]
    feet = zip(laws, felt, velocities, strict=True)
    supports = [law.sense(force, velocity, hops, time.has_imu) for law, force, velocity in feet]
    # The feet's loads are not sure enough in a jump, in a run's short stances, or on a poor state.
    running = measured.linear_velocity[0] / Scale.of(robot).speed - _SHARING_M_S
    sure = (1 - hops) * sym.clip(1 - 3 * running, 0, 1) * (time.state_age_s < _SHARING_AGE_S)
    sure *= time.has_imu
    changes = share_out(measured, robot.leg_length, desired.forces_world, supports)
    pairs = zip(desired.forces_world, changes, strict=True)
    forces = [following.in_cone(tick, force + sure * change) for force, change in pairs]
    answers = [law.step(desired._replace(forces_world=forces), down == 0) for law in laws]
    evidence = [contact.evidence(a.in_air) for contact, a in zip(contacts, answers, strict=True)]
    speed_m_s = ca.fmax(ca.norm_2(measured.linear_velocity[:2]), Scale.of(robot).speed)
    sliding = ([law.sliding for law in laws], given.normal_world, speed_m_s, time.elapsed_s)

    def each(name: str) -> ca.SX:
        return ca.vertcat(*(getattr(answer, name) for answer in answers))

    torques = _balanced(answers, forces)
    # The motors' loop corrects what the forecast misses.
    stiffness, damping = (tuning.motor_loop * each(name) for name in ("stiffness", "damping"))
    velocities = ahead[1] + TICK_S / 4 * each("accelerations")
    positions = ahead[0] + TICK_S / 4 * ahead[1]
    pull = stiffness * (positions - angles) + damping * (velocities - speeds)
    limits = sym.constant(robot.torque_limits)
    step = TORQUE_STEP * limits
    total = sym.clip(torques + pull, before.torques - step, before.torques + step)
    torques = total - pull
    caused = ca.vertcat(desired.accelerations, each("accelerations"))
    offset = torques + stiffness * positions + damping * velocities
    # Legs that flail in a fall seem a little loaded, and a caught one pulls the robot down. Were
    # they fully trusted, the accelerometer would be blamed for feeling no gravity.
    load = sum(LEG_MEMORY.split(answer.memory).load for answer in answers)
    most_trust = ca.if_else(load > _BORNE, 1, PLANTED)
    return {
        "motor_loop": ca.horzcat(torques, positions, velocities, stiffness, damping),
        "contacts": ca.fmin(each("trust"), most_trust),
        "evidence": ca.horzcat(*evidence),
        "expected_next": sym.clip(caused, -forecast.LARGEST_EXPECTED, forecast.LARGEST_EXPECTED),
        "sent_next": SENT.join(offset=offset, stiffness=stiffness, damping=damping),
        "last_next": LAST.join(
            angles=angles,
            speeds=speeds,
            angular_velocity_body=seen.angular_velocity,
            velocity_world=seen.rotation @ seen.linear_velocity,
            state_age_s=time.state_age_s,
            torques=sym.clip(total, -tuning.torque_ratio * limits, tuning.torque_ratio * limits),
        ),
        "friction_next": estimate_friction(given.friction, *sliding),
        "memory_next": ca.horzcat(*(answer.memory for answer in answers)),
        **monitor_forces(
            robot, seen, felt, sym.column(sent), down == 4, time.elapsed_s, given.forces
        ),
    }


def _balanced(answers: list[LegAnswer], forces: list[ca.SX]) -> ca.SX:
    """The twelve torques. If a leg falls short, the others ease off: sinking beats spinning."""
    sizes = ca.vertcat(*map(ca.norm_2, forces))
    shares = ca.vertcat(*(answer.share for answer in answers))
    common = 1 - _HOLDING_BACK * ca.mmax((1 - shares) * sizes) / (ca.mmax(sizes) + 1e-9)
    return ca.vertcat(*(a.moving + ca.fmin(a.share, common) * a.pushing for a in answers))


def _seen_accelerations(
    time: SimpleNamespace, before: SimpleNamespace, seen: MeasuredRobot, expected: ca.SX
) -> ca.SX:
    """The trunk's accelerations between the last two states, or `expected` if either was late."""
    fresh = ca.fmax(ca.fabs(time.state_age_s), ca.fabs(before.state_age_s)) < TICK_S / 2
    twist = ca.vertcat(seen.angular_velocity, seen.rotation @ seen.linear_velocity)
    change = twist - ca.vertcat(before.angular_velocity_body, before.velocity_world)
    return ca.if_else(fresh, change / time.elapsed_s, expected)
