"""Terms as users would write them, all switched off. As one set, they compile once."""

import casadi as ca

from msddp_mpc.mpc import Term


def _roof(knot, z):
    """Low from about x = 0.9 to 1.5."""
    x, _, height = ca.vertsplit(knot.position_world)
    return z + 0.3 * (1 - ca.exp(-(((x - 1.2) / 0.6) ** 4))) - height


def _off(name, kind, function, terminal=False, **inputs):
    return Term(name, kind, function, 0.0, inputs, terminal)


TERMS = [
    _off("fence", "inequality", lambda k, x: 1000 * (x - k.position_world[0]), True, x=1.0),  # mm
    _off("kerb", "inequality", lambda k, x: [x - foot[0] for foot in k.feet_world], x=1.0),
    _off("slow", "inequality", lambda k, v: v - ca.norm_2(k.velocity_world[:2]), v=0.3),
    _off("roof", "inequality", _roof, z=0.22),
    _off("gentle", "inequality", lambda k, n: n - k.forces_world[0][2], n=20),
    _off("lane", "equality", lambda k, y: k.position_world[1] - y, y=0.3),
    _off("nod", "residual", lambda k, rate: k.rpy[1] - 0.2 * ca.sin(rate * k.time), True, rate=2.0),
    _off("root", "residual", lambda k, x: ca.sqrt(x - k.position_world[0]), x=0.3),
]
