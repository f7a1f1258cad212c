/* The defect-aware backward sweep. With z = (dx, 1, du), it is one matrix recursion:
 *
 *   value = [S .; s' .]     Z = [A d B]     Q = Z' (S Z + [0 s 0]) + cost Hessian (+ s . f_zz)
 *
 * and eliminating du from Q leaves the policy [K k] and the value function of the knot before.
 * Of Q, only the lower triangle of the rows up to ONE is read, and of the control rows all but the
 * lower triangle of Quu. Other entries hold whatever is left there, and reach no result.
 *
 * Only the loops over registers are unrolled: a knot's code must fit the instruction cache. This
 * file is compiled for `real` numbers of double and of single precision. */

#define X_VECTORS VECTORS(NX)
#define VALUE_VECTORS VECTORS(NX + 1)
#define Z_VECTORS VECTORS(NZ)

#define ROW_VECTORS (STRIDE / LANES)
#define REGISTERS 13 /* the most vectors of a row that are worked on at once */
#define TILES (LANES < 8 ? 2 : 1)

/* A difference may cancel to this share of its terms. In single precision, 3 digits are left. */
#ifdef SINGLE
#define LEAST_REMAINDER 1e-4f
#else
#define LEAST_REMAINDER 1e-14
#endif

typedef union {
  real at[STRIDE];
  vec vectors[ROW_VECTORS];
} Row;

/* The workspace's numbers in this precision. `spare` is for a copy, if one is needed. */
INLINE const real *as_real(const double *restrict from, int count, real *restrict spare) {
  if (sizeof(real) == sizeof(double)) return (const real *)from;
  for (int i = 0; i < count; i++) spare[i] = from[i];
  return spare;
}

INLINE void store_doubles(double *restrict to, const real *restrict from, int count) {
  if (sizeof(real) == sizeof(double))
    copy_row((real *)to, from, count);
  else
    for (int i = 0; i < count; i++) to[i] = from[i];
}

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
INLINE void shift_gradient(const Row *restrict value, const real *defect, Row *restrict out) {
  vec sums[X_VECTORS];
  UNROLL for (int v = 0; v < X_VECTORS; v++) sums[v] = value[ONE].vectors[v];
  for (int i = 0; i < NX; i++)
    UNROLL for (int v = 0; v < X_VECTORS; v++) sums[v] += defect[i] * value[i].vectors[v];
  UNROLL for (int v = 0; v < X_VECTORS; v++) out->vectors[v] = sums[v];
}

/* The value function's part of Q, as two sparse products on whole rows. Overwrites `value`. */
INLINE void propagate(const real *record, const real *defect, Row *value, Row *q, double *arrival) {
  shift_gradient(value, defect, q + ONE);
  store_doubles(arrival, q[ONE].at, NX);
  /* A spare lane of the first product gives Q's gradient. Without one, the second has to. */
  const int has_spare_lane = NX % LANES != 0;
  if (has_spare_lane)
    for (int i = 0; i < NX; i++) value[i].at[ONE] = q[ONE].at[i];
  for (int next = 0; next < X_VECTORS; next += SPAN) {
    const int v = MIN(next, ROW_VECTORS - SPAN);
    pull_back(record, value->vectors + v, q->vectors + v, 0, NZ);
  }
  transpose_product(q, value);
  UNROLL for (int next = 0; next < Z_VECTORS; next += SPAN) {
    const int v = MIN(next, ROW_VECTORS - SPAN), start = next * LANES, end = start + SPAN * LANES;
    const int first_row = start > ONE ? FIRST_U : end <= ONE || has_spare_lane ? start : 0;
    pull_back(record, value->vectors + v, q->vectors + v, first_row, start <= ONE ? NZ : end);
  }
  UNROLL for (int i = 0; i < NX; i++) q[ONE].at[i] = q[i].at[ONE];
}

/* S += weight I and s -= weight d. */
static void penalize_defect(real weight, const real *defect, Row *value) {
  for (int i = 0; i < NX; i++) {
    value[i].at[i] += weight;
    value[ONE].at[i] -= weight * defect[i];
  }
}

/* L D L' elimination of the control rows in place, in `count` of their vectors. `scaled` gets each
 * row over minus its pivot. Returns 0 unless Quu is positive definite. */
INLINE int eliminate_vectors(Row *restrict rows, Row *restrict scaled, real *restrict scales,
                             int first, int count, int finds_pivots) {
  for (int j = 0; j < NU; j++) {
    const real diagonal = rows[j].at[FIRST_U + j];
    real pivot = diagonal;
    vec row[Z_VECTORS];
    UNROLL for (int v = 0; v < count; v++) row[v] = rows[j].vectors[first + v];
    for (int i = 0; i < j; i++) {
      const real factor = scaled[i].at[FIRST_U + j];
      if (finds_pivots) pivot += factor * rows[i].at[FIRST_U + j];
      UNROLL for (int v = 0; v < count; v++) row[v] += factor * rows[i].vectors[first + v];
    }
    if (finds_pivots && !(pivot > LEAST_REMAINDER * diagonal && pivot > 0)) return 0;
    const real scale = finds_pivots ? scales[j] = -1 / pivot : scales[j];
    UNROLL for (int v = 0; v < count; v++) {
      rows[j].vectors[first + v] = row[v];
      scaled[j].vectors[first + v] = scale * row[v];
    }
  }
  return 1;
}

