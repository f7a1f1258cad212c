"""Multiple-shooting DDP for problems written in CasADi. See docs/solver.md."""

from msddp_mpc.settings.solver_options import Options
from msddp_mpc.solver.integrators import discretize
from msddp_mpc.solver.problem import Problem
from msddp_mpc.solver.receding import RecedingSolver
from msddp_mpc.solver.result import Result
from msddp_mpc.solver.solver import Solver

__all__ = ["Options", "Problem", "RecedingSolver", "Result", "Solver", "discretize"]
