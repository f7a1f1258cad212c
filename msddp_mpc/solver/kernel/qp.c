/* The step of a problem with hard constraints: a QP, by an augmented Lagrangian with Newton steps.
 *
 * A row's multiplier follows its linearised value y, as nu = estimate - y / compliance, within
 *
 *   inequality  0 to high      equality  -high to high      soft row  0 to its linear penalty
 *
 * So each row is a spring or a constant force, and a Newton step is one sweep. Since `high` is
 * finite, the QP has a solution even where the rows cannot all be met. */
#if HARD

#define PROBE 0.1       /* a move of each state and control, which sets the least units */
/* Compliances, in a row's unit squared over the cost's. Stiffer springs would spoil the sweep. */
#define SOFTEST 30
#define WARM 1e-6
#define STIFFEST 1e-8
#define WARM_SWEEPS 3
#define MOST_SWEEPS 200
#define FORCING 1e-2 /* the QP's error, as a share of the change of cost that it expects */
#define MOST_STRETCH 1e-4
#define INNER_TOLERANCE 0.3 /* the misfit over the residual, at which the estimates are updated */
#define MERIT_MARGIN 1.5

/* LANES rows. One that is excused, or past the last, has limits of zero. */
typedef struct {
  vec low, high, quadratic, unit_compliance, nominal;
  vec estimate, stiffness, beyond; /* `beyond` is the share of the stiffness that acts past `high` */
  vec force, curvature;            /* the Newton model: nu = force - curvature * y */
  vec y, nu, next_y, next_nu;      /* each pair minimises the Lagrangian; next is the Newton point */
  mask is_on;
} Block;

EXPORT int iterate_size(void) { return sizeof(Block) / sizeof(vec); }

#define EACH_BLOCK(w) \
  for (Block *b = (Block *)(w)->rows.iterate; b; b = NULL) \
    for (size_t i = 0; i < ROW_COUNT(w); i += LANES, b++)

/* A row's unit is its largest value plus its change under the probe, and the cost's likewise. So
 * nothing below depends on the units that they were written in. Returns the cost's. */
static double measure_units(Workspace *w, const Value *terminal) {
  const int n = w->horizon;
  double z[STRIDE] = {0}, changes[NC + NC_END], units[NC + 1] = {0};
  double expected[2] = {0};
  for (int i = 0; i < NZ; i++) z[i] = PROBE * (1 + (i * 7 % 11) / 11.0) * (i % 3 ? 1 : -1);
  for (int k = 0; k < n; k++) {
    const double *values = ROW(w->nominal.rows, k, NC);
    expect(ROW(w->records, k, NR), z, changes, expected);
    for (int j = 0; j < NC; j++) {
      const double unit = fabs(values[j]) + fabs(changes[j]);
      units[j] = unit > units[j] ? unit : units[j];
    }
  }
  for (int k = 0; k < n; k++) copy_row(ROW(w->rows.units, k, NC), units, NC);
  terminal_changes(ROW(w->nominal.xs, n, NX), ROW(w->parameters, n, NP), z, changes);
  for (size_t j = 0, i = (size_t)n * NC; j < NC_END; i++, j++)
    w->rows.units[i] = fabs(w->nominal.rows[i]) + fabs(changes[j]);
  add_terminal_expectation(terminal, z, expected, expected + 1);
  const double unit = fabs(w->nominal.cost) + fabs(expected[1]);
  return unit > 0 ? unit : expected[0] != 0 ? fabs(expected[0]) : 1;
}

static void set_limits(Workspace *w, double cost_unit) {
  const Rows *rows = &w->rows;
  EACH_BLOCK(w) {
    const vec firmness = LOAD(rows->firmness + i), linear = LOAD(rows->linear + i);
    b->quadratic = LOAD(rows->quadratic + i);
    b->is_on = firmness + linear + b->quadratic > 0;
    const vec unit = SELECT(b->is_on & (LOAD(rows->units + i) > 0), LOAD(rows->units + i), SPLAT(1));
    b->unit_compliance = unit * unit / cost_unit;
    b->high = linear + firmness * cost_unit / unit;
    b->low = -b->high * LOAD(rows->is_equality + i);
    b->nominal = SELECT(b->is_on, LOAD(w->nominal.rows + i), (vec){0});
  }
}

INLINE vec within_limits(const Block *b, vec nu) {
  return SELECT(nu > b->high, b->high + b->beyond * (nu - b->high), larger(nu, b->low));
}

