"""The table of commands. `Controller`, the services, scenarios, the journal and replay read it."""

import math
from typing import Annotated

from pydantic import Field

from msddp_mpc.mpc.commands import Command
from msddp_mpc.quadruped.low_level.controller import LowLevel
from msddp_mpc.quadruped.manoeuvres.jump import shortening
from msddp_mpc.quadruped.mpc.controller import Mpc

Speed = Annotated[float, Field(ge=-20, le=20)]
_Angle = Annotated[float, Field(ge=-math.pi, le=math.pi)]
_Height = Annotated[float, Field(ge=-2, le=2)]
_FlightTime = Annotated[float, Field(gt=0, le=5)]

# Those that a scenario gives at one time are carried out in this order.
_TABLE = (
    Command(
        "mpc",
        Mpc.set_pose,
        {"roll": _Angle, "pitch": _Angle, "yaw": _Angle, "height": _Height},
        topic="body_pose",
    ),
    Command("low_level", LowLevel.recover, {"recover": bool}),
    Command(
        "mpc", Mpc.set_velocity, {"vx": Speed, "vy": Speed, "yaw_rate": Speed}, topic="cmd_vel"
    ),
    Command(
        "mpc", Mpc.set_gait, {"gait": str}, Mpc.set_gait, service="SetGait", parameter="gait.name"
    ),
    Command("mpc", Mpc.jump, {"jump": _FlightTime}, Mpc.jump, shortening, service="Jump"),
    Command("mpc", Mpc.barrel_roll, {"barrel_roll": bool}, Mpc.possible_roll),
    Command("low_level", LowLevel.stand_up),
    Command("low_level", LowLevel.lie_down),
    Command("low_level", LowLevel.stop),
    Command("low_level", LowLevel.release),
)
COMMANDS = {command.name: command for command in _TABLE}
