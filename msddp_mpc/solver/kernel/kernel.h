/* What the kernel's parts share. Before this stand the problem's sizes:
 *   NX, NU, NP   states, controls, parameters
 *   NC, NC_END   rows of the constraints of a stage and of the last state, equalities first
 *   HARD         1 if there are rows, and they are to be met; 0 if they are penalties in the cost
 *   NM, NM_END   their multipliers: one for each row if HARD, else for each equality
 *   NR           entries of a record: a stage's derivatives that are not constant, padded
 *   STRIDE       numbers in a row of a matrix of the sweep
 * A perturbation is z = (dx, 1, du). The 1 makes gradients and defects rows of the matrices. */
#define ONE NX
#define FIRST_U (NX + 1)
#define NZ (NX + 1 + NU)

/* workspace.py mirrors these structures. Every array has spare rows after its last, so that whole
 * vectors of knots can be read and written. An array of constraints' rows has the stages' first,
 * knot by knot, and then those of the last state. */
typedef struct {
  double *xs, *us, *defects; /* defects[k] = f(xs[k], us[k]) - xs[k + 1] */
  double *rows;              /* the constraints' values */
  double cost, penalized_cost, defect_l1, defect_l2, defect_linf;
  double violation; /* the largest of a hard row */
} Trajectory;

/* For HARD problems, with an entry for each row; see qp.c. */
typedef struct {
  double *firmness;          /* of a hard row, or 0; a row that is not soft either is excused */
  double *is_equality;
  double *linear, *quadratic; /* a soft row's penalty on its shortfall */
  double *merit_weights;
  double *units, *slopes, *curvatures, *changes, *iterate;
} Rows;

struct Workspace;
/* Fills in the policy, from the terminal cost's lower triangle and gradient. Returns 0 unless Quu
 * is positive definite at every knot, and in single precision unless enough digits were left. */
typedef int Sweep(struct Workspace *w, int second_order, double regularization,
                  const double terminal[][STRIDE]);
EXPORT Sweep sweep;

typedef struct Workspace {
  Trajectory nominal, trial;
  Rows rows;
  double *parameters;
  double *multipliers; /* the Lagrangian's derivative by each row, so at most 0 for an inequality */
  double *penalties;   /* of soft problems: sigma, and the barrier's weight and delta */
  double *control_bounds; /* the lower ones, and then the upper */
  double *barrier_shares; /* a factor on the barrier's weight at each knot */
  double *shooting;       /* [k] is 1 if state k + 1 is a shooting state, else 0 */
  double *records, *gains, *feedforward;
  double *steps;                         /* z of the linear roll-out's full step */
  double *costates, *shifted_costates;   /* s and s + S d of state k + 1 */
  Sweep *single_sweep; /* or NULL */
  void (*curvature)(const double *x, const double *u, const double *p, const double *costate,
                    const double *multipliers, double *entries);
  const int *curvature_places; /* their count, and then the place of each in Q */
  void (*add_terminal_curvature)(const double *x, const double *p, const double *multipliers,
                                 double *hessian);
  double defect_penalty, cost_tolerance;
  double cost_unit;                           /* the cost's size as the QP has measured it, or 1 */
  double least_cost;                          /* in that unit; tolerances are relative to no less */
  double expected_linear, expected_quadratic; /* EC1 and EC2 */
  double expected_violation;                  /* after the QP's full step */
  double feedforward_slope;                   /* the sum of Qu' k */
  int horizon; /* may be lowered, if every state shoots and the rows are penalties */
  int all_shooting;
  int is_single; /* until a sweep in single precision fails */
  int sweeps; /* of the last QP */
} Workspace;

/* Generated from the problem; see model.py. Those on `vec` take one knot in each lane. */
void dynamics(const double *x, const double *u, const double *p, double *next);
void stage_values(const vec *x, const vec *u, const vec *p, const vec *multipliers,
                  const vec *penalties, vec *next, vec *costs, vec *rows);
void stage_record(const vec *x, const vec *u, const vec *p, const vec *multipliers,
                  const vec *penalties, vec *record);
void terminal_values(const double *x, const double *p, const double *multipliers,
                     const double *penalties, double *costs, double *rows);
void add_terminal_hessian(const double *x, const double *p, const double *multipliers,
                          const double *penalties, double *hessian);
void add_stage_hessian(const real *record, real *hessian);
void linear_terms(const double *record, const double *z, double *changes, double *expected);
void add_jacobian_product(const double *record, const double *z, double *y);
void add_triangle_product(const double *record, const double *z, double *y);
/* out = [A 0 B]' in for SPAN columns of vectors: at least the rows from first to before end,
 * but never row ONE. */
void pull_back(const real *record, const vec *in, vec *out, int first, int end);
/* These are there only if HARD. */
void add_stage_rows(const double *record, const double *slopes, const double *curvatures,
                    double *hessian);
void add_terminal_rows(const double *x, const double *p, const double *slopes,
                       const double *curvatures, double *hessian);
void terminal_changes(const double *x, const double *p, const double *dx, double *changes);
void stage_gradient(const double *record, const double *multipliers, const double *costate,
                    double *gradient);

#define ROW(array, k, width) ((array) + (size_t)(k) * (width))
#define ROW_COUNT(w) ((size_t)(w)->horizon * NC + NC_END)
