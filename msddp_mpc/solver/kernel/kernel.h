/* What the kernel's parts share. Before this stand the problem's sizes:
 *   NX, NU, NP  states, controls, parameters
 *   NG, NH      inequalities and equalities of a stage
 *   NR          entries of a record: a stage's derivatives that are not constant, padded
 *   STRIDE      doubles in a row of a matrix of the sweep
 * A perturbation is z = (dx, 1, du). The 1 makes gradients and defects rows of the matrices. */
#define ONE NX
#define FIRST_U (NX + 1)
#define NZ (NX + 1 + NU)

/* workspace.py mirrors these structures. Every array has spare rows after its last, so that whole
 * vectors of knots can be read and written. */
typedef struct {
  double *xs, *us, *defects; /* defects[k] = f(xs[k], us[k]) - xs[k + 1] */
  double cost, penalized_cost, defect_l1, defect_l2, defect_linf;
} Trajectory;

typedef struct {
  double *multipliers, *barrier_deltas;
  double *equalities, *inequalities; /* values on the trajectory evaluated last */
} Constraints;

typedef struct {
  Trajectory nominal, trial;
  Constraints stage, terminal;
  double *parameters;
  double *penalties; /* sigma, the barrier's stiffness, and 1 if it is shifted by delta */
  double *shooting;  /* [k] is 1 if state k + 1 is a shooting state, else 0 */
  double *records, *gains, *feedforward;
  double *steps;                         /* z of the linear roll-out's full step */
  double *costates, *shifted_costates;   /* s and s + S d of state k + 1 */
  void (*add_curvature)(const double *x, const double *u, const double *p, const double *costate,
                        double *hessian);
  double defect_penalty;
  double expected_linear, expected_quadratic; /* EC1 and EC2 */
  double feedforward_slope;                   /* the sum of Qu' k */
  int horizon, all_shooting;
} Workspace;

/* Generated from the problem; see model.py. Those on `vec` take one knot in each lane. */
void dynamics(const double *x, const double *u, const double *p, double *next);
void stage_values(const vec *x, const vec *u, const vec *p, const vec *multipliers,
                  const vec *deltas, const vec *penalties, vec *next, vec *costs, vec *equalities,
                  vec *inequalities);
void stage_record(const vec *x, const vec *u, const vec *p, const vec *multipliers,
                  const vec *deltas, const vec *penalties, vec *record);
void terminal_values(const double *x, const double *p, const double *multipliers,
                     const double *deltas, const double *penalties, double *costs,
                     double *equalities, double *inequalities);
void add_terminal_hessian(const double *x, const double *p, const double *multipliers,
                          const double *deltas, const double *penalties, double *hessian);
void add_stage_hessian(const double *record, double *hessian);
void linear_step(const double *record, const double *defect, const double *z, double *next_dx,
                 double *expected);
/* out = [A 0 B]' in for SPAN columns of vectors: at least the rows from first to before end,
 * but never row ONE. */
void pull_back(const double *record, const vec *in, vec *out, int first, int end);

#define ROW(array, k, width) ((array) + (size_t)(k) * (width))
