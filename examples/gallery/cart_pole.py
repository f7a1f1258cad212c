"""A cart swings its pole up on a short rail: residuals, and bounds on states and controls."""

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np
from reference import show, solve_both

from msddp_mpc.solver import discretize

CART_KG, BALL_KG, POLE_M, RAIL_M, FORCE_N = 1.2, 0.2, 0.6, 0.35, 25
STEP_S, STEPS = 0.04, 50

x, force = ca.SX.sym("x", 4), ca.SX.sym("force")
place, angle, speed, rate = ca.vertsplit(x)  # the angle is 0 when upright
sin, cos = ca.sin(angle), ca.cos(angle)
push = (force + BALL_KG * sin * (POLE_M * rate**2 - 9.81 * cos)) / (CART_KG + BALL_KG * sin**2)
rates = ca.vertcat(speed, rate, push, (9.81 * sin - push * cos) / POLE_M)
limit = np.array([RAIL_M, np.inf, np.inf, np.inf])
arguments = {
    "dynamics": discretize(ca.Function("rates", [x, force], [rates]), STEP_S),
    "horizon": STEPS,
    "residuals": ca.Function("r", [x, force], [ca.vertcat(place, angle, 0.1 * force)]),
    "terminal_residuals": ca.Function("r", [x], [30 * x]),
    "state_bounds": (-limit, limit),
    "control_bounds": (-FORCE_N, FORCE_N),
}
hanging = np.array([0, np.pi, 0, 0])
result, ipopt = solve_both(arguments, hanging, np.linspace(hanging, 0 * hanging, STEPS + 1))

times = STEP_S * np.arange(STEPS + 1)
_, panels = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
for i, label in enumerate(["cart (m)", "pole (rad)"]):
    panels[i].plot(times, result.xs[:, i], label="msddp_mpc")
    panels[i].plot(times, ipopt[:, i], "k:", label="IPOPT")
    panels[i].set(xlabel="time (s)", ylabel=label)
panels[0].hlines([-RAIL_M, RAIL_M], 0, times[-1], "tab:red", label="the rail's ends")
panels[2].stem(times, result.multipliers["state_bounds"][:, 0], markerfmt=" ")
panels[2].set(xlabel="time (s)", ylabel="the rail's multiplier")
show()
