"""The paper's equations in plain NumPy, one knot at a time. Shares no code with the solver."""

from types import SimpleNamespace

import casadi as ca
import numpy as np

NORMS = {"l1": 1, "l2": 2, "linf": np.inf}


class Oracle:
    def __init__(self, case, options):
        self.case, self.options, self.n = case, options, case.horizon
        x, u, p = case.dynamics.sx_in()
        z, s = ca.vertcat(x, u), ca.SX.sym("s", x.numel())
        f = case.dynamics(x, u, p)
        derivatives = [ca.jacobian(f, z), *ca.hessian(case.stage_cost(x, u, p), z)]
        self.stage = ca.Function("stage", [x, u, p], derivatives)
        self.curvature = ca.Function("curvature", [x, u, p, s], [ca.hessian(s.T @ f, z)[0]])
        self.terminal = ca.Function("terminal", [x, p], ca.hessian(case.terminal_cost(x, p), x))
        m = options.segments or self.n
        starts = {j * self.n // m for j in range(1, m)}
        self.shooting = set(range(1, self.n + 1)) if m == self.n else starts
        self.mu = 0.0 if options.merit == "cost" else options.merit_weight
        self.xs, self.us = case.xs.copy(), case.us.copy()
        self.xs[0] = case.x0
        for k in range(self.n):
            if k + 1 not in self.shooting:
                self.xs[k + 1] = self.f(k, self.xs[k], self.us[k])

    def f(self, k, x, u):
        return self.case.dynamics(x, u, self.case.parameters[k]).full().ravel()

    def cost(self, xs, us):
        p = self.case.parameters
        stages = self.case.stage_cost(xs[:-1].T, us.T, p[:-1].T).full().sum()
        return stages + float(self.case.terminal_cost(xs[-1], p[-1]))

    def defects(self, xs, us):
        return self.case.dynamics(xs[:-1].T, us.T, self.case.parameters[:-1].T).full().T - xs[1:]

    def sweep(self, order, regularization):
        """One entry for each knot, or None if Quu is not positive definite."""
        nx, p, d = self.xs.shape[1], self.case.parameters, self.defects(self.xs, self.us)
        self.QN, qN = (m.full() for m in self.terminal(self.xs[-1], p[-1]))
        self.qN = qN.ravel()
        S, s, knots = self.QN + regularization * np.eye(nx), self.qN, []
        for k in reversed(range(self.n)):
            point = (self.xs[k], self.us[k], p[k])
            Z, H, g = (m.full() for m in self.stage(*point))
            knot = SimpleNamespace(Z=Z, H=H, g=g.ravel(), d=d[k], s=s)
            Q = H + regularization * np.eye(len(H))
            if order == 2:
                Q += self.curvature(*point, s).full()
            if k + 1 in self.shooting:
                s = s - self.options.defect_penalty * d[k]
                S = S + self.options.defect_penalty * np.eye(nx)
            knot.shifted = s + S @ d[k]
            Q, q = Q + Z.T @ S @ Z, knot.g + Z.T @ knot.shifted
            if np.linalg.eigvalsh(Q[nx:, nx:]).min() <= 0:
                return None
            knot.K = -np.linalg.solve(Q[nx:, nx:], Q[nx:, :nx])
            knot.k = -np.linalg.solve(Q[nx:, nx:], q[nx:])
            knot.slope = q[nx:] @ knot.k
            S, s = Q[:nx, :nx] + Q[nx:, :nx].T @ knot.K, q[:nx] + Q[nx:, :nx].T @ knot.k
            S = (S + S.T) / 2
            knots.insert(0, knot)
        return knots

    def linear_rollout(self, knots):
        dxs, first, second = [np.zeros_like(self.xs[0])], 0.0, 0.0
        for knot in knots:
            z = np.concatenate([dxs[-1], knot.k + knot.K @ dxs[-1]])
            first, second = first + knot.g @ z, second + z @ knot.H @ z
            dxs.append(knot.Z @ z + knot.d)
        return dxs, first + self.qN @ dxs[-1], second + dxs[-1] @ self.QN @ dxs[-1]

    def rollout(self, knots, dxs, alpha):
        xs, us, kind = self.xs.copy(), self.us.copy(), self.options.rollout
        for k, knot in enumerate(knots):
            dx = xs[k] - self.xs[k]
            du = alpha * knot.k + knot.K @ dx
            us[k] += du
            if kind == "linear":
                xs[k + 1] += knot.Z @ np.concatenate([dx, du]) + alpha * knot.d
            elif kind == "nonlinear":
                moved = self.f(k, xs[k], us[k]) - self.f(k, self.xs[k], self.us[k])
                xs[k + 1] += moved + alpha * knot.d
            elif k + 1 in self.shooting:
                xs[k + 1] += alpha * dxs[k + 1]
            else:
                xs[k + 1] = self.f(k, xs[k], us[k])
        return xs, us

    def approximate_terms(self, knots, xs):
        first = second = 0.0
        for knot, dx in zip(knots, (xs - self.xs)[1:], strict=True):
            pull = knot.shifted - knot.s
            first += knot.slope + knot.shifted @ knot.d - pull @ dx
            second += -knot.slope - pull @ knot.d + 2 * pull @ dx
        return first, second

    def iterate(self):
        """Returns the step size, the order used, and the gains."""
        order, regularization = self.options.order, 0.0
        while (knots := self.sweep(order, regularization)) is None:
            regularization = 0.0 if order == 2 else max(10 * regularization, 1e-6)
            order = 1
        return self.line_search(knots), order, np.array([knot.K for knot in knots])

    def line_search(self, knots):
        options = self.options
        dxs, first, second = self.linear_rollout(knots)

        def measure(xs, us):
            gaps = self.defects(xs, us).ravel()
            return self.cost(xs, us), np.linalg.norm(gaps, NORMS[options.merit_norm])

        cost, defect = measure(self.xs, self.us)
        if options.merit == "adaptive" and defect > 1e-10:
            self.mu = max(self.mu / 2, options.merit_weight + 2 * abs(first + second / 2) / defect)
        for alpha in 0.5 ** np.arange(10):
            xs, us = self.rollout(knots, dxs, alpha)
            if options.expected_change == "approximate":
                first, second = self.approximate_terms(knots, xs)
            expected = alpha * first + alpha**2 / 2 * second - alpha * self.mu * defect
            may_rise = options.merit == "cost" and defect > 1e-10
            limit = 0.1 * expected if expected <= 0 else 2 * expected * may_rise
            new_cost, new_defect = measure(xs, us)
            change = new_cost - cost + self.mu * (new_defect - defect)
            if change < (0 if options.expected_change == "simple" else limit):
                self.xs, self.us = xs, us
                return alpha
        return 0.0
