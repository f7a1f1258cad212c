"""What the controller and the simulators know of a robot."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pinocchio

from msddp_mpc.basics import Array

LEGS = ("FR", "FL", "HR", "HL")


@dataclass(frozen=True, eq=False, repr=False)
class Robot:
    """A quadruped with three joints a leg. Its arrays are read-only and its units SI.

    Legs are in the order of `LEGS`, and joints from the trunk outwards. Angles are the URDF's
    own. The trunk frame is that of `base_link`: x forward, y left, z up. Fixed links are merged
    into the body that carries them, and inertias are about the centre of mass.
    """

    name: str
    urdf: str  # with all that was inferred or overridden, so that it alone gives this robot
    model: pinocchio.Model  # free-flyer; its joint order is Pinocchio's, so look names up
    base_link: str
    joint_names: tuple[str, ...]
    foot_names: tuple[str, ...]
    imu_link: str
    imu_pose: Array  # (4, 4) in the trunk frame
    root_link: str  # of the URDF as it was given, which is where its TF tree starts
    root_pose: Array  # (4, 4) in the trunk frame

    joint_origins: Array  # (4, 3, 4, 4) each joint frame in the trunk or the joint before it
    joint_axes: Array  # (4, 3, 3) in the joint frames
    foot_offsets: Array  # (4, 3) centre of the foot sphere in the last joint's frame
    foot_radius: float
    leg_length: float  # hip to foot, stretched

    trunk_mass: float
    trunk_com: Array  # (3,)
    trunk_inertia: Array  # (3, 3)
    link_masses: Array  # (4, 3)
    link_coms: Array  # (4, 3, 3) in the joint frames
    link_inertias: Array  # (4, 3, 3, 3) in the joint frames

    lower_limits: Array  # (12,), like the rest of this group
    upper_limits: Array
    torque_limits: Array
    speed_limits: Array  # where back-EMF leaves no torque
    armature: Array
    joint_damping: Array
    joint_friction: Array
    stand_angles: Array
    rest_angles: Array  # folded, for lying down

    mass: float
    com: Array  # (3,) of the whole robot, standing, in the trunk frame
    inertia: Array  # (3, 3) likewise
    stand_height: float  # of the trunk's origin over the ground
    stand_feet: Array  # (4, 3) foot centres in the trunk frame

    notes: tuple[str, ...] = ()  # what had to be assumed, for the user to check
    config_overrides: Mapping[str, Any] = field(default_factory=dict)  # nested, as a config file

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def links_on_trunk(self) -> dict[str, Array]:
        """The (4, 4) pose in the trunk frame of each link that is fixed to the trunk."""
        links = (frame for frame in self.model.frames if frame.type == pinocchio.FrameType.BODY)
        poses = {link.name: link.placement.homogeneous for link in links if link.parentJoint == 1}
        return poses | {self.root_link: self.root_pose, self.base_link: np.eye(4)}

    def __deepcopy__(self, _: Any) -> "Robot":
        return self  # it never changes, and what is compiled for it is cached by its identity

    def __repr__(self) -> str:
        return f"<Robot {self.name!r}, {self.mass:.4g} kg>"
