"""A car takes two bends in the least time: nonlinear hard rows, and soft ones for its tyres.

The model steps along the track's centre line, not in time, so the lap time is a stage cost.
"""

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np
from reference import show, solve_both

from msddp_mpc.solver import discretize

WHEELBASE_M, HALF_WIDTH_M, GRIP_M_S2, POWER_W_KG = 2.5, 4.0, 9.0, 90.0
STEP_M, STEPS = 2.0, 100


def curvature(along_m):
    left, right = (along_m - 60) / 22, (along_m - 140) / 18
    return np.e ** -(left**2) / 16 - np.e ** -(right**2) / 14


x, u = ca.SX.sym("x", 5), ca.SX.sym("u", 2)
along, aside, heading, speed, steering = ca.vertsplit(x)  # from the centre line, and to its left
acceleration, steering_rate = ca.vertsplit(u)
pace_s_m = (1 - aside * curvature(along)) / (speed * ca.cos(heading))
turning = speed * ca.tan(steering) / WHEELBASE_M
slopes = ca.vertcat(
    1,
    pace_s_m * speed * ca.sin(heading),
    pace_s_m * turning - curvature(along),
    pace_s_m * acceleration,
    pace_s_m * steering_rate,
)
spare_grip = 1 - (acceleration**2 + (speed * turning) ** 2) / GRIP_M_S2**2
smoothness = 1e-4 * acceleration**2 + 1e-2 * steering_rate**2
arguments = {
    "dynamics": discretize(ca.Function("slopes", [x, u], [slopes]), STEP_M),
    "horizon": STEPS,
    "stage_cost": ca.Function("l", [x, u], [STEP_M * pace_s_m + smoothness]),
    "inequalities": ca.Function("g", [x, u], [POWER_W_KG - acceleration * speed]),
    "soft_inequalities": (ca.Function("g", [x, u], [spare_grip]), 0.5, 1.0),
    "terminal_equalities": ca.Function("h", [x], [heading]),
    "state_bounds": ([-np.inf, -HALF_WIDTH_M, -1, 2, -0.5], [np.inf, HALF_WIDTH_M, 1, 60, 0.5]),
    "control_bounds": ([-9, -0.8], [6, 0.8]),
}
alongs = STEP_M * np.arange(STEPS + 1)
cruising = np.outer(alongs, [1, 0, 0, 0, 0]) + np.array([0, 0, 0, 10, 0])
result, ipopt = solve_both(arguments, cruising[0], cruising)

directions = np.exp(1j * STEP_M * np.cumsum(curvature(alongs)))
centre = STEP_M * np.cumsum(directions)
_, (track, speeds) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
for states, style, label in ((result.xs, "C0", "msddp_mpc"), (ipopt, "k:", "IPOPT")):
    line = centre + 1j * directions * states[:, 1]
    track.plot(line.real, line.imag, style, label=label)
    speeds.plot(alongs, states[:, 3], style)
for edge in (centre + side * 1j * directions for side in (-HALF_WIDTH_M, HALF_WIDTH_M)):
    track.plot(edge.real, edge.imag, "0.6", linewidth=0.8)
track.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
speeds.set(xlabel="along the track (m)", ylabel="speed (m/s)")
show()
