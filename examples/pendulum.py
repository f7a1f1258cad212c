"""MPC of any robot: swing a pendulum up with a motor too weak to lift it, and hold it there."""

import casadi as ca
import numpy as np

from msddp_mpc.mpc import Task, TaskController, Term

task = Task(
    states={"angle": 1, "rate": 1},  # from upright
    controls={"torque": 1},
    dynamics=lambda knot: ca.vertcat(knot.rate, 9.81 * ca.sin(knot.angle) + knot.torque),
    terms=[
        Term("upright", "residual", lambda knot: knot.angle, weight=10, terminal=True),
        # Two seconds are too few to reach the top, so the energy that it takes is a goal too.
        Term("energy", "residual", lambda knot: knot.rate**2 / 2 + 9.81 * (ca.cos(knot.angle) - 1)),
        Term("still", "residual", lambda knot: knot.rate, weight=0.1, terminal=True),
        Term("effort", "residual", lambda knot: knot.torque, weight=0.01),
    ],
    horizon=40,
    step_s=0.05,
    bounds={"torque": (-4, 4), "rate": (-8, 8)},
)
controller = TaskController(task, config={"mpc.rate_hz": 50})

angle, rate = np.pi, 0.0
for time in np.arange(0, 10, 0.002):
    (torque,) = controller.step(time, [angle, rate])
    rate += 0.002 * (9.81 * np.sin(angle) + torque)
    angle += 0.002 * rate
print(f"angle {angle:.3f} rad, rate {rate:.3f} rad/s; costs: {controller.plan.costs}")