/* The multiplier at the value y, and minus its derivative. */
INLINE vec multiplier_at(const Block *b, vec y, vec *curvature) {
  const vec nu = b->estimate - b->stiffness * y;
  *curvature = b->stiffness * SELECT(nu >= b->high, b->beyond, SELECT(nu > b->low, SPLAT(1), (vec){0}));
  return within_limits(b, nu);
}

INLINE void set_springs(Block *b, vec estimate, double compliance) {
  b->estimate = estimate;
  b->stiffness = 1 / (compliance * b->unit_compliance);
  b->beyond = b->quadratic / (b->quadratic + b->stiffness);
}

/* Model each row as it acts at the value y. */
INLINE void model_at(Block *b, vec y) {
  const vec nu = multiplier_at(b, y, &b->curvature);
  b->force = nu + b->curvature * y;
}

/* Begin from the multipliers of the last QP. The rows that it held are taken to be active. */
static void begin(Workspace *w, double compliance) {
  EACH_BLOCK(w) {
    const vec nu = SELECT(b->is_on, -LOAD(w->multipliers + i), (vec){0});
    b->y = b->nu = (vec){0};
    set_springs(b, nu, compliance);
    model_at(b, SELECT(nu != 0, (vec){0}, b->nominal));
  }
}

/* The augmented Lagrangian's update. The rows that are active stay so for the next sweep. */
static void update_estimates(Workspace *w, double compliance) {
  EACH_BLOCK(w) {
    vec unused;
    set_springs(b, multiplier_at(b, b->y, &unused), compliance);
    model_at(b, (vec){0});
  }
}

static void hand_to_sweep(Workspace *w) {
  EACH_BLOCK(w) {
    STORE(w->rows.slopes + i, b->curvature * b->nominal - b->force);
    STORE(w->rows.curvatures + i, b->curvature);
  }
}

/* Errors of the Newton point, in the cost's unit. */
typedef struct {
  double misfit;   /* from rows that do not act as they were modelled */
  double residual; /* from the springs' stretch */
  double stretch;  /* the largest, in its row's unit */
} Errors;

static Errors read_sweep(Workspace *w, double cost_unit) {
  vec misfit = {0}, residual = {0}, stretch = {0};
  EACH_BLOCK(w) {
    vec unused;
    b->next_y = b->nominal + SELECT(b->is_on, LOAD(w->rows.changes + i), (vec){0});
    b->next_nu = b->force - b->curvature * b->next_y;
    const vec nu = multiplier_at(b, b->next_y, &unused), gap = (nu - b->estimate) / b->stiffness;
    misfit += (nu - b->next_nu) * (nu - b->next_nu) / b->stiffness;
    residual += ABS(gap) * larger(ABS(nu), ABS(b->estimate));
    stretch = larger(gap * gap / b->unit_compliance, stretch);
  }
  return (Errors){sum_of(misfit), sum_of(residual), sqrt(largest_of(stretch) / cost_unit)};
}

/* The augmented Lagrangian's slope and curvature at this share of the way to the Newton point.
 * The cost's gradient is that of the rows times nu, so the rows alone give both. */
static double slope_at(Workspace *w, double length, double *curvature) {
  vec slope = {0}, bend = {0};
  EACH_BLOCK(w) {
    const vec dy = b->next_y - b->y, dnu = b->next_nu - b->nu;
    vec own;
    slope += dy * (b->nu + length * dnu - multiplier_at(b, b->y + length * dy, &own));
    bend += dy * (dnu + own * dy);
  }
  *curvature = sum_of(bend);
  return sum_of(slope);
}

/* The exact line search, by Newton's method within a bracket. */
static double best_length(Workspace *w) {
  double low = 0, high = 1, length = 1;
  for (int i = 0; i < 20; i++) {
    double curvature;
    const double slope = slope_at(w, length, &curvature), next = length - slope / curvature;
    if (slope > 0) high = length; else low = length;
    if (low == 1 || fabs(next - length) < 1e-6 * length) break;
    length = next > low && next < high ? next : (low + high) / 2;
  }
  return length;
}

static void advance(Workspace *w, double length) {
  EACH_BLOCK(w) {
    b->y = length * b->next_y + (1 - length) * b->y;
    b->nu = length * b->next_nu + (1 - length) * b->nu;
    model_at(b, b->y);
  }
}

