"""A quadrotor flies between pillars, from a guess that goes straight through two of them."""

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np
from reference import show, solve_both

from msddp_mpc.solver import discretize

MASS_KG, ARM_M, DRAG_M, INERTIA_KG_M2 = 0.8, 0.12, 0.015, ca.DM([0.004, 0.004, 0.007])
PILLARS = [(1.5, 0.15, 0.5), (3.2, -0.3, 0.6), (4.6, 0.9, 0.5)]  # x, y and radius, in m
STEP_S, STEPS, HOVER_N = 0.05, 60, MASS_KG * 9.81 / 4

x, thrusts = ca.SX.sym("x", 13), ca.SX.sym("thrusts", 4)
position, velocity, w, xyz, spin = x[:3], x[3:6], x[6], x[7:10], x[10:]  # w, xyz: a quaternion
up = ca.DM([0, 0, 1])
axis_world = up + 2 * ca.cross(xyz, ca.cross(xyz, up) + w * up)
mixer = np.array([[1, -1, -1, 1], [-1, -1, 1, 1], [1, -1, 1, -1]]) * [[ARM_M], [ARM_M], [DRAG_M]]
rates = ca.vertcat(
    velocity,
    axis_world * ca.sum1(thrusts) / MASS_KG - 9.81 * up,
    -ca.dot(xyz, spin) / 2,
    (w * spin + ca.cross(xyz, spin)) / 2,
    (mixer @ thrusts - ca.cross(spin, INERTIA_KG_M2 * spin)) / INERTIA_KG_M2,
)
start, goal = (np.r_[place, 0, 0, 0, 1, np.zeros(6)] for place in ([0, 0, 1], [6, 0, 1.5]))
errors = ca.vertcat(position - goal[:3], 0.3 * velocity, 3 * xyz, 0.3 * spin)
room = [ca.norm_2(position[:2] - pillar[:2]) - pillar[2] for pillar in PILLARS]
arguments = {
    "dynamics": discretize(ca.Function("rates", [x, thrusts], [rates]), STEP_S),
    "horizon": STEPS,
    "residuals": ca.Function("r", [x, thrusts], [ca.vertcat(errors, thrusts - HOVER_N)]),
    "terminal_residuals": ca.Function("r", [x], [20 * errors]),
    "inequalities": ca.Function("g", [x, thrusts], [ca.vertcat(*room)]),
    "control_bounds": (0, 2 * HOVER_N),
}
guess = np.linspace(start, goal, STEPS + 1), np.full((STEPS, 4), HOVER_N)
result, ipopt = solve_both(arguments, start, *guess)

_, (plan, motors) = plt.subplots(1, 2, figsize=(10, 3), layout="constrained")
plan.plot(*result.xs[:, :2].T, label="msddp_mpc")
plan.plot(*ipopt[:, :2].T, "k:", label="IPOPT")
for pillar in PILLARS:
    plan.add_patch(plt.Circle(pillar[:2], pillar[2], color="0.7"))
plan.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
motors.step(STEP_S * np.arange(STEPS), result.us, where="post")
motors.set(xlabel="time (s)", ylabel="thrusts (N)")
show()
