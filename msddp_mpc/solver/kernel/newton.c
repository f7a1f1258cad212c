/* One Newton step: the sweep, its linear roll-out, and the change of cost that they expect. */

typedef struct {
  double rows[NX + 1][STRIDE];
} Value;

static void terminal_cost(const Workspace *w, Value *value) {
  const int n = w->horizon;
  memset(value, 0, sizeof *value);
  add_terminal_hessian(ROW(w->nominal.xs, n, NX), ROW(w->parameters, n, NP),
                       ROW(w->multipliers, n, NM), w->penalties, (double *)value);
}

/* Adds the terminal cost's slope and curvature along dx. */
static void add_terminal_expectation(const Value *terminal, const double *dx, double *linear,
                                     double *quadratic) {
  for (int i = 0; i < NX; i++) {
    double product = terminal->rows[i][i] * dx[i];
    for (int j = 0; j < i; j++) product += 2 * terminal->rows[i][j] * dx[j];
    *linear += terminal->rows[ONE][i] * dx[i];
    *quadratic += product * dx[i];
  }
}

/* Returns 0 if Quu is not positive definite somewhere, or the step is not finite. */
static int newton_step(Workspace *w, int second_order, double regularization,
                       const Value *terminal) {
  const int n = w->horizon;
  const double *x = ROW(w->nominal.xs, n, NX), *p = ROW(w->parameters, n, NP);
  const double *dx = ROW(w->steps, n, NZ);
  Value value = *terminal;
#if HARD
  add_terminal_rows(x, p, ROW(w->rows.slopes, n, NC), ROW(w->rows.curvatures, n, NC),
                    (double *)&value);
  if (second_order && w->add_terminal_curvature)
    w->add_terminal_curvature(x, p, ROW(w->multipliers, n, NM), (double *)&value);
#endif
  w->is_single = w->is_single && w->single_sweep(w, second_order, regularization, value.rows);
  if (!w->is_single && !sweep(w, second_order, regularization, value.rows)) return 0;
  roll_out_linear(w);
  add_terminal_expectation(terminal, dx, &w->expected_linear, &w->expected_quadratic);
#if HARD
  terminal_changes(x, p, dx, ROW(w->rows.changes, n, NC));
#endif
  return isfinite(w->expected_linear + w->expected_quadratic + w->feedforward_slope);
}

#if !HARD
EXPORT int find_direction(Workspace *w, int second_order, double regularization) {
  Value terminal;
  terminal_cost(w, &terminal);
  return newton_step(w, second_order, regularization, &terminal);
}
#endif