/* Long rows go in blocks that fit the registers, the one with Quu first. */
INLINE int eliminate(Row *restrict rows, Row *restrict scaled) {
  const int blocks = (Z_VECTORS + REGISTERS - 1) / REGISTERS, width = (Z_VECTORS - 1) / blocks + 1;
  const int rest = MIN(Z_VECTORS - width, FIRST_U / LANES);
  real scales[NU];
  if (!eliminate_vectors(rows, scaled, scales, rest, Z_VECTORS - rest, 1)) return 0;
  UNROLL for (int v = 0; v < rest; v += width)
    eliminate_vectors(rows, scaled, scales, v, MIN(width, rest - v), 0);
  return 1;
}

/* Store a tile on or below the diagonal, and its mirror image. Exact symmetry keeps rounding
 * errors from growing along unstable dynamics. */
INLINE void store_symmetric(vec tile[LANES], int block, int v, Row *value) {
  static const real lane_numbers[] = {0, 1, 2, 3, 4, 5, 6, 7};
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
  vec tiles[TILES][LANES] = {0};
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
  for (; v + TILES <= end; v += TILES) reduce_tiles(q, scaled, block, v, count, TILES, value);
  if (v < end) reduce_tiles(q, scaled, block, v, count, 1, value);
}

INLINE void reduce_value(const Row *restrict q, const Row *restrict scaled, Row *restrict value) {
  const int last = VALUE_VECTORS - 1;
  for (int block = 0; block < last; block++) reduce_block(q, scaled, block, block + 1, LANES, value);
  reduce_block(q, scaled, last, X_VECTORS, NX + 1 - last * LANES, value);
}

/* Whether the value function's diagonal has kept enough digits of Qxx's. */
INLINE int keeps_digits(const Row *q, const Row *value) {
  int is_lost = 0;
  for (int i = 0; i < NX; i++)
    is_lost |= !(fabsf(value[i].at[i]) >= LEAST_REMAINDER * fabsf(q[i].at[i]));
  return !is_lost;
}

/* Back substitution turns `scaled` into [K k]. The last block overwrites some of the factors. */
INLINE void store_policy(Workspace *w, int k, Row *scaled) {
  const int blocks = (VALUE_VECTORS + REGISTERS - 1) / REGISTERS;
  const int width = (VALUE_VECTORS - 1) / blocks + 1;
  UNROLL for (int first = 0; first < VALUE_VECTORS; first += width) {
    const int count = MIN(width, VALUE_VECTORS - first);
    for (int j = NU - 1; j >= 0; j--) {
      vec row[VALUE_VECTORS];
      UNROLL for (int v = 0; v < count; v++) row[v] = scaled[j].vectors[first + v];
      for (int i = NU - 1; i > j; i--)
        UNROLL for (int v = 0; v < count; v++)
          row[v] += scaled[j].at[FIRST_U + i] * scaled[i].vectors[first + v];
      UNROLL for (int v = 0; v < count; v++) scaled[j].vectors[first + v] = row[v];
    }
  }
  for (int j = 0; j < NU; j++) {
    store_doubles(ROW(w->gains, k, NU * NX) + j * NX, scaled[j].at, NX);
    ROW(w->feedforward, k, NU)[j] = scaled[j].at[ONE];
  }
}

INLINE void add_curvature(const Workspace *w, int k, real *q) {
  double entries[NZ * NZ / 2];
  const int *places = w->curvature_places;
  w->curvature(ROW(w->nominal.xs, k, NX), ROW(w->nominal.us, k, NU), ROW(w->parameters, k, NP),
               ROW(w->costates, k, NX), ROW(w->multipliers, k, NM), entries);
  for (int i = 0; i < places[0]; i++) q[places[i + 1]] += (real)entries[i];
}

int sweep(Workspace *w, int second_order, double regularization, const double terminal[][STRIDE]) {
  Row value[VALUE_VECTORS * LANES], q[STRIDE], scaled[NU];
  memset(q, 0, sizeof q);
  memset(value, 0, sizeof value);
  for (int i = 0; i < NX; i++) {
    for (int j = 0; j <= i; j++) value[i].at[j] = value[j].at[i] = terminal[i][j];
    value[i].at[i] += regularization;
    value[ONE].at[i] = terminal[ONE][i];
  }
  w->feedforward_slope = 0;
  for (int k = w->horizon - 1; k >= 0; k--) {
    real spare_record[sizeof(real) < sizeof(double) ? NR + 1 : 1], spare_defect[NX];
    const real *record = as_real(ROW(w->records, k, NR), NR, spare_record);
    const real *defect = as_real(ROW(w->nominal.defects, k, NX), NX, spare_defect);
    if (!HARD) store_doubles(ROW(w->costates, k, NX), value[ONE].at, NX);
    if (w->defect_penalty > 0 && w->shooting[k]) penalize_defect(w->defect_penalty, defect, value);
    propagate(record, defect, value, q, ROW(w->shifted_costates, k, NX));
    add_stage_hessian(record, (real *)q);
#if HARD
    add_stage_rows(record, ROW(w->rows.slopes, k, NC), ROW(w->rows.curvatures, k, NC), (real *)q);
#endif
    if (second_order && w->curvature) add_curvature(w, k, (real *)q);
    if (regularization > 0)
      for (int i = 0; i < NZ; i++) q[i].at[i] += regularization;
    if (!eliminate(q + FIRST_U, scaled)) return 0;
    double slope = 0;
    for (int j = 0; j < NU; j++) slope += scaled[j].at[ONE] * q[FIRST_U + j].at[ONE];
    w->feedforward_slope += slope;
    reduce_value(q, scaled, value);
    if (sizeof(real) < sizeof(double) && !keeps_digits(q, value)) return 0;
    store_policy(w, k, scaled);
  }
  return sizeof(real) == sizeof(double) || isfinite(w->feedforward_slope);
}
