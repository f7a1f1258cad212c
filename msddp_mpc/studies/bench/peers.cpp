// Crocoddyl's FDDP and mim_solvers' SQP on compiled models, with no Python in the loop.
#include <crocoddyl/core/optctrl/shooting.hpp>
#include <crocoddyl/core/solvers/fddp.hpp>
#include <crocoddyl/core/states/euclidean.hpp>
#include <mim_solvers/sqp.hpp>

using Data = std::shared_ptr<crocoddyl::ActionDataAbstract>;
using Vector = Eigen::Ref<const Eigen::VectorXd>;
using Base = std::shared_ptr<crocoddyl::ActionModelBase>;
using In = const double *;
using Out = double *;

// As peers.py generates them. They write only the entries that are not always zero.
struct Routines {
  void (*stage)(In x, In u, Out next, Out cost);
  void (*stage_derivatives)(In x, In u, Out Fx, Out Fu, Out Lx, Out Lu, Out Lxx, Out Lxu, Out Luu);
  void (*terminal)(In x, Out cost);
  void (*terminal_derivatives)(In x, Out Lx, Out Lxx);
};

struct Model : crocoddyl::ActionModelAbstract {
  Routines routines;

  Model(int nx, int nu, const Routines &routines)
      : crocoddyl::ActionModelAbstract(std::make_shared<crocoddyl::StateVector>(nx), nu),
        routines(routines) {}

  void calc(const Data &d, const Vector &x, const Vector &u) override {
    routines.stage(x.data(), u.data(), d->xnext.data(), &d->cost);
  }
  void calcDiff(const Data &d, const Vector &x, const Vector &u) override {
    routines.stage_derivatives(x.data(), u.data(), d->Fx.data(), d->Fu.data(), d->Lx.data(),
                               d->Lu.data(), d->Lxx.data(), d->Lxu.data(), d->Luu.data());
  }
  void calc(const Data &d, const Vector &x) override { routines.terminal(x.data(), &d->cost); }
  void calcDiff(const Data &d, const Vector &x) override {
    routines.terminal_derivatives(x.data(), d->Lx.data(), d->Lxx.data());
  }
  Base cloneAsDouble() const override { return std::make_shared<Model>(*this); }
  Base cloneAsFloat() const override { return nullptr; }
};

using Solver = crocoddyl::SolverAbstract;

extern "C" Solver *create(int sqp, int nx, int nu, int horizon, In start, const Routines *routines,
                          double tolerance) {
  std::shared_ptr<crocoddyl::ActionModelAbstract> model =
      std::make_shared<Model>(nx, nu, *routines);
  auto problem = std::make_shared<crocoddyl::ShootingProblem>(
      Eigen::Map<const Eigen::VectorXd>(start, nx), std::vector(horizon, model), model);
  problem->set_nthreads(1);
  if (sqp) {
    auto solver = new mim_solvers::SolverSQP(problem);
    solver->set_termination_tolerance(tolerance);
    return solver;
  }
  auto solver = new crocoddyl::SolverFDDP(problem);
  solver->set_th_stop(tolerance);
  return solver;
}

extern "C" void destroy(Solver *solver) { delete solver; }

static std::vector<Eigen::VectorXd> rows(In values, int count, int width) {
  std::vector<Eigen::VectorXd> rows;
  for (int k = 0; k < count; k++)
    rows.push_back(Eigen::Map<const Eigen::VectorXd>(values + k * width, width));
  return rows;
}

// The outcome is the cost, the iterations, and whether it converged.
extern "C" void solve(Solver *solver, In xs, In us, int max_iterations, Out outcome) {
  const auto &problem = solver->get_problem();
  const int n = problem->get_T(), nu = problem->get_runningModels()[0]->get_nu();
  try {
    outcome[2] = solver->solve(rows(xs, n + 1, problem->get_nx()), rows(us, n, nu), max_iterations);
  } catch (const std::exception &) {
    outcome[2] = 0;
  }
  outcome[0] = solver->get_cost();
  outcome[1] = solver->get_iter();
}
