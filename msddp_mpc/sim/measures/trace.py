"""The record of a run, as NumPy arrays with one row a sample."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from msddp_mpc.basics import Array
from msddp_mpc.quadruped.signals import BodyState

if TYPE_CHECKING:
    from msddp_mpc.sim.plants.plant import Plant


class Rows:
    """A table of floats that grows by rows, without a Python object for each."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._bytes = bytearray()

    def add(self, *parts: Any) -> None:
        """Append one row, given as consecutive sequences."""
        self._bytes += np.concatenate(parts, dtype=np.float64).data

    def table(self) -> Array:
        """A copy of all rows."""
        return np.frombuffer(self._bytes).reshape(-1, self._width).copy()


@dataclass(frozen=True)
class Motion:
    """The trunk over time. The fields are those of `BodyState`."""

    time: Array
    position_world: Array
    quaternion_xyzw: Array
    linear_velocity_body: Array
    angular_velocity_body: Array

    def _rotations(self) -> Array:
        x, y, z, w = self.quaternion_xyzw.T
        rows = [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
        return np.array(rows).transpose(2, 0, 1)

    def roll_pitch_yaw(self) -> Array:
        """Euler angles, with yaw counted through full turns."""
        rotation = self._rotations()
        roll = np.arctan2(rotation[:, 2, 1], rotation[:, 2, 2])
        pitch = -np.arcsin(np.clip(rotation[:, 2, 0], -1, 1))
        yaw = np.unwrap(np.arctan2(rotation[:, 1, 0], rotation[:, 0, 0]))
        return np.column_stack([roll, pitch, yaw])

    def velocity_heading(self, posed_yaw: Array | float = 0.0) -> Array:
        """What `cmd_vel` asks for: vx and vy in the level heading frame, and the yaw rate.

        `posed_yaw` is how far the trunk has been told to turn from its heading.
        """
        roll, pitch, yaw = self.roll_pitch_yaw().T
        x, y, _ = np.einsum("nij,nj->in", self._rotations(), self.linear_velocity_body)
        _, about_y, about_z = self.angular_velocity_body.T
        yaw_rate = (about_y * np.sin(roll) + about_z * np.cos(roll)) / np.cos(pitch)
        cos, sin = np.cos(yaw - posed_yaw), np.sin(yaw - posed_yaw)
        return np.column_stack([cos * x + sin * y, cos * y - sin * x, yaw_rate])


BODY_WIDTH = 14


def body_row(body: BodyState) -> tuple[Any, ...]:
    """A state as the parts of a row, `BODY_WIDTH` wide."""
    return (
        (body.time,),
        body.position_world,
        body.quaternion_xyzw,
        body.linear_velocity_body,
        body.angular_velocity_body,
    )


def body_columns(table: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The fields of a `Motion`, from rows that begin with `body_row`."""
    return table[:, 0], table[:, 1:4], table[:, 4:8], table[:, 8:11], table[:, 11:14]


@dataclass(frozen=True)
class Truth(Motion):
    """A run's ground truth. `height` is the trunk's, over the ground beneath it."""

    height: Array
    body_touches: NDArray[np.bool_]
    foot_contacts: NDArray[np.bool_]
    power_w_kg: Array  # of the motors where they drive, over the robot's mass
    feet_z_world: Array


class TruthLog:
    """Samples a plant. The latest sample is in `body`, `height` and `touches`."""

    def __init__(self) -> None:
        self._rows = Rows(BODY_WIDTH + 11)

    def add(self, plant: "Plant") -> None:
        """Take a sample."""
        self.body = plant.truth()
        x, y, z = self.body.position_world.tolist()
        self.height = z - plant.ground_height(x, y)
        feet, self.touches = plant.touches()
        power_w_kg, feet_z = plant.effort()
        self._rows.add(*body_row(self.body), (self.height, self.touches, power_w_kg), feet, feet_z)

    def truth(self) -> Truth:
        """All samples so far."""
        table = self._rows.table()
        rest = table[:, BODY_WIDTH:]
        touches = (rest[:, 1] > 0, rest[:, 3:7] > 0)
        return Truth(*body_columns(table), rest[:, 0], *touches, rest[:, 2], rest[:, 7:])


@dataclass(frozen=True)
class Cycles:
    """One row for each MPC cycle. Cost and defect are NaN where it gave no policy."""

    time: Array
    duration_s: Array
    cost: Array
    defect: Array


@dataclass(frozen=True)
class Trace:
    """The record of a simulation. `torques` and `contacts` are the commands, at `truth.time`."""

    truth: Truth
    estimate: Motion
    torques: Array
    contacts: Array
    cycles: Cycles
