/* The forward roll-outs: linear, hybrid and nonlinear. */

/* du = step * feedforward + gains dx. `dx` is padded with zeros to whole vectors. */
INLINE void policy(const Workspace *w, int k, double step, const vec *dx, vec *du) {
  const double *gains = ROW(w->gains, k, NU * NX);
  UNROLL for (int block = 0; block < VECTORS(NU); block++) {
    vec tile[LANES] = {0};
    UNROLL for (int i = 0; i < MIN(LANES, NU - block * LANES); i++)
      for (int v = 0; v < VECTORS(NX); v++)
        tile[i] += LOAD(gains + (block * LANES + i) * NX + v * LANES) * dx[v];
    transpose(tile);
    UNROLL for (int half = LANES / 2; half; half /= 2)
      UNROLL for (int i = 0; i < half; i++) tile[i] += tile[i + half];
    du[block] = tile[0] + step * LOAD(ROW(w->feedforward, k, NU) + block * LANES);
  }
}

/* Stores the rows' changes in a padded step z, and adds the cost's slope and curvature along it. */
INLINE void expect(const double *record, const double *z, double *changes, double *expected) {
  vec product[VECTORS(NZ)] = {0}, sum = {0};
  linear_terms(record, z, changes, expected);
  add_triangle_product(record, z, (double *)product);
  UNROLL for (int v = 0; v < VECTORS(NZ); v++) sum += product[v] * LOAD(z + v * LANES);
  expected[1] += 2 * sum_of(sum);
}

/* The full step on the linearised dynamics, and the exact expected change of the stages. */
static void roll_out_linear(Workspace *w) {
  vec dx[VECTORS(NX)] = {0}, du[VECTORS(NU)];
  double expected[2] = {0};
  for (int k = 0; k < w->horizon; k++) {
    const double *record = ROW(w->records, k, NR);
    double z[STRIDE] = {0};
    policy(w, k, 1, dx, du);
    copy_row(z, (double *)dx, NX);
    copy_row(z + FIRST_U, (double *)du, NU);
    copy_row(ROW(w->steps, k, NZ), z, NZ);
    copy_row((double *)dx, ROW(w->nominal.defects, k, NX), NX);
    add_jacobian_product(record, z, (double *)dx);
    expect(record, z, ROW(w->rows.changes, k, HARD * NC), expected);
  }
  copy_row(ROW(w->steps, w->horizon, NZ), (double *)dx, NX);
  w->expected_linear = expected[0];
  w->expected_quadratic = expected[1];
}

INLINE void move(const double *restrict from, double step, const double *restrict direction,
                 int count, double *restrict to) {
  for (int i = 0; i < count; i++) to[i] = from[i] + step * direction[i];
}

/* The gains know only the bounds that the QP has met, so feedback can cross the others. */
INLINE void clip_control(const Workspace *w, double *u) {
  const double *lower = w->control_bounds, *upper = lower + NU;
  for (int i = 0; i < NU; i++) u[i] = u[i] < lower[i] ? lower[i] : u[i] > upper[i] ? upper[i] : u[i];
}

/* Apply the policy to trial state k. */
INLINE void set_trial_control(Workspace *w, int k, double step) {
  vec dx[VECTORS(NX)] = {0}, du[VECTORS(NU)];
  move(ROW(w->trial.xs, k, NX), -1, ROW(w->nominal.xs, k, NX), NX, (double *)dx);
  policy(w, k, step, dx, du);
  move(ROW(w->nominal.us, k, NU), 1, (double *)du, NU, ROW(w->trial.us, k, NU));
  if (HARD) clip_control(w, ROW(w->trial.us, k, NU));
}

INLINE void simulate(Workspace *w, int k, double *next) {
  dynamics(ROW(w->trial.xs, k, NX), ROW(w->trial.us, k, NU), ROW(w->parameters, k, NP), next);
}

/* x' = f(x', u') - (1 - step) d: every defect shrinks by the same factor. */
EXPORT void try_nonlinear_step(Workspace *w, double step) {
  copy_row(w->trial.xs, w->nominal.xs, NX);
  for (int k = 0; k < w->horizon; k++) {
    double reached[NX];
    set_trial_control(w, k, step);
    simulate(w, k, reached);
    move(reached, step - 1, ROW(w->nominal.defects, k, NX), NX, ROW(w->trial.xs, k + 1, NX));
  }
  evaluate(w, &w->trial);
}

/* Shooting states follow the linear roll-out, and the others are simulated from them. */
EXPORT void try_hybrid_step(Workspace *w, double step) {
  copy_row(w->trial.xs, w->nominal.xs, NX);
  for (int k = 0; k < w->horizon; k++) {
    const double *z = ROW(w->steps, k, NZ);
    double *next = ROW(w->trial.xs, k + 1, NX);
    if (w->all_shooting)
      move(ROW(w->nominal.us, k, NU), step, z + FIRST_U, NU, ROW(w->trial.us, k, NU));
    else
      set_trial_control(w, k, step);
    if (w->shooting[k])
      move(ROW(w->nominal.xs, k + 1, NX), step, z + NZ, NX, next);
    else
      simulate(w, k, next);
  }
  evaluate(w, &w->trial);
}

/* From trial state 0, simulate the roll-out states under the gains; shooting states stay. */
EXPORT void try_restart(Workspace *w) {
  memset(w->feedforward, 0, sizeof(double[NU]) * w->horizon);
  for (int k = 0; k < w->horizon; k++) {
    double *next = ROW(w->trial.xs, k + 1, NX);
    set_trial_control(w, k, 0);
    if (w->shooting[k])
      copy_row(next, ROW(w->nominal.xs, k + 1, NX), NX);
    else
      simulate(w, k, next);
  }
  evaluate(w, &w->trial);
}

/* A copy rather than a swap, so that callers can hold on to the nominal arrays. */
EXPORT void accept_trial(Workspace *w) {
  Trajectory kept = w->nominal;
  memcpy(kept.xs, w->trial.xs, sizeof(double[NX]) * (w->horizon + 1));
  memcpy(kept.us, w->trial.us, sizeof(double[NU]) * w->horizon);
  memcpy(kept.defects, w->trial.defects, sizeof(double[NX]) * w->horizon);
  memcpy(kept.rows, w->trial.rows, sizeof(double) * ROW_COUNT(w));
  w->nominal = w->trial;
  w->nominal.xs = kept.xs;
  w->nominal.us = kept.us;
  w->nominal.defects = kept.defects;
  w->nominal.rows = kept.rows;
}

INLINE void shift_rows(double *rows, int count, int width, int by) {
  int kept = count > by ? count - by : 1;
  memmove(rows, ROW(rows, count - kept, width), sizeof(double) * width * kept);
  for (int k = kept; k < count; k++)
    memcpy(ROW(rows, k, width), ROW(rows, kept - 1, width), sizeof(double) * width);
}

/* Drop the first knots of the solution, and repeat its last. Only roll-outs and the costates of
 * a QP read old gains. */
EXPORT void shift(Workspace *w, int by) {
  shift_rows(w->nominal.xs, w->horizon + 1, NX, by);
  shift_rows(w->nominal.us, w->horizon, NU, by);
  if (HARD || !w->all_shooting) shift_rows(w->gains, w->horizon, NU * NX, by);
  shift_rows(w->multipliers, w->horizon, NM, by);
}
