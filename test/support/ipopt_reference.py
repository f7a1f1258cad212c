"""A plain transcription for IPOPT, on CasADi's own derivatives."""

import casadi as ca


def ipopt_cost(model, x0, xs, us, constrain=None, **settings):
    """The cost that IPOPT reaches from xs and us. `constrain(opti, xs, us)` adds constraints."""
    opti, n = ca.Opti(), len(us)
    states, controls = opti.variable(xs.shape[1], n + 1), opti.variable(us.shape[1], n)
    stages = model.stage_cost.map(n)(states[:, :n], controls)
    opti.minimize(ca.sum2(stages) + model.terminal_cost(states[:, n]))
    opti.subject_to(states[:, 0] == x0)
    opti.subject_to(states[:, 1:] == model.dynamics.map(n)(states[:, :n], controls))
    if constrain:
        constrain(opti, states, controls)
    opti.set_initial(states, xs.T)
    opti.set_initial(controls, us.T)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", **settings})
    return opti.solve().value(opti.f)
