"""A hand calms a chain of masses and keeps it off a wall: a stiff model, with 14 states.

The springs' dampers settle in a few milliseconds, so Runge-Kutta steps of 0.1 s would blow up.
"""

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np
from reference import show, solve_both

from msddp_mpc.solver import Options, discretize

MASSES, MASS_KG, SPRING_N_M, DAMPER_N_S_M, REST_M = 3, 0.05, 8.0, 3.0, 0.2
STEP_S, STEPS, WALL_M = 0.1, 30, 0.0

# In a vertical plane. The chain hangs between the origin and the hand, whose velocity is chosen.
places, velocities = ca.SX.sym("places", 2, MASSES + 1), ca.SX.sym("velocities", 2, MASSES)
x, hand = ca.vertcat(ca.vec(places), ca.vec(velocities)), ca.SX.sym("hand", 2)
links, stretching = (
    ca.diff(ca.horzcat([0, 0], m), 1, 1) for m in (places, ca.horzcat(velocities, hand))
)
pulls = []
for link, rate in zip(ca.horzsplit(links), ca.horzsplit(stretching), strict=True):
    length = ca.norm_2(link)
    tension_n = SPRING_N_M * (length - REST_M) + DAMPER_N_S_M * ca.dot(link, rate) / length
    pulls.append(tension_n * link / length)
accelerations = ca.diff(ca.horzcat(*pulls), 1, 1) / MASS_KG - ca.repmat(ca.DM([0, 9.81]), 1, MASSES)
rates = ca.Function(
    "rates", [x, hand], [ca.vertcat(ca.vec(velocities), hand, ca.vec(accelerations))]
)
errors = ca.vertcat(3 * (places[:, -1] - [0.3, 0]), ca.vec(velocities))
arguments = {
    "dynamics": discretize(rates, STEP_S, "rosenbrock"),
    "horizon": STEPS,
    "residuals": ca.Function("r", [x, hand], [ca.vertcat(errors, 0.3 * hand)]),
    "terminal_residuals": ca.Function("r", [x], [3 * errors]),
    "inequalities": ca.Function("g", [x, hand], [places[0, :].T - WALL_M]),
    "control_bounds": (-1, 1),
}
thrown = np.r_[0.15, -0.25, 0.4, -0.4, 0.65, -0.25, 0.8, 0, np.tile([-1.0, 0], MASSES)]
result, ipopt = solve_both(arguments, thrown, options=Options(order=1))  # far less to compile

_, (shapes, nearest) = plt.subplots(1, 2, figsize=(10, 3), layout="constrained")
times, count = STEP_S * np.arange(STEPS + 1), 2 * MASSES + 2
for states, style, label in ((result.xs, "C0.-", "msddp_mpc"), (ipopt, "k:", "IPOPT")):
    for k in range(0, STEPS + 1, 5):
        points = np.r_[0, 0, states[k, :count]].reshape(-1, 2)
        shapes.plot(*points.T, style, alpha=0.3 + 0.7 * k / STEPS, label=label * (k == STEPS))
    nearest.plot(times, states[:, :count:2].min(axis=1), style)
shapes.axvline(WALL_M, color="tab:red", label="wall")
nearest.axhline(WALL_M, color="tab:red")
shapes.set(xlabel="x (m)", ylabel="z (m)", aspect="equal")
nearest.set(xlabel="time (s)", ylabel="least x (m)")
show()
