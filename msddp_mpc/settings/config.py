"""Every parameter, with its default, range and description.

Values are stated for a robot of Mini Cheetah's size. `Scale` adapts them to any other,
except where a description says "not scaled".
"""

from typing import Any, Literal

from pydantic import Field, field_validator

from msddp_mpc.basics import Strict
from msddp_mpc.settings.solver_options import Options, number
from msddp_mpc.settings.terms import TermSources, TermValues

_MPC_SOLVER = {
    "precision": "single",
    "max_iterations": 2,
    "min_step_size": 0.03,
    "barrier_weight": 0.02,
    "barrier_delta": 0.01,
    "equality_penalty": 1000.0,
}

# Defaults that differ from those below. Second order would take a whole-body cycle past its period.
MODEL_DEFAULTS: dict[str, dict[str, Any]] = {
    "hkd": {},
    "whole_body": {"solver.order": 1, "solver.rollout": "hybrid", "mpc.rate_hz": 100.0},
}


def _read_only(default: Any, description: str) -> Any:
    return Field(default, description=description, json_schema_extra={"read_only": True})


def _weight(default: float, description: str, low: float = 0.0) -> Any:
    return number(default, low, 1e5, f"Weight on {description}")


class MpcConfig(Strict):
    model: Literal["hkd", "whole_body"] = _read_only(
        "hkd", "hkd: one rigid body, and forces. whole_body: every link, and joint torques"
    )
    terms: TermSources = _read_only(
        (), "Your own costs and constraints, each as module:NAME or file.py:NAME"
    )
    grid: Literal["graded", "uniform"] = Field(
        default="graded",
        description="graded: 31 steps, of up to 30 ms late in the horizon. uniform: 50 of 10 ms, "
        "which a barrel roll and a solver with fewer segments always take",
    )
    rate_hz: float = number(50.0, 20.0, 250.0, "MPC cycles a second")
    friction: float = number(0.5, 0.1, 1.5, "Friction coefficient that plans stay within")
    height_ratio: float = number(1.0, 0.6, 1.2, "Trunk height over the robot's standing height")
    adaptation_per_s: float = number(
        1.0, 0.0, 10.0, "How fast payload and other steady model errors are learnt; 0 never"
    )
    uses_ground_points: bool = Field(
        default=True, description="Map the ground from its points; false forgets the map"
    )
    highest_step_m: float = number(
        0.2, 0.02, 0.25, "Highest step that is walked up or down; the robot stops before others"
    )
    widest_gap_m: float = number(0.2, 0.02, 0.25, "Widest gap that is walked over")
    headroom_m: float = number(
        0.22, 0.05, 0.6, "Over the trunk's origin; the robot walks under anything higher"
    )
    missing_points_are_holes: bool = Field(
        default=True, description="Stop where the ground gives no echo; false for a shiny floor"
    )


class Weights(Strict):
    """The built-in costs' weights. Each multiplies half a squared error at every knot."""

    roll: float = _weight(200.0, "roll error (rad)")
    pitch: float = _weight(45.0, "pitch error (rad)")
    yaw: float = _weight(40.0, "yaw error (rad)")
    position: float = _weight(150.0, "horizontal position error (m)")
    height: float = _weight(1200.0, "height error (m)")
    roll_rate: float = _weight(0.4, "roll rate error (rad/s)")
    pitch_rate: float = _weight(0.3, "pitch rate error (rad/s)")
    yaw_rate: float = _weight(0.6, "yaw rate error (rad/s)")
    velocity: float = _weight(4.0, "horizontal velocity error (m/s)")
    vertical_velocity: float = _weight(4.0, "vertical velocity error (m/s)")
    foothold: float = _weight(1000.0, "a foothold's distance from its usual place (m)", 1e-3)
    force: float = _weight(2.0, "a foot's force error (in robot weights)", 1e-3)
    swing_angle: float = _weight(0.3, "a swing joint's distance from the standing pose (rad)")
    swing_speed: float = _weight(1e-3, "a swing joint's speed (rad/s)", 1e-6)
    swing_foot: float = _weight(3000.0, "a swing foot's distance from its path (m), in whole_body")
    swing_effort: float = _weight(
        4e-6, "a swing joint's torque over its inertia (rad/s^2), in whole_body", 1e-9
    )
    crossing: float = _weight(600.0, "a planted foot's distance under the trunk (legs), in hkd")
    strain: float = _weight(300.0, "a planted leg's kneeling or overstretching (thighs), in hkd")
    abduction: float = _weight(
        40.0, "a swing leg's sideways joint speed, in multiples of swing_speed, in hkd"
    )
    terminal: float = number(10.0, 0.0, 1e3, "How many knots the last state's error counts for")


class GaitConfig(Strict):
    name: str = Field(
        default="auto", max_length=64, description="The gait, built in or from gait.file"
    )
    file: str = Field(default="", max_length=4096, description="YAML file of your own gaits")


