"""The problems by name."""

from functools import cache

from msddp_mpc.problems import acrobot, iiwa, quadrotor
from msddp_mpc.problems.benchmark import Benchmark

_BUILDERS = {"acrobot": acrobot.build, "quadrotor": quadrotor.build, "iiwa": iiwa.build}
PROBLEMS = tuple(_BUILDERS)


@cache
def load_problem(name: str) -> Benchmark:
    """One of PROBLEMS."""
    return _BUILDERS[name]()
