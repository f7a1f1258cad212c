/* The defect-aware backward sweep. With z = (dx, 1, du), it is one matrix recursion:
 *
 *   value = [S .; s' .]     Z = [A d B]     Q = Z' (S Z + [0 s 0]) + cost Hessian (+ s . f_zz)
 *
 * and eliminating du from Q leaves the policy [K k] and the value function of the knot before.
 * Of Q, only the lower triangle of the rows up to ONE is read, and of the control rows all but the
 * lower triangle of Quu. Other entries hold whatever is left there, and reach no result.
 *
 * Only the loops over registers are unrolled: a knot's code must fit the instruction cache. */

#define X_VECTORS VECTORS(NX)
#define VALUE_VECTORS VECTORS(NX + 1)
#define Z_VECTORS VECTORS(NZ)

typedef union {
  double at[STRIDE];
  vec vectors[STRIDE / LANES];
} Row;

/* NZ rows of NX become NX rows of NZ. */
INLINE void transpose_product(const Row *restrict in, Row *restrict out) {
  for (int block = 0; block < Z_VECTORS; block++)
    for (int v = 0; v < X_VECTORS; v++) {
      vec tile[LANES];
      UNROLL for (int i = 0; i < LANES; i++) tile[i] = in[block * LANES + i].vectors[v];
      transpose(tile);
      UNROLL for (int i = 0; i < MIN(LANES, NX - v * LANES); i++)
        out[v * LANES + i].vectors[block] = tile[i];
    }
}

/* s + S d: the value function's gradient where the dynamics arrive. */
INLINE void shift_gradient(const Row *restrict value, const double *defect, Row *restrict out) {
  vec sums[X_VECTORS];
  UNROLL for (int v = 0; v < X_VECTORS; v++) sums[v] = value[ONE].vectors[v];
  for (int i = 0; i < NX; i++)
    UNROLL for (int v = 0; v < X_VECTORS; v++) sums[v] += defect[i] * value[i].vectors[v];
  UNROLL for (int v = 0; v < X_VECTORS; v++) out->vectors[v] = sums[v];
}

/* The value function's part of Q, as two sparse products on whole rows. Overwrites `value`. */
INLINE void propagate(Workspace *w, int k, Row *value, Row *q) {
  const double *record = ROW(w->records, k, NR);
  shift_gradient(value, ROW(w->nominal.defects, k, NX), q + ONE);
  copy_row(ROW(w->shifted_costates, k, NX), q[ONE].at, NX);
  for (int v = 0; v < X_VECTORS; v += SPAN)
    pull_back(record, value->vectors + v, q->vectors + v, 0, NZ);
  transpose_product(q, value);
  UNROLL for (int v = 0; v < Z_VECTORS; v += SPAN) {
    const int start = v * LANES, end = start + SPAN * LANES;
    const int first_row = end <= ONE ? start : start <= ONE ? 0 : FIRST_U;
    pull_back(record, value->vectors + v, q->vectors + v, first_row, start <= ONE ? NZ : end);
  }
  UNROLL for (int i = 0; i < NX; i++) q[ONE].at[i] = q[i].at[ONE];
}

/* S += weight I and s -= weight d. */
static void penalize_defect(double weight, const double *defect, Row *value) {
  for (int i = 0; i < NX; i++) {
    value[i].at[i] += weight;
    value[ONE].at[i] -= weight * defect[i];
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

/* `width` tiles of Qxx - Qux' Quu^-1 Qux side by side, with `count` rows. Two keep twice as many
 * sums under way, which hides the multipliers' latency. */
INLINE void reduce_tiles(const Row *q, const Row *scaled, int block, int v, int count, int width,
                         Row *value) {
  vec tiles[SPAN][LANES] = {0};
  UNROLL for (int t = 0; t < width; t++)
    UNROLL for (int i = 0; i < count; i++) tiles[t][i] = q[block * LANES + i].vectors[v + t];
  for (int j = 0; j < NU; j++)
    UNROLL for (int t = 0; t < width; t++) {
      const vec row = LOAD_ONCE(q[FIRST_U + j].vectors[v + t]);
      UNROLL for (int i = 0; i < count; i++) tiles[t][i] += scaled[j].at[block * LANES + i] * row;
    }
  UNROLL for (int t = 0; t < width; t++) {
    if (block * LANES == ONE)
      value[ONE].vectors[v + t] = tiles[t][0];
    else
      store_symmetric(tiles[t], block, v + t, value);
  }
}

/* The first `end` tiles of a block of rows. */
INLINE void reduce_block(const Row *q, const Row *scaled, int block, int end, int count,
                         Row *value) {
  int v = 0;
  for (; v + SPAN <= end; v += SPAN) reduce_tiles(q, scaled, block, v, count, SPAN, value);
  if (v < end) reduce_tiles(q, scaled, block, v, count, 1, value);
}

INLINE void reduce_value(const Row *restrict q, const Row *restrict scaled, Row *restrict value) {
  const int last = VALUE_VECTORS - 1;
  for (int block = 0; block < last; block++) reduce_block(q, scaled, block, block + 1, LANES, value);
  reduce_block(q, scaled, last, X_VECTORS, NX + 1 - last * LANES, value);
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
    copy_row(gains + j * NX, scaled[j].at, NX);
    feedforward[j] = scaled[j].at[ONE];
  }
}

/* The terminal cost's Hessian and gradient, laid out as a value function. */
static void terminal_value(const Workspace *w, Row *value) {
  const int n = w->horizon;
  memset(value, 0, sizeof(Row[VALUE_VECTORS * LANES]));
  add_terminal_hessian(ROW(w->nominal.xs, n, NX), ROW(w->parameters, n, NP),
                       w->terminal.multipliers, w->terminal.barrier_deltas, w->penalties,
                       (double *)value);
  for (int i = 0; i < NX; i++)
    for (int j = 0; j < i; j++) value[j].at[i] = value[i].at[j];
}

static int sweep(Workspace *w, int second_order, double regularization, Row *value) {
  Row q[STRIDE], scaled[NU];
  memset(q, 0, sizeof q);
  for (int i = 0; i < NX; i++) value[i].at[i] += regularization;
  w->feedforward_slope = 0;
  for (int k = w->horizon - 1; k >= 0; k--) {
    copy_row(ROW(w->costates, k, NX), value[ONE].at, NX);
    if (w->defect_penalty > 0 && w->shooting[k])
      penalize_defect(w->defect_penalty, ROW(w->nominal.defects, k, NX), value);
    propagate(w, k, value, q);
    add_stage_hessian(ROW(w->records, k, NR), (double *)q);
    if (second_order && w->add_curvature)
      w->add_curvature(ROW(w->nominal.xs, k, NX), ROW(w->nominal.us, k, NU),
                       ROW(w->parameters, k, NP), ROW(w->costates, k, NX), (double *)q);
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
