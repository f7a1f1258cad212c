"""Each knot's parameters and guess, for the HKD model."""

from types import SimpleNamespace
from typing import Any

import casadi as ca

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import Scan
from msddp_mpc.mpc.user_terms import UserTerms
from msddp_mpc.quadruped.dynamics.body import BODY
from msddp_mpc.quadruped.dynamics.knees import knees
from msddp_mpc.quadruped.dynamics.legs import working_range
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.models.hkd.leg_effects import motor_limits, turning
from msddp_mpc.quadruped.models.hkd.model import KNOT, NU, NX
from msddp_mpc.quadruped.reference.footholds import sweep
from msddp_mpc.quadruped.reference.layouts import in_stance
from msddp_mpc.quadruped.reference.motion import Motion, over_horizon
from msddp_mpc.robot import Robot

_OVERSHOOT_S = 0.008  # a running foot reaches past its foothold just before it lands
_LONGEST_LEG = 0.9  # of its reach, on steps; on a plane the reference sees to that
_LOWEST_HIP = 0.85  # thighs
_LOWEST_HIP_SHARE = 0.66  # of the height that is asked for
_ASTRAY_RAD = 1.2  # from the standing pose
_TRUSTED_KNOTS = 10  # the first ones follow the measured angles, wherever those are


@sym.per_robot
def references(robot: Robot, terms: UserTerms = ()) -> Scan:
    return over_horizon(robot, terms, _knot, NX, NU, KNOT.slices["next_contact"].stop)


def _knot(robot: Robot, motion: Motion) -> dict[str, Any]:
    now, known, level, feet = motion.now, motion.known, motion.level, motion.feet
    scale, swings, knot, contact = Scale.of(robot), motion.swings, motion.knot, motion.contact
    velocity_heading = sym.turn(-level.yaw, ca.vertcat(level.velocity, 0))
    foot_velocities = [
        sweep(scale, swings, leg, knot, motion.span) * velocity_heading
        - contact[leg] * motion.hop.rate * sym.UP
        for leg in range(4)
    ]
    legs = turning(robot, now.foot_mass, contact, foot_velocities)
    spin = BODY.slices["angular_velocity_body"]
    motion.body[spin] += (1 - motion.rising) * legs["legs_turning_body"]
    lowest_hip_m = ca.fmin(_LOWEST_HIP * knees(robot)[0].thigh, _LOWEST_HIP_SHARE * known.height_m)
    parameters = SimpleNamespace(
        step_s=motion.step_s,
        contact=contact,
        next_contact=[in_stance(swings, leg, knot + motion.span) for leg in range(4)],
        movable=contact * sym.column([foot.movable for foot in feet]),
        body=motion.body,
        force_world=motion.force_world,
        foot_offsets_world=sym.column([foot.offset for foot in feet]),
        foot_heights_world=[foot.height for foot in feet],
        ground_axes_world=motion.ground_axes_world,
        heading_world=sym.turn(level.yaw, ca.SX([1, 0])),
        friction=now.friction,
        linear_bias_world=motion.linear_bias_world,
        angular_bias_body=motion.load * known.angular_bias_body,
        lowest_hip_m=lowest_hip_m + _OVERSHOOT_S * scale.time * ca.fabs(velocity_heading[0]),
        longest_leg_m=ca.if_else(now.is_uneven, _LONGEST_LEG * knees(robot)[0].longest, 1e3),
        weights=motion.weights,
        **legs,
    )
    guess = _warm_start(robot, motion, parameters)
    limits = motor_limits(robot, now.torque_ratio, guess["x"])
    return {"parameters": KNOT.join(**vars(parameters), **limits), **guess}


def _warm_start(robot: Robot, motion: Motion, knot: SimpleNamespace) -> dict[str, Any]:
    """Keep the old plan as far as it goes. A leg falls back on the reference from the first knot
    at which its contact has changed, or its planned angles have gone astray.
    """
    now, along, old = motion.now, motion.along, motion.old
    between = old.x + old.share * (old.next_x - old.x)
    cold, states = now.kept_knots < 0, [motion.kept_body(between)]
    stood, would_stand = (old.knot[KNOT.slices[name]] for name in ("contact", "next_contact"))
    controls, renewed, reseeded = [], [], motion.index >= now.kept_knots
    lower, upper = (sym.triples(sym.constant(end)) for end in working_range(robot))
    stand = sym.triples(sym.constant(robot.stand_angles))
    for i, contact in enumerate(ca.vertsplit(knot.contact)):
        own = slice(BODY.size + 3 * i, BODY.size + 3 * i + 3)
        # Where a contact changes, a leg's states change their meaning.
        leg = ca.if_else(stood[i] == would_stand[i], between[own], old.x[own])
        outside = ca.fmax(
            ca.fmax(lower[i] - leg, leg - upper[i]), ca.fabs(leg - stand[i]) - _ASTRAY_RAD
        )
        astray = (1 - contact) * (ca.mmax(outside) > 0) * (motion.index >= _TRUSTED_KNOTS)
        renewed.append((cold + along.renewed[i] + astray + (contact != stood[i])) > 0)
        foot = BODY.split(states[0]).com_world[:2] + knot.foot_offsets_world[2 * i : 2 * i + 2]
        fresh = ca.if_else(contact, ca.vertcat(foot, knot.foot_heights_world[i]), stand[i])
        states.append(ca.if_else(renewed[i], fresh, leg))
        unplanned = ca.fmax(renewed[i], motion.index >= now.kept_knots)
        controls.append(ca.if_else(unplanned, contact * knot.force_world, old.u[3 * i : 3 * i + 3]))
        reseeded = ca.fmax(reseeded, renewed[i])
    return {"x": states, "u": controls, "renewed": renewed, "reseeded": reseeded}