class CommandConfig(Strict):
    max_forward_m_s: float = number(4.0, 0.0, 10.0, "Fastest forward command, not scaled")
    max_backward_m_s: float = number(1.5, 0.0, 10.0, "Fastest backward command, not scaled")
    max_sideways_m_s: float = number(1.0, 0.0, 10.0, "Fastest sideways command, not scaled")
    max_yaw_rate_rad_s: float = number(3.0, 0.0, 10.0, "Fastest turning command, not scaled")
    acceleration_m_s2: float = number(1.5, 0.1, 10.0, "Ramp of the velocity command")
    yaw_acceleration_rad_s2: float = number(
        4.0, 0.1, 30.0, "Ramp of the turning command, not scaled"
    )
    max_centripetal_m_s2: float = number(
        4.0, 0.1, 10.0, "Largest speed times yaw rate; past it the robot slows down"
    )
    max_flight_s: float = number(0.6, 0.1, 1.0, "Longest jump that is accepted")
    timeout_s: float = number(
        0.5, 0.0, 60.0, "Silence on cmd_vel after which the robot stops, not scaled; 0 never"
    )


class LowLevelConfig(Strict):
    feedback_scale: float = number(1.0, 0.0, 2.0, "Factor on the policy's gains; 0 is off")
    swing_frequency_rad_s: float = number(
        70.0, 5.0, 200.0, "Natural frequency of a swing foot's tracking, not scaled"
    )
    foot_damping_per_s: float = number(
        100.0, 0.0, 300.0, "Damping of a foot's velocity error, per unit mass, not scaled"
    )
    contact_load: float = number(
        0.12, 0.01, 1.0, "Force, in robot weights, above which a foot counts as landed"
    )
    stand_up_s: float = number(1.5, 0.5, 10.0, "Time to stand up or lie down, not scaled")
    motor_loop: bool = _read_only(
        False, "Give the motors targets and gains for a PD loop of their own"
    )
    delay_s: float = number(
        0.0, 0.0, 0.04, "From a sample to its torque, to predict across, not scaled; 0 learns it"
    )
    learns_joints: bool = Field(
        default=True, description="Learn the joints' inertia and friction from each swing"
    )


class EstimatorConfig(Strict):
    source: Literal["sensors", "odom"] = _read_only(
        "sensors", "sensors: estimate odom from IMU and legs. odom: use yours, or the true state"
    )
    acceleration_noise_m_s2: float = number(
        1.0, 1e-3, 100.0, "Standard deviation of one accelerometer sample's error"
    )
    leg_velocity_noise_m_s: float = number(
        0.15, 1e-3, 10.0, "Standard deviation of the velocity that one planted leg measures"
    )
    orientation_filter_s: float = number(
        0.05, 0.0, 5.0, "Time over which the gyro smooths the IMU's orientation; 0 is off"
    )


class SafetyConfig(Strict):
    fall_tilt_deg: float = number(60.0, 20.0, 90.0, "Tilt of the trunk that counts as a fall")
    sensor_timeout_s: float = number(
        0.05, 0.01, 1.0, "Age at which a state estimate or joint sample is too old, not scaled"
    )
    torque_ratio: float = number(1.0, 0.05, 1.0, "Part of the robot's torque limits to use")


class Config(Strict):
    """All parameters of the three nodes."""

    solver: Options = Options.model_validate(_MPC_SOLVER)
    mpc: MpcConfig = MpcConfig()
    weights: Weights = Weights()
    gait: GaitConfig = GaitConfig()
    command: CommandConfig = CommandConfig()
    low_level: LowLevelConfig = LowLevelConfig()
    estimator: EstimatorConfig = EstimatorConfig()
    safety: SafetyConfig = SafetyConfig()
    terms: TermValues = {}  # noqa: RUF012

    @field_validator("solver", mode="before")
    @classmethod
    def _start_from_mpc_defaults(cls, given: Any) -> Any:
        return {**_MPC_SOLVER, **given} if isinstance(given, dict) else given


class TaskMpcConfig(Strict):
    rate_hz: float = number(50.0, 0.001, 10_000.0, "MPC cycles a second")


class TaskLowLevelConfig(Strict):
    policy_timeout_s: float = number(
        0.0, 0.0, 1e6, "Age of a policy at which the task's fallback takes over; 0 is its end"
    )
    state_timeout_s: float = number(
        0.05, 0.01, 1e6, "Silence of the state at which the fallback takes over, on a prediction"
    )


class TaskConfig(Strict):
    """All parameters of a `TaskController`."""

    solver: Options = Options(max_iterations=2)
    mpc: TaskMpcConfig = TaskMpcConfig()
    low_level: TaskLowLevelConfig = TaskLowLevelConfig()
    terms: TermValues = {}  # noqa: RUF012
