"""The MPC's last solution, as users read it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from msddp_mpc.basics import Array
from msddp_mpc.quadruped.models.planner import Planner


@dataclass(frozen=True)
class Plan:
    """Each array has a row for each knot, in the `odom` frame. Legs are FR, FL, HR and HL."""

    times: Array  # s, on the clock of the samples
    position_world: Array  # (knots, 3) of the trunk
    velocity_world: Array
    rpy: Array  # yaw counts whole turns
    feet_world: Array  # (knots, 4, 3) the feet's centres
    forces_world: Array  # (knots, 4, 3) on the feet; zero in swing
    contacts: NDArray[np.bool_]  # (knots, 4)
    costs: dict[str, float]  # by term, summed over the knots


def read_plan(planner: Planner) -> Plan:
    fields, costs = planner.read()
    contacts = fields.pop("contact") > 0
    for name in ("feet_world", "forces_world"):
        fields[name] = fields[name].reshape(-1, 4, 3)
    # The last knot has no controls of its own.
    fields["forces_world"][-1] = fields["forces_world"][-2] * contacts[-1, :, None]
    return Plan(planner.times(), contacts=contacts, costs=costs, **fields)
