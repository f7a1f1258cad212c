/* Costs, defects and derivatives along a trajectory, LANES knots at a time. */

typedef struct {
  LANE_ARRAY(x, NX);
  LANE_ARRAY(u, NU);
  LANE_ARRAY(p, NP);
  LANE_ARRAY(multipliers, NM);
  vec penalties[3];
} Batch;

static void load_batch(const Workspace *w, const Trajectory *t, int k, Batch *b) {
  rows_to_lanes(ROW(t->xs, k, NX), NX, b->x);
  rows_to_lanes(ROW(t->us, k, NU), NU, b->u);
  rows_to_lanes(ROW(w->parameters, k, NP), NP, b->p);
  if (!HARD) rows_to_lanes(ROW(w->multipliers, k, NM), NM, b->multipliers);
  for (int i = 0; i < 3; i++) b->penalties[i] = SPLAT(w->penalties[i]);
  b->penalties[1] *= LOAD(w->barrier_shares + k);
}

/* Store the defects of a batch, and add them to the norms; defect_l2 gathers squares. */
static void add_defects(const Workspace *w, Trajectory *t, int k, vec *reached) {
  LANE_ARRAY(next, NX);
  rows_to_lanes(ROW(t->xs, k + 1, NX), NX, next);
  mask shooting = (mask)(LOAD(w->shooting + k) != 0);
  vec sum = {0}, squares = {0}, largest = {0};
  for (int i = 0; i < NX; i++) {
    /* The product is 0 for a roll-out state, unless that state is not finite. */
    vec defect = SELECT(shooting, reached[i] - next[i], next[i] * 0), size = ABS(defect);
    reached[i] = defect;
    sum += size;
    squares += size * size;
    largest = larger(size, largest);
  }
  lanes_to_rows(reached, NX, ROW(t->defects, k, NX));
  for (int i = 0; i < MIN(LANES, w->horizon - k); i++) {
    t->defect_l1 += sum[i];
    t->defect_l2 += squares[i];
    if (largest[i] > t->defect_linf) t->defect_linf = largest[i];
  }
}

/* How far each of the rows from i on is from being met. */
INLINE vec shortfall(const Rows *rows, size_t i, vec value) {
  return SELECT(LOAD(rows->is_equality + i) != 0, ABS(value), SELECT(value > 0, (vec){0}, -value));
}

INLINE vec soft_penalty(const Rows *rows, size_t i, vec gap) {
  const vec slope = LOAD(rows->linear + i) + LOAD(rows->quadratic + i) * gap / 2;
  return SELECT(LOAD(rows->linear + i) + LOAD(rows->quadratic + i) > 0, slope * gap, (vec){0});
}

/* Soft rows count in the cost, and hard ones in the merit. */
static void add_penalties(const Workspace *w, Trajectory *t) {
  vec soft = {0}, hard = {0}, worst = {0};
  for (size_t i = 0; i < ROW_COUNT(w); i += LANES) {
    const vec gap = shortfall(&w->rows, i, LOAD(t->rows + i));
    const vec hard_gap = SELECT(LOAD(w->rows.firmness + i) > 0, gap, (vec){0});
    soft += soft_penalty(&w->rows, i, gap);
    hard += LOAD(w->rows.merit_weights + i) * hard_gap;
    worst = larger(hard_gap, worst);
  }
  t->cost += sum_of(soft);
  t->penalized_cost = t->cost + sum_of(hard);
  t->violation = largest_of(worst);
}

static void evaluate(const Workspace *w, Trajectory *t) {
  const int n = w->horizon;
  t->cost = t->penalized_cost = t->defect_l1 = t->defect_l2 = t->defect_linf = 0;
  for (int k = 0; k < n; k += LANES) {
    Batch b;
    vec reached[NX], costs[2], rows[NC + 1];
    load_batch(w, t, k, &b);
    stage_values(b.x, b.u, b.p, b.multipliers, b.penalties, reached, costs, rows);
    lanes_to_rows(rows, NC, ROW(t->rows, k, NC));
    add_defects(w, t, k, reached);
    for (int i = 0; i < MIN(LANES, n - k); i++) {
      t->cost += costs[0][i];
      t->penalized_cost += costs[1][i];
    }
  }
  double last[2];
  terminal_values(ROW(t->xs, n, NX), ROW(w->parameters, n, NP), ROW(w->multipliers, n, NM),
                  w->penalties, last, ROW(t->rows, n, NC));
  t->cost += last[0];
  t->penalized_cost += last[1];
  t->defect_l2 = sqrt(t->defect_l2);
  if (HARD) add_penalties(w, t);
}

EXPORT void evaluate_nominal(Workspace *w) { evaluate(w, &w->nominal); }

EXPORT void linearize(Workspace *w) {
  for (int k = 0; k < w->horizon; k += LANES) {
    Batch b;
    vec record[NR + 1];
    load_batch(w, &w->nominal, k, &b);
    stage_record(b.x, b.u, b.p, b.multipliers, b.penalties, record);
    lanes_to_rows(record, NR, ROW(w->records, k, NR));
  }
}

EXPORT int record_size(void) { return NR; }

/* Where constraints are soft, the augmented Lagrangian's update: lambda += sigma h. */
EXPORT void update_soft_multipliers(Workspace *w) {
  for (int k = 0; k <= w->horizon; k++)
    for (int i = 0; i < (k < w->horizon ? NM : NM_END); i++)
      ROW(w->multipliers, k, NM)[i] += w->penalties[0] * ROW(w->nominal.rows, k, NC)[i];
}
