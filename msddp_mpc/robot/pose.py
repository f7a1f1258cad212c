"""Standing and folded poses for legs of any geometry."""

import itertools
from dataclasses import dataclass

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.robot.model import Robot

# Height of the hip over the foot, as a share of the stretched leg: best first.
_STAND_EXTENSIONS = (0.7, 0.75, 0.65, 0.8, 0.6, 0.85, 0.55, 0.9, 0.5)
_REST_EXTENSIONS = np.arange(0.25, 0.91, 0.025)
_STAND_MARGIN_RAD = 0.1
_REST_MARGIN_RAD = 0.02
_SEEDS = np.array(
    list(itertools.product((0.0, 1.5, -1.5), (0.0, 1.6, -1.6, 3.1), (1.0, -1.0, 2.6, -2.6)))
)


@dataclass(frozen=True)
class Chain:
    """The geometry of one leg. Methods take any number of poses, as angles (..., 3)."""

    joints: list[str]
    origins: Array  # (3, 4, 4)
    axes: Array  # (3, 3)
    foot_offset: Array

    def kinematics(self, angles: Array) -> tuple[Array, Array]:
        """Return the points of the joints and the foot (..., 4, 3), and the axes (..., 3, 3)."""
        rotation = np.eye(3)
        point = np.zeros((*angles.shape[:-1], 3))
        points, axes = [], []
        for index, (origin, axis) in enumerate(zip(self.origins, self.axes, strict=True)):
            point = point + rotation @ origin[:3, 3]
            skew = np.cross(np.eye(3), axis)
            angle = angles[..., index, None, None]
            turn = np.eye(3) + np.sin(angle) * skew + (1 - np.cos(angle)) * (skew @ skew)
            rotation = rotation @ origin[:3, :3] @ turn
            points.append(point)
            axes.append(rotation @ axis)
        points.append(point + rotation @ self.foot_offset)
        return np.stack(points, axis=-2), np.stack(axes, axis=-2)

    def foot(self, angles: Array) -> Array:
        """Return the foot's centre in the trunk frame."""
        return self.kinematics(angles)[0][..., 3, :]

    def jacobian(self, angles: Array) -> Array:
        """Return the foot's velocity per joint speed, (3, 3)."""
        points, axes = self.kinematics(angles)
        return np.cross(axes, points[3] - points[:3]).T

    @property
    def length(self) -> float:
        """Distance from hip to foot when stretched, in the plane in which the knee bends."""
        points, axes = self.kinematics(np.zeros(3))
        return float(np.linalg.norm(np.cross(np.diff(points[1:], axis=0), axes[2]), axis=1).sum())


def chains_of(robot: Robot) -> list[Chain]:
    """Return a robot's four legs."""
    names = np.reshape(robot.joint_names, (4, 3)).tolist()
    return list(map(Chain, names, robot.joint_origins, robot.joint_axes, robot.foot_offsets))


def stand_angles(
    chains: list[Chain], limits: Array, knees: str | None, foot_z: float | None
) -> Array:
    """Return angles (4, 3) with each foot under its hip, at `foot_z` if that is given.

    `limits` is (4, 2, 3): each leg's lower and upper ones.
    """
    length = min(chain.length for chain in chains)
    for extension in _STAND_EXTENSIONS:
        poses = [
            _best_pose(chain, limits[leg], extension * length, _knee_sign(knees, leg), knees)
            for leg, chain in enumerate(chains)
        ]
        if (failed := next((i for i, pose in enumerate(poses) if pose is None), None)) is None:
            break
    else:
        assert failed is not None
        raise InputError(
            f"joints {', '.join(chains[failed].joints)} cannot put the foot under the hip within "
            f"their limits{f' with the knees {knees}' if knees else ''}. Check their axes and "
            "limits, or give their `stand` angles in an override file"
        )
    return _level(chains, limits, np.array(poses), foot_z)


def rest_angles(chain: Chain, limits: Array, stand: Array) -> Array:
    """Return the leg folded as far as its limits allow, with the foot under the hip."""
    starts = np.tile(stand, (len(_REST_EXTENSIONS), 1))
    poses, solved = _solve(chain, starts, _REST_EXTENSIONS * chain.length)
    lower = chain.foot(poses)[:, 2] > chain.foot(stand)[2]
    usable = solved & lower & _within(poses, limits, _REST_MARGIN_RAD)
    return np.array(poses[np.argmax(usable)] if usable.any() else stand)


