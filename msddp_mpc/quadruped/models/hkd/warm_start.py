"""Each knot's guess, from the old plan or else from the reference."""

from types import SimpleNamespace
from typing import Any

import casadi as ca

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.body import BODY
from msddp_mpc.quadruped.dynamics.legs import working_range
from msddp_mpc.quadruped.reference.motion import Motion
from msddp_mpc.robot import Robot

_ASTRAY_RAD = 1.2  # from the standing pose
_TRUSTED_KNOTS = 10  # the first ones follow the measured angles, wherever those are


def warm_start(robot: Robot, motion: Motion, knot: SimpleNamespace) -> dict[str, Any]:
    """Keep the old plan as far as it goes. A leg falls back on the reference from the first knot
    at which its contact has changed, or its planned angles have gone astray.
    """
    now, along, old = motion.now, motion.along, motion.old
    cold, states = now.kept_knots < 0, [motion.kept_body()]
    controls, renewed, reseeded = [], [], along.index >= now.kept_knots
    lower, upper = (sym.triples(sym.constant(end)) for end in working_range(robot))
    stand = sym.triples(sym.constant(robot.stand_angles))
    for i, leg in enumerate(sym.triples(old.x[BODY.size :])):
        contact = knot.contact[i]
        outside = ca.fmax(
            ca.fmax(lower[i] - leg, leg - upper[i]), ca.fabs(leg - stand[i]) - _ASTRAY_RAD
        )
        astray = (1 - contact) * (ca.mmax(outside) > 0) * (along.index >= _TRUSTED_KNOTS)
        renewed.append((cold + along.renewed[i] + astray + (contact != old.contact[i])) > 0)
        foot = BODY.split(states[0]).com_world[:2] + knot.foot_offsets_world[2 * i : 2 * i + 2]
        fresh = ca.if_else(contact, ca.vertcat(foot, knot.foot_heights_world[i]), stand[i])
        states.append(ca.if_else(renewed[i], fresh, leg))
        unplanned = ca.fmax(renewed[i], along.index >= now.kept_knots)
        controls.append(ca.if_else(unplanned, contact * knot.force_world, old.u[3 * i : 3 * i + 3]))
        reseeded = ca.fmax(reseeded, renewed[i])
    return {"x": states, "u": controls, "renewed": renewed, "reseeded": reseeded}
