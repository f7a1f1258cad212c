/* The defect-aware backward sweep. With z = (dx, 1, du), it is one matrix recursion:
 *
 *   value = [S s; s' .]     Z = [A d B; 0 1 0]     Q = Z' value Z + cost Hessian (+ s . f_zz)
 *
 * and eliminating du from Q leaves the policy [K k] and the value function of the knot before.
 * Of Q, only the lower triangle of the rows up to ONE is read, and of the control rows all but the
 * lower triangle of Quu. */

#define VALUE_VECTORS VECTORS(NX + 1)
#define Z_VECTORS VECTORS(NZ)

typedef union {
  double at[STRIDE];
  vec vectors[STRIDE / LANES];
} Row;

INLINE void transpose_matrix(const Row *in, int row_blocks, int column_blocks, Row *out) {
  for (int block = 0; block < row_blocks; block++)
    UNROLL for (int v = 0; v < column_blocks; v++) {
      vec tile[LANES];
      UNROLL for (int i = 0; i < LANES; i++) tile[i] = in[block * LANES + i].vectors[v];
      transpose(tile);
      UNROLL for (int i = 0; i < LANES; i++)
        if (v * LANES + i <= ONE) out[v * LANES + i].vectors[block] = tile[i];
    }
}

/* q = Z' value Z, as two sparse products on whole rows. Overwrites `value`. */
INLINE void propagate(Workspace *w, int k, Row *value, Row *q) {
  const double *record = ROW(w->records, k, NR), *defect = ROW(w->nominal.defects, k, NX);
  for (int v = 0; v < VALUE_VECTORS; v++)
    pull_back(record, defect, value->vectors + v, q->vectors + v);
  memcpy(ROW(w->shifted_costates, k, NX), q[ONE].at, sizeof(double[NX]));
  transpose_matrix(q, Z_VECTORS, VALUE_VECTORS, value);
  for (int v = 0; v < Z_VECTORS; v++) pull_back(record, defect, value->vectors + v, q->vectors + v);
}

/* S += weight I and s -= weight d. */
static void penalize_defect(double weight, const double *defect, Row *value) {
  for (int i = 0; i < NX; i++) {
    value[i].at[i] += weight;
    value[i].at[ONE] = value[ONE].at[i] -= weight * defect[i];
  }
}

/* L D L' elimination of the control rows in place. `scaled` gets each row over minus its pivot.
 * Returns 0 unless Quu is positive definite. */
INLINE int eliminate(Row *restrict rows, Row *restrict scaled) {
  for (int j = 0; j < NU; j++) {
    const double diagonal = rows[j].at[FIRST_U + j];
    double pivot = diagonal;
    vec row[Z_VECTORS];
    UNROLL for (int v = 0; v < Z_VECTORS; v++) row[v] = rows[j].vectors[v];
    for (int i = 0; i < j; i++) {
      const double factor = scaled[i].at[FIRST_U + j];
      pivot += factor * rows[i].at[FIRST_U + j];
      UNROLL for (int v = 0; v < Z_VECTORS; v++) row[v] += factor * rows[i].vectors[v];
    }
    if (!(pivot > 1e-14 * fabs(diagonal))) return 0;
    const double scale = -1 / pivot;
    UNROLL for (int v = 0; v < Z_VECTORS; v++) {
      rows[j].vectors[v] = row[v];
      scaled[j].vectors[v] = scale * row[v];
    }
  }
  return 1;
}

/* Store a tile on or below the diagonal, and its mirror image. Exact symmetry keeps rounding
 * errors from growing along unstable dynamics. */
INLINE void store_symmetric(vec tile[LANES], int block, int v, Row *value) {
  static const double lane_numbers[] = {0, 1, 2, 3, 4, 5, 6, 7};
  vec mirror[LANES];
  UNROLL for (int i = 0; i < LANES; i++) mirror[i] = tile[i];
  transpose(mirror);
  UNROLL for (int i = 0; i < LANES; i++) {
    if (v == block) {
      value[v * LANES + i].vectors[v] = SELECT(LOAD(lane_numbers) <= SPLAT(i), tile[i], mirror[i]);
    } else {
      value[block * LANES + i].vectors[v] = tile[i];
      value[v * LANES + i].vectors[block] = mirror[i];
    }
  }
}

/* One tile of Qxx - Qux' Quu^-1 Qux, with `count` rows. */
INLINE void reduce_tile(const Row *q, const Row *scaled, int block, int v, int count, Row *value) {
  vec tile[LANES] = {0};
  UNROLL for (int i = 0; i < count; i++) tile[i] = q[block * LANES + i].vectors[v];
  for (int j = 0; j < NU; j++) {
    const vec row = q[FIRST_U + j].vectors[v];
    UNROLL for (int i = 0; i < count; i++) tile[i] += scaled[j].at[block * LANES + i] * row;
  }
  store_symmetric(tile, block, v, value);
}