def knee_lead(chain: Chain, angles: Array) -> Array:
    """Return how far the knee is ahead of the middle of hip and foot."""
    x = chain.kinematics(angles)[0][..., 0]
    return np.array(x[..., 2] - (x[..., 1] + x[..., 3]) / 2)


def _knee_sign(knees: str | None, leg: int) -> int:
    """Return 1 for a knee that should point forward, and -1 for backward."""
    outward = 1 if leg < 2 else -1
    return {"forward": 1, "outward": outward, "inward": -outward}.get(knees or "", -1)


def _best_pose(
    chain: Chain, limits: Array, drop: float, knee_sign: int, knees: str | None
) -> Array | None:
    """Of the poses that fit, take the one nearest to zero, which shows how the leg was built."""
    poses, solved = _solve(chain, _SEEDS, np.full(len(_SEEDS), drop))
    nearest_zero = np.clip(
        0, limits[0] + np.pi, np.maximum(limits[1], limits[0] + 2 * np.pi) - np.pi
    )
    poses = nearest_zero + (poses - nearest_zero + np.pi) % (2 * np.pi) - np.pi
    usable = solved & _within(poses, limits, _STAND_MARGIN_RAD)
    other_way = knee_sign * knee_lead(chain, poses) < 0
    if knees:
        usable &= ~other_way
    score = np.abs(poses) @ [3, 1, 1] + 0.2 * other_way
    return poses[np.argmin(np.where(usable, score, np.inf))] if usable.any() else None


def _level(chains: list[Chain], limits: Array, poses: Array, foot_z: float | None) -> Array:
    """Bring all feet to one height, as hips and legs may differ between front and hind."""
    points = np.array(
        [chain.kinematics(pose)[0] for chain, pose in zip(chains, poses, strict=True)]
    )
    target = points[:, 3, 2].mean() if foot_z is None else foot_z
    for leg, chain in enumerate(chains):
        pose, solved = _solve(chain, poses[leg, None], points[leg, None, 1, 2] - target)
        if not (solved & _within(pose, limits[leg], _REST_MARGIN_RAD)).all():
            raise InputError(
                f"joints {', '.join(chain.joints)} cannot hold the foot {-target:.3g} m below the "
                f"trunk, with a leg of {chain.length:.3g} m and their limits (`stand_height`)"
            )
        poses[leg] = pose[0]
    return poses


def _within(poses: Array, limits: Array, margin: float) -> np.ndarray:
    margins = np.minimum(margin, (limits[1] - limits[0]) / 4)
    return np.all((poses >= limits[0] + margins) & (poses <= limits[1] - margins), axis=-1)


def _residuals(chain: Chain, angles: Array, drops: Array, length: float) -> Array:
    """Zero when the knee bends in an upright plane and the foot is `drops` under the hip."""
    points, axes = chain.kinematics(angles)
    reach = (points[..., 3, :] - points[..., 1, :]) / length
    ahead = axes[..., 2, 1] * reach[..., 0] - axes[..., 2, 0] * reach[..., 1]
    return np.stack([axes[..., 2, 2], ahead, reach[..., 2] + drops / length], axis=-1)


def _solve(chain: Chain, starts: Array, drops: Array) -> tuple[Array, np.ndarray]:
    """Run damped Newton steps from each start (n, 3). Return the poses, and which converged."""
    angles, length, step = starts.copy(), chain.length, 1e-6
    probes = np.vstack([np.zeros(3), step * np.eye(3)])[:, None]
    for _ in range(25):
        residuals = _residuals(chain, angles + probes, drops, length)
        solved = np.abs(residuals[0]).max(axis=-1) < 1e-10
        if solved.all():
            break
        slopes = ((residuals[1:] - residuals[0]) / step).transpose(1, 0, 2)
        normal = slopes @ slopes.transpose(0, 2, 1) + 1e-6 * np.eye(3)
        change = np.linalg.solve(normal, slopes @ residuals[0][..., None])[..., 0]
        angles -= change / np.maximum(np.abs(change).max(axis=-1, keepdims=True) / 0.4, 1)
    return angles, solved
