"""A crane that carries a hanging load to a target, for docs/tutorial.md."""

import casadi as ca

from msddp_mpc.mpc import Task, Term

CART_KG, LOAD_KG, ROPE_M = 2.0, 0.5, 0.8


def dynamics(knot):
    sin, cos = ca.sin(knot.angle), ca.cos(knot.angle)
    pull = LOAD_KG * sin * (ROPE_M * knot.rate**2 + 9.81 * cos)
    acceleration = (knot.force + pull) / (CART_KG + LOAD_KG * sin**2)
    return [knot.speed, knot.rate, acceleration, -(acceleration * cos + 9.81 * sin) / ROPE_M]


def load(knot):
    return [knot.place + ROPE_M * ca.sin(knot.angle), 0, -ROPE_M * ca.cos(knot.angle)]


def to_target(knot, target):
    return knot.position[0] - target[0]


task = Task(
    states={"place": 1, "angle": 1, "speed": 1, "rate": 1},
    controls={"force": 1},
    dynamics=dynamics,
    outputs={"position": load, "skeleton": lambda knot: [knot.place, 0, 0, load(knot)]},
    terms=[
        Term("position", "residual", to_target, 50, {"target": [1, 0, -ROPE_M]}, terminal=True),
        Term("calm", "residual", lambda knot: [knot.speed, knot.rate], terminal=True),
        Term("effort", "residual", lambda knot: knot.force, weight=0.01),
    ],
    bounds={"force": (-15, 15), "place": (-2, 2), "angle": (-0.3, 0.3)},
    horizon=40,
    step_s=0.05,
    fallback=lambda knot, held: 20 * (held.place - knot.place) - 15 * knot.speed,
)
