/* Chooses a plan's knots, and samples the old plan at them. Before this stand the sizes:
 *   HORIZON           the last knot that a plan may reach, and so the most steps that it has
 *   NX, NU, NP, NM    a row's states, controls, parameters and multipliers
 *   NK                the first parameters of a row, which the references read again
 *   SWINGS            rows of the schedule: take-off, touchdown and clearance */
#define LONGEST_STEP 3
#define FEWEST_SHORT_STEPS 10

/* grid.py mirrors this. A knot is counted from the present one. */
typedef struct {
  double *knots, *spans, *swings;
  double *xs, *us, *parameters, *multipliers, *gains; /* the solver's */
  double *old_x, *old_next_x, *old_u, *old_knot, *old_share;
} Grid;

/* There is a knot wherever a contact changes. Long steps keep to the same times from cycle to
 * cycle, so that the old plan fits the new grid. Steps that are left over make the nearest ones
 * short; if there are too few, the plan ends early. */
static void choose_knots(const double *swings, long long now, int steps, int *chosen) {
  char is_needed[HORIZON + 1];
  int spare = steps + 1;
  for (int k = 0; k <= HORIZON; k++)
    is_needed[k] = k <= FEWEST_SHORT_STEPS || k == HORIZON || (now + k) % LONGEST_STEP == 0;
  for (int i = 0; i < 2 * SWINGS; i++) {
    const double ahead = swings[i / 2 * 3 + i % 2] - now;
    if (ahead > 0 && ahead < HORIZON) is_needed[(int)ahead] = 1;
  }
  for (int k = 0; k <= HORIZON; k++) spare -= is_needed[k];
  for (int k = 0, row = 0; row <= steps; k++)
    if (is_needed[k] || spare-- > 0) chosen[row++] = k;
}

/* The old plan's row that holds this knot, from `row` on and at most `last`. */
static int row_at(const double *knots, int knot, int row, int last) {
  while (row < last && knots[row + 1] <= knot) row++;
  return row;
}

#define COPY(to, to_row, from, from_row, count, width) \
  memcpy((to) + (to_row) * (count), (from) + (from_row) * (width), sizeof(double) * (count))

/* The references interpolate the states. The rest is held over a step. */
static void sample_old_plan(Grid *g, int old_steps, const int *chosen, int steps, int shift,
                            int with_gains) {
  double multipliers[HORIZON * NM + 1], gains[with_gains ? HORIZON * NU * NX : 1];
  memcpy(multipliers, g->multipliers, sizeof(double) * old_steps * NM);
  if (with_gains) memcpy(gains, g->gains, sizeof gains);
  for (int i = 0, row = 0; i <= steps; i++) {
    row = row_at(g->knots, chosen[i] + shift, row, old_steps);
    const int step = MIN(row, old_steps - 1);
    const double past = chosen[i] + shift - g->knots[row];
    g->old_share[i] = row == step ? past / (g->knots[row + 1] - g->knots[row]) : 0;
    COPY(g->old_x, i, g->xs, row, NX, NX);
    COPY(g->old_next_x, i, g->xs, step + 1, NX, NX);
    COPY(g->old_u, i, g->us, step, NU, NU);
    COPY(g->old_knot, i, g->parameters, row, NK, NP);
    if (i == steps) break;
    if (with_gains) COPY(g->gains, i, gains, step, NU * NX, NU * NX);
    /* A touchdown belongs to the end of its step. */
    const int ending = row_at(g->knots, chosen[i + 1] + shift - 1, step, old_steps - 1);
    COPY(g->multipliers, i, multipliers, ending, NM, NM);
  }
}

/* With no `old_steps`, no plan is kept. Returns how far ahead the old plan reaches, or else a
 * negative number. */
EXPORT int lay_grid(Grid *g, long long now, int shift, int old_steps, int steps, int with_gains) {
  int chosen[HORIZON + 1];
  choose_knots(g->swings, now, steps, chosen);
  const int kept = old_steps ? g->knots[old_steps] - shift : -1;
  if (kept < 0)
    memset(g->multipliers, 0, sizeof(double) * steps * NM);
  else
    sample_old_plan(g, old_steps, chosen, steps, shift, with_gains);
  for (int i = 0; i <= steps; i++) g->knots[i] = chosen[i];
  g->knots[steps + 1] = chosen[steps] + 1;
  for (int i = 0; i < steps; i++) g->spans[i] = chosen[i + 1] - chosen[i];
  return kept;
}
