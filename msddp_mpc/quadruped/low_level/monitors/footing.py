"""How the robot stands, by the low-level controller's inputs. The modes depend on it."""

import math
from itertools import combinations

import pinocchio

from msddp_mpc.quadruped.low_level.inputs import InputsState
from msddp_mpc.robot import Robot
from msddp_mpc.robot.pose import chains_of

CALM_M_S = 0.3
_STEEPEST_DEG = 14.0  # between any two feet; a robot that lay down there would slide, or roll over
_WARP_LEGS = 0.2  # of a foot off the plane of the others
_COPING_RAD = 0.22  # of tilt, from where the plan ends; so far, it walks on with a weak motor


def stands(known: InputsState) -> bool:
    """Whether it is still and on four feet, and the policy has no step to come."""
    body, policy = known.last_body, known.policy
    if body is None or policy is None or math.hypot(*body.linear_velocity_body) > CALM_M_S:
        return False
    takeoffs, touchdowns = policy.swings[:, :, 0], policy.swings[:, :, 1]
    return bool(((takeoffs > policy.times[-1]) | (touchdowns < 0)).all())


def unfit_ground(robot: Robot, known: InputsState) -> str:
    """Why the robot cannot lie where its feet are, or nothing."""
    body, joints = known.last_body, known.joints
    if body is None or joints is None or known.state_fault:
        return ""
    legs = zip(chains_of(robot), joints.positions.reshape(4, 3), strict=True)
    up = pinocchio.Quaternion(body.quaternion_xyzw).normalized().matrix()[2]
    feet = [chain.foot(angles) for chain, angles in legs]
    sine = max(abs((a - b) @ up) / (math.dist(a, b) + 1e-9) for a, b in combinations(feet, 2))
    if abs((feet[0] - feet[1] - feet[2] + feet[3]) @ up) > _WARP_LEGS * robot.leg_length:
        return "one foot stands on a step"
    degrees = math.degrees(math.asin(min(sine, 1.0)))
    return f"the ground is too steep, at {degrees:.0f} degrees" if degrees > _STEEPEST_DEG else ""


def should_sink(robot: Robot, known: InputsState) -> bool:
    """Whether a robot with a weak motor is safer limp. Standing, it has less cause to keep trying.

    On stairs it never is: there it would tumble.
    """
    body, policy = known.body, known.policy
    if body is None or policy is None:
        return True
    rpy = pinocchio.rpy.matrixToRpy(pinocchio.Quaternion(body.quaternion_xyzw).matrix())
    if math.dist(rpy[:2], policy.states[-1, :2]) < _COPING_RAD / (3 if stands(known) else 1):
        return False
    return math.hypot(*policy.states[-1, :2]) < math.radians(_STEEPEST_DEG)
