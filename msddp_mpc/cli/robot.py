"""Show what is inferred from a URDF: legs, limits, masses, the standing pose, and what had to be
assumed. A YAML file can override each."""

import argparse
from typing import Any

import numpy as np

from msddp_mpc.cli.options import DEFAULT_ROBOT, ROBOT_HELP
from msddp_mpc.cli.summary import print_figures, print_json, print_table
from msddp_mpc.robot import LEGS, Robot, load_robot
from msddp_mpc.robot.pose import Chain, chains_of, knee_lead
from msddp_mpc.settings.sources import load_config

# The columns are named as the override file's keys.
_JOINT_COLUMNS = {
    "lower": "lower_limits",
    "upper": "upper_limits",
    "stand": "stand_angles",
    "rest": "rest_angles",
    "effort": "torque_limits",
    "velocity": "speed_limits",
    "armature": "armature",
    "damping": "joint_damping",
    "friction": "joint_friction",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    source.add_argument("file", metavar="NAME_OR_URDF", nargs="?", help=ROBOT_HELP)
    source.add_argument(
        "--robot", metavar="NAME_OR_URDF", help="the same, as other commands take it"
    )
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print it as one JSON object")
    form.add_argument("--urdf", action="store_true", help="print a URDF with all of it written in")


def main(args: argparse.Namespace) -> int:
    robot = load_robot(next(x for x in (args.file, args.robot, DEFAULT_ROBOT) if x is not None))
    load_config(robot=robot)  # a wrong `config` section should show here, too
    if args.urdf:
        print(robot.urdf, end="")
        return 0
    legs, joints = _legs(robot), _joints(robot)
    if args.json:
        print_json({**_overview(robot), "legs": legs, "joints": joints, "notes": robot.notes})
        return 0
    print_figures({key: _shown(value) for key, value in _overview(robot).items()})
    for rows in (legs, joints):
        print()
        print_table(list(rows[0]), [[_shown(cell) for cell in row.values()] for row in rows])
    if robot.notes:
        print("\nAssumed (an override file can correct each):")
        print("\n".join(f"- {note}" for note in robot.notes))
    return 0


def _overview(robot: Robot) -> dict[str, Any]:
    return {
        "name": robot.name,
        "base_link": robot.base_link,
        "imu_link": robot.imu_link,
        "imu_position": robot.imu_pose[:3, 3].tolist(),
        "mass": robot.mass,
        "com": robot.com.tolist(),
        "inertia": np.diag(robot.inertia).tolist(),
        "leg_length": robot.leg_length,
        "foot_radius": robot.foot_radius,
        "stand_height": robot.stand_height,
    }


def _chains(robot: Robot) -> list[tuple[Chain, np.ndarray]]:
    return list(zip(chains_of(robot), robot.stand_angles.reshape(4, 3), strict=True))


def _legs(robot: Robot) -> list[dict[str, Any]]:
    return [
        {
            "leg": LEGS[leg],
            "foot": robot.foot_names[leg],
            "knee": "forward" if knee_lead(chain, angles) > 0 else "backward",
            "position": robot.stand_feet[leg].tolist(),
        }
        for leg, (chain, angles) in enumerate(_chains(robot))
    ]


def _joints(robot: Robot) -> list[dict[str, Any]]:
    axes = np.concatenate([chain.kinematics(angles)[1] for chain, angles in _chains(robot)])
    return [
        {
            "joint": name,
            "axis": ("+" if axis[np.abs(axis).argmax()] > 0 else "-")
            + "xyz"[np.abs(axis).argmax()],
            **{key: float(getattr(robot, field)[index]) for key, field in _JOINT_COLUMNS.items()},
        }
        for index, (name, axis) in enumerate(zip(robot.joint_names, axes, strict=True))
    ]


def _shown(value: Any) -> Any:
    if isinstance(value, list):
        return " ".join(f"{round(part, 4) + 0.0:.3g}" for part in value)
    return round(value, 6) + 0.0 if isinstance(value, float) else value
