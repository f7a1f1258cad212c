/* Costs, defects and derivatives along a trajectory, LANES knots at a time. */

typedef struct {
  LANE_ARRAY(x, NX);
  LANE_ARRAY(u, NU);
  LANE_ARRAY(p, NP);
  LANE_ARRAY(multipliers, NH);
  LANE_ARRAY(deltas, NG);
  vec penalties[3];
} Batch;

static void load_batch(const Workspace *w, const Trajectory *t, int k, Batch *b) {
  rows_to_lanes(ROW(t->xs, k, NX), NX, b->x);
  rows_to_lanes(ROW(t->us, k, NU), NU, b->u);
  rows_to_lanes(ROW(w->parameters, k, NP), NP, b->p);
  rows_to_lanes(ROW(w->stage.multipliers, k, NH), NH, b->multipliers);
  rows_to_lanes(ROW(w->stage.barrier_deltas, k, NG), NG, b->deltas);
  for (int i = 0; i < 3; i++) b->penalties[i] = SPLAT(w->penalties[i]);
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
    largest = SELECT(size > largest, size, largest);
  }
  lanes_to_rows(reached, NX, ROW(t->defects, k, NX));
  for (int i = 0; i < MIN(LANES, w->horizon - k); i++) {
    t->defect_l1 += sum[i];
    t->defect_l2 += squares[i];
    if (largest[i] > t->defect_linf) t->defect_linf = largest[i];
  }
}

static void evaluate(const Workspace *w, Trajectory *t) {
  const int n = w->horizon;
  double last[2];
  terminal_values(ROW(t->xs, n, NX), ROW(w->parameters, n, NP), w->terminal.multipliers,
                  w->terminal.barrier_deltas, w->penalties, last, w->terminal.equalities,
                  w->terminal.inequalities);
  t->cost = last[0];
  t->penalized_cost = last[1];
  t->defect_l1 = t->defect_l2 = t->defect_linf = 0;
  for (int k = 0; k < n; k += LANES) {
    Batch b;
    vec reached[NX], costs[2], equalities[NH + 1], inequalities[NG + 1];
    load_batch(w, t, k, &b);
    stage_values(b.x, b.u, b.p, b.multipliers, b.deltas, b.penalties, reached, costs, equalities,
                 inequalities);
    lanes_to_rows(equalities, NH, ROW(w->stage.equalities, k, NH));
    lanes_to_rows(inequalities, NG, ROW(w->stage.inequalities, k, NG));
    add_defects(w, t, k, reached);
    for (int i = 0; i < MIN(LANES, n - k); i++) {
      t->cost += costs[0][i];
      t->penalized_cost += costs[1][i];
    }
  }
  t->defect_l2 = sqrt(t->defect_l2);
}

EXPORT void evaluate_nominal(Workspace *w) { evaluate(w, &w->nominal); }

EXPORT void linearize(Workspace *w) {
  for (int k = 0; k < w->horizon; k += LANES) {
    Batch b;
    vec record[NR + 1];
    load_batch(w, &w->nominal, k, &b);
    stage_record(b.x, b.u, b.p, b.multipliers, b.deltas, b.penalties, record);
    lanes_to_rows(record, NR, ROW(w->records, k, NR));
  }
}

EXPORT int record_size(void) { return NR; }
