"""The solver's options: one schema for Python, YAML and ROS parameters."""

from typing import Literal

from pydantic import Field

from msddp_mpc.basics import Strict

MAX_HORIZON = 1_000_000


class Options(Strict):
    """How to solve. The defaults are MS-DDP. Changing an option never recompiles the kernel."""

    order: Literal[1, 2] = Field(
        default=2, description="Order of the dynamics in the backward sweep: 1 is iLQR, 2 is DDP."
    )
    segments: int = Field(
        default=0,
        ge=0,
        le=MAX_HORIZON,
        description="Shooting segments, up to the horizon. 1 is single shooting; 0 stands for the "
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
    merit_weight: float = Field(
        default=10.0,
        gt=0,
        le=1e12,
        description="Weight of the defects in the constant merit; its least in the adaptive one.",
    )
    merit_norm: Literal["l1", "l2", "linf"] = Field(
        default="l2", description="Norm of the defects in the merit function."
    )
    expected_change: Literal["exact", "approximate", "simple"] = Field(
        default="exact",
        description="What a step is held to: the exact quadratic model, FiLQR's approximate "
        "model, or any decrease, as in GN-iLQR.",
    )
    defect_penalty: float = Field(
        default=0.0,
        ge=0,
        le=1e12,
        description="Weight that holds back the end of each segment in the sweep; 0 is off.",
    )
    max_iterations: int = Field(
        default=500, ge=1, le=1_000_000, description="Most iterations in one solve."
    )
    min_step_size: float = Field(
        default=1e-3,
        ge=1e-12,
        le=1,
        description="The line search halves the step down to this, then regularises instead.",
    )
    cost_tolerance: float = Field(
        default=1e-8,
        ge=0,
        le=1,
        description="Converged needs a full step's relative change of cost below this.",
    )
    defect_tolerance: float = Field(
        default=1e-3, ge=0, le=1e6, description="Converged needs the defects' 2-norm below this."
    )
    constraint_tolerance: float = Field(
        default=1e-6,
        gt=0,
        le=1e6,
        description="Converged needs each constraint met within this. The MPC's are soft.",
    )
    barrier_weight: float = Field(
        default=0.1,
        gt=0,
        le=1e9,
        description="Weight of the relaxed barrier on each inequality: fixed in the MPC, and "
        "otherwise the first.",
    )
    barrier_delta: float = Field(
        default=0.1,
        ge=1e-9,
        le=1e6,
        description="Margin below which the barrier is quadratic: fixed in the MPC, and otherwise "
        "the first.",
    )
    equality_penalty: float = Field(
        default=50.0,
        gt=0,
        le=1e12,
        description="Quadratic weight on each equality in the augmented Lagrangian: fixed in the "
        "MPC, and otherwise the first.",
    )
