"""The costs' weights, scaled to the robot."""

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.settings.config import Weights

WEIGHTS = sym.Layout(
    body=12,
    foothold=1,
    force=1,
    swing_angle=1,
    swing_speed=1,
    swing_foot=1,
    swing_effort=1,
    terminal=1,
    crossing=1,
    strain=1,
    abduction=1,
)


def scaled_weights(weights: Weights, scale: Scale) -> list[float]:
    w, length, time, speed = weights, scale.length**-2, scale.time**2, scale.speed**-2
    return WEIGHTS.flat(
        body=(
            *(w.roll, w.pitch, w.yaw),
            *(w.position * length, w.position * length, w.height * length),
            *(w.roll_rate * time, w.pitch_rate * time, w.yaw_rate * time),
            *(w.velocity * speed, w.velocity * speed, w.vertical_velocity * speed),
        ),
        foothold=w.foothold * length,
        force=w.force / scale.weight_n**2,
        swing_angle=w.swing_angle,
        swing_speed=w.swing_speed * time,
        swing_foot=w.swing_foot * length,
        swing_effort=w.swing_effort * time**2,
        terminal=w.terminal,
        crossing=w.crossing,
        strain=w.strain,
        abduction=w.abduction * w.swing_speed * time,
    )
