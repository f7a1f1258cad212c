"""The solver's options: one schema for Python, YAML and ROS parameters."""

from typing import Any, Literal

from pydantic import Field

from msddp_mpc.basics import Strict

MAX_HORIZON = 1_000_000


def number(default: float, low: float, high: float, description: str) -> Any:
    return Field(default, ge=low, le=high, description=description)


def _positive(default: float, high: float, description: str) -> Any:
    return Field(default, gt=0, le=high, description=description)


class Options(Strict):
    """How to solve. The defaults are MS-DDP. Changing an option never recompiles the kernel."""

    order: Literal[1, 2] = Field(
        default=2, description="Order of the dynamics in the backward sweep: 1 is iLQR, 2 is DDP."
    )
    segments: int = number(
        0,
        0,
        MAX_HORIZON,
        "Shooting segments, up to the horizon. 1 is single shooting; 0 stands for the "
        "horizon, which makes every state a shooting state.",
    )
    rollout: Literal["nonlinear", "hybrid", "linear"] = Field(
        default="nonlinear",
        description="How a step moves the states: all by the dynamics, shooting states by the "
        "linearised dynamics, or all by the linearised dynamics (needs a segment for each knot).",
    )
    merit: Literal["adaptive", "constant", "cost"] = Field(
        default="adaptive",
        description="What the line search lowers: the cost plus the defects at an adaptive or a "
        "constant weight, or the cost alone.",
    )
    merit_weight: float = _positive(
        10.0, 1e12, "Weight of the defects in the constant merit; its least in the adaptive one."
    )
    merit_norm: Literal["l1", "l2", "linf"] = Field(
        default="l2", description="Norm of the defects in the merit function."
    )
    expected_change: Literal["exact", "approximate", "simple"] = Field(
        default="exact",
        description="What a step is held to: the exact quadratic model, FiLQR's approximate "
        "model, or any decrease, as in GN-iLQR.",
    )
    defect_penalty: float = number(
        0.0, 0, 1e12, "Weight that holds back the end of each segment in the sweep; 0 is off."
    )
    precision: Literal["double", "single"] = Field(
        default="double",
        description="Of the backward sweep, where constraints are soft or absent. A solve goes on "
        "in double once single loses too many digits, or finds no step.",
    )
    max_iterations: int = number(500, 1, 1_000_000, "Most iterations in one solve.")
    time_limit_s: float = number(
        0.0,
        0,
        1e9,
        "A solve returns its best iterate rather than run longer, but makes at least one "
        "iteration. 0 is no limit; with one, results depend on the computer's speed.",
    )
    min_step_size: float = number(
        1e-3, 1e-12, 1, "The line search halves the step down to this, then regularises instead."
    )
    cost_tolerance: float = number(
        1e-8, 0, 1, "Converged needs a full step's relative change of cost below this."
    )
    defect_tolerance: float = number(
        1e-3, 0, 1e6, "Converged needs the defects' 2-norm below this."
    )
    constraint_tolerance: float = _positive(
        1e-6, 1e6, "Converged needs each constraint met within this. The quadruped's are soft."
    )
    barrier_weight: float = _positive(
        0.1, 1e9, "Weight of the relaxed barrier on each inequality, where constraints are soft."
    )
    barrier_delta: float = number(0.1, 1e-9, 1e6, "Margin below which that barrier is quadratic.")
    equality_penalty: float = _positive(
        50.0,
        1e12,
        "Weight on each equality in the augmented Lagrangian, where constraints are soft.",
    )