INLINE void reduce_value(const Row *restrict q, const Row *restrict scaled, Row *restrict value) {
  const int last = VALUE_VECTORS - 1;
  for (int block = 0; block < last; block++) {
    for (int v = 0; v < block; v++) reduce_tile(q, scaled, block, v, LANES, value);
    reduce_tile(q, scaled, block, block, LANES, value);
  }
  UNROLL for (int v = 0; v <= last; v++)
    reduce_tile(q, scaled, last, v, NX + 1 - last * LANES, value);
}

/* Back substitution turns `scaled` into [K k]. */
INLINE void store_policy(Workspace *w, int k, Row *scaled) {
  double *gains = ROW(w->gains, k, NU * NX), *feedforward = ROW(w->feedforward, k, NU);
  for (int j = NU - 1; j >= 0; j--) {
    vec row[VALUE_VECTORS];
    UNROLL for (int v = 0; v < VALUE_VECTORS; v++) row[v] = scaled[j].vectors[v];
    for (int i = NU - 1; i > j; i--)
      UNROLL for (int v = 0; v < VALUE_VECTORS; v++)
        row[v] += scaled[j].at[FIRST_U + i] * scaled[i].vectors[v];
    UNROLL for (int v = 0; v < VALUE_VECTORS; v++) scaled[j].vectors[v] = row[v];
    memcpy(gains + j * NX, scaled[j].at, sizeof(double[NX]));
    feedforward[j] = scaled[j].at[ONE];
  }
}

/* The terminal cost's Hessian and gradient, as a whole symmetric matrix. */
static void terminal_value(const Workspace *w, Row *value) {
  const int n = w->horizon;
  memset(value, 0, sizeof(Row[VALUE_VECTORS * LANES]));
  add_terminal_hessian(ROW(w->nominal.xs, n, NX), ROW(w->parameters, n, NP),
                       w->terminal.multipliers, w->terminal.barrier_weights, w->penalties,
                       (double *)value);
  for (int i = 0; i <= ONE; i++)
    for (int j = 0; j < i; j++) value[j].at[i] = value[i].at[j];
}

static int sweep(Workspace *w, int second_order, double regularization, Row *value) {
  Row q[STRIDE], scaled[NU];
  memset(q + NZ, 0, sizeof(Row) * (STRIDE - NZ));
  for (int i = 0; i < NX; i++) value[i].at[i] += regularization;
  w->feedforward_slope = 0;
  for (int k = w->horizon - 1; k >= 0; k--) {
    double *costate = ROW(w->costates, k, NX);
    memcpy(costate, value[ONE].at, sizeof(double[NX]));
    if (w->defect_penalty > 0 && w->shooting[k])
      penalize_defect(w->defect_penalty, ROW(w->nominal.defects, k, NX), value);
    propagate(w, k, value, q);
    add_stage_hessian(ROW(w->records, k, NR), (double *)q);
    if (second_order)
      w->add_curvature(ROW(w->nominal.xs, k, NX), ROW(w->nominal.us, k, NU),
                       ROW(w->parameters, k, NP), costate, (double *)q);
    if (regularization > 0)
      for (int i = 0; i < NZ; i++) q[i].at[i] += regularization;
    if (!eliminate(q + FIRST_U, scaled)) return 0;
    double slope = 0;
    for (int j = 0; j < NU; j++) slope += scaled[j].at[ONE] * q[FIRST_U + j].at[ONE];
    w->feedforward_slope += slope;
    reduce_value(q, scaled, value);
    store_policy(w, k, scaled);
  }
  return 1;
}

static void add_terminal_expectation(Workspace *w, const Row *terminal) {
  const double *dx = ROW(w->steps, w->horizon, NZ);
  for (int i = 0; i < NX; i++) {
    double product = 0;
    for (int j = 0; j < NX; j++) product += terminal[i].at[j] * dx[j];
    w->expected_linear += terminal[ONE].at[i] * dx[i];
    w->expected_quadratic += product * dx[i];
  }
}

/* The policy, its linear roll-out and the expected change. Returns 0 if Quu is not positive
 * definite somewhere, or the step is not finite. */
EXPORT int find_direction(Workspace *w, int second_order, double regularization) {
  Row terminal[VALUE_VECTORS * LANES], value[VALUE_VECTORS * LANES];
  terminal_value(w, terminal);
  memcpy(value, terminal, sizeof value);
  if (!sweep(w, second_order, regularization, value)) return 0;
  roll_out_linear(w);
  add_terminal_expectation(w, terminal);
  return isfinite(w->expected_linear + w->expected_quadratic + w->feedforward_slope);
}