/* Keep the multipliers, weigh each hard row in the merit by more than its own, and add what the
 * step does to the rows' penalties to the expected change. */
static void finish(Workspace *w) {
  const Rows *rows = &w->rows;
  vec change = {0}, penalty = {0}, violation = {0};
  EACH_BLOCK(w) {
    const mask is_hard = LOAD(rows->firmness + i) > 0;
    const vec nu = within_limits(b, b->next_nu);
    vec weight = MERIT_MARGIN * ABS(nu);
    weight = -larger(-larger(weight, (weight + LOAD(rows->merit_weights + i)) / 2), -b->high);
    weight = SELECT(is_hard, weight, (vec){0});
    const vec before = shortfall(rows, i, b->nominal);
    const vec after = shortfall(rows, i, b->next_y);
    STORE(w->multipliers + i, -nu);
    STORE(rows->merit_weights + i, weight);
    penalty += weight * before;
    change += weight * (after - before) + soft_penalty(rows, i, after) - soft_penalty(rows, i, before);
    violation = larger(SELECT(is_hard, after, violation), violation);
  }
  w->nominal.penalized_cost = w->nominal.cost + sum_of(penalty);
  w->expected_linear += sum_of(change);
  w->expected_violation = largest_of(violation);
}

/* The costates that go with the last multipliers, for the second-order terms. The last gains keep
 * the recursion stable. */
static void find_costates(Workspace *w, const Value *terminal) {
  const int n = w->horizon;
  double none[NC_END + 1] = {0}, gradient[NX + NU];
  Value value = *terminal;
  add_terminal_rows(ROW(w->nominal.xs, n, NX), ROW(w->parameters, n, NP),
                    ROW(w->multipliers, n, NM), none, (double *)&value);
  copy_row(gradient, value.rows[ONE], NX);
  for (int k = n - 1; k >= 0; k--) {
    double *costate = ROW(w->costates, k, NX);
    copy_row(costate, gradient, NX);
    stage_gradient(ROW(w->records, k, NR), ROW(w->multipliers, k, NM), costate, gradient);
    for (int j = 0; j < NU; j++)
      for (int i = 0; i < NX; i++)
        gradient[i] += ROW(w->gains, k, NU * NX)[j * NX + i] * gradient[NX + j];
  }
}

/* While the same rows stay active, one sweep with stiff springs is enough. If a few do not settle
 * it, the springs begin soft, where Newton's method finds the active rows quickly, and stiffen. */
EXPORT int find_direction(Workspace *w, int second_order, double regularization) {
  Value terminal;
  terminal_cost(w, &terminal);
  if (second_order && w->curvature) find_costates(w, &terminal);
  const double cost_unit = w->cost_unit = measure_units(w, &terminal);
  const double least_error = fmax(w->cost_tolerance, 1e-12) / 10 *
                             fmax(fabs(w->nominal.cost), w->least_cost * cost_unit);
  double compliance = WARM;
  int updated_at = 0, restarted_at = 0, stiffest_updates = 0;
  set_limits(w, cost_unit);
  begin(w, compliance);
  for (w->sweeps = 1;; w->sweeps++) {
    hand_to_sweep(w);
    if (!newton_step(w, second_order, regularization * cost_unit / w->horizon, &terminal)) return 0;
    const Errors errors = read_sweep(w, cost_unit);
    const double expected = fabs(w->expected_linear + w->expected_quadratic / 2);
    const double allowed = fmax(least_error, FORCING * expected);
    const int is_solved = errors.misfit + errors.residual <= allowed && errors.stretch < MOST_STRETCH;
    if (is_solved || w->sweeps >= MOST_SWEEPS) break;
    if (errors.misfit <= INNER_TOLERANCE * errors.residual) {
      if (compliance == STIFFEST && ++stiffest_updates == 2) break;
      compliance = fmax(compliance * (w->sweeps == updated_at + 1 ? 0.01 : 0.1), STIFFEST);
      advance(w, 1);
      update_estimates(w, compliance);
      updated_at = w->sweeps;
    } else if (!restarted_at && w->sweeps >= WARM_SWEEPS) {
      begin(w, compliance = SOFTEST);
      updated_at = restarted_at = w->sweeps, stiffest_updates = 0;
    } else {
      advance(w, restarted_at && w->sweeps > restarted_at + 1 ? best_length(w) : 1);
    }
  }
  finish(w);
  return isfinite(w->expected_linear);
}
#endif
