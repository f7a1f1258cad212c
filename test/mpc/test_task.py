"""`Task` and `TaskController`, against answers that are known."""

import copy
import math
import pickle

import casadi as ca
import numpy as np
import pytest
from scipy.linalg import expm

from msddp_mpc.codegen import compiler
from msddp_mpc.mpc import Task, TaskController, Term

STEP_S, HORIZON = 0.1, 20
TERMS = [
    Term("goal", "residual", lambda k, at: k.place - at, 4.0, {"at": [1.0, -1.0]}, terminal=True),
    Term("effort", "residual", lambda k: k.push, 0.5),
    Term("wall", "inequality", lambda k, x: x - k.place[0], 0.0, {"x": 0.5}, terminal=True),
    Term("rail", "equality", lambda k, rate: k.place[1] - rate * k.time, 0.0, {"rate": 0.1}),
    Term("root", "residual", lambda k: ca.sqrt(k.place[0] + 5), 0.0),
    Term("drag", "residual", lambda k: ca.norm_2(k.speed), 0.0),
]


def puck(**changes):
    arguments = {
        "states": {"place": 2, "speed": 2},
        "controls": {"push": 2},
        "dynamics": lambda knot: [knot.speed, knot.push],
        "terms": TERMS,
        "horizon": HORIZON,
        "step_s": STEP_S,
    }
    return Task(**arguments | changes)


def bounded():
    return puck(bounds={"push": ([-1, -2], 1), "speed": (-np.inf, [0.4, np.inf])})


def drive(controller, seconds, state=(0, 0, 0, 0), start=0.0):
    """The states and the controls, at 200 Hz."""
    state, rows = np.array(state, float), []
    for time in start + np.arange(0, seconds, 0.005):
        push = controller.step(time, state)
        state = state + 0.005 * np.r_[state[2:] + 0.0025 * push, push]
        rows.append([*state, *push])
    return np.array(rows)


def riccati_gain():
    """Of the first knot, for the exact discretisation of one axis."""
    (a, b), q = np.hsplit(expm(STEP_S * np.eye(3, k=1))[:2], [2]), np.diag([4.0, 0])
    value = q
    for _ in range(HORIZON):
        gain = -np.linalg.solve(0.5 + b.T @ value @ b, b.T @ value @ a)
        value = q + a.T @ value @ (a + b @ gain)
    return gain[0]


def test_a_linear_task_gets_the_riccati_control_at_a_cycle_and_between_two():
    controller, gain = TaskController(puck()), riccati_gain()
    for state in ([0, 0, 0, 0], [0.3, 0.2, -0.5, 0.1]):  # the second is no new cycle
        errors = np.reshape(state, (2, 2)) - [[1, -1], [0, 0]]
        assert controller.step(0.0, state) == pytest.approx(gain @ errors, abs=1e-6)
    assert controller.plan.place[0] == pytest.approx([0, 0])


def test_the_plan_has_each_field_and_the_costs_that_the_terms_define():
    controller = TaskController(puck())
    assert controller.plan is None
    controller.step(7.0, [0, 0, 0.2, 0])
    plan = controller.plan
    assert plan.times == pytest.approx(7 + STEP_S * np.arange(HORIZON + 1))
    assert (plan.place.shape, plan.speed.shape, plan.push.shape) == ((21, 2), (21, 2), (20, 2))
    assert plan.costs == pytest.approx(
        dict.fromkeys([term.name for term in TERMS], 0)
        | {
            "goal": 2 * np.square(plan.place - [1, -1]).sum(),
            "effort": np.square(plan.push).sum() / 4,
        }
    )


@pytest.mark.parametrize("rate_hz", [5, 50])
def test_cycles_come_at_their_rate(rate_hz):
    controller, stamps = TaskController(puck(), {"mpc.rate_hz": rate_hz}), set()
    for time in np.arange(0, 2, 0.004):
        controller.step(time, np.zeros(4))
        stamps.add(controller.plan.times[0])
    assert len(stamps) == 2 * rate_hz


def test_bounds_hold_in_closed_loop():
    rows = drive(TaskController(bounded()), 8)
    assert rows[-1, :2] == pytest.approx([1, -1], abs=0.02)
    assert 0.37 < rows[:, 2].max() < 0.42
    assert (rows[:, 4:] >= [-1, -2]).all() and (rows[:, 4:] <= 1).all() and rows[:, 5].min() < -1.8


def test_terms_are_retuned_and_switched_with_no_compile(monkeypatch):
    controller = TaskController(puck())
    monkeypatch.setattr(compiler.Compiler, "find", lambda: pytest.fail("it loads a library"))
    controller.configure({"terms.wall.weight": 1, "terms": {"goal": {"at": np.array([2, 0])}}})
    rows = drive(controller, 6)
    assert rows[:, 0].max() < 0.52 and rows[-1, :2] == pytest.approx([0.5, 0], abs=0.02)
    controller.configure({"terms.wall.weight": 0, "terms.rail.weight": 1, "terms.rail.rate": 0.01})
    rows = drive(controller, 6, rows[-1, :4], start=6)
    assert rows[-1, :2] == pytest.approx([2, 0.12], abs=0.02)


@pytest.mark.parametrize(
    ("start", "text"),
    [
        ([0.8, 0, 0, 0], "term 'wall' is broken by 0.29"),
        ([-3, 0, 1, 0], "on speed is broken by 0.5"),
    ],
)
def test_a_constraint_that_cannot_hold_is_named_until_it_does(start, text):
    controller = TaskController(bounded(), {"terms.wall.weight": 1, "terms.goal.at": [0, 0]})
    controller.step(0.0, start)
    assert text in controller.warnings["constraints"]
    drive(controller, 3, start, start=0.005)
    assert controller.warnings == {}


def test_a_term_that_is_off_may_be_undefined_and_one_that_is_on_is_named(caplog):
    controller = TaskController(puck(), {"terms.drag.weight": 0.1})  # a norm of zero, at first
    assert drive(controller, 0.1, [-9, 0, 0, 0])[-1, 4] > 1 and controller.warnings == {}
    controller.configure({"terms.root.weight": 1})
    assert np.isfinite(drive(controller, 0.1, [-9, 0, 0, 0], start=0.1)).all()
    assert controller.plan is None and "'root' is not finite" in controller.warnings["solve"]
    assert caplog.text.count("'root' is not finite") == 1
    drive(controller, 0.1, start=0.2)
    assert controller.warnings == {}


@pytest.mark.parametrize("value", [math.nan, math.inf, 1e300])
def test_no_state_gives_a_control_out_of_bounds(value):
    controller = TaskController(bounded())
    for time, state in ((0, value), (0.1, 0), (0.11, value), (0.2, value), (value, 0), (-5, 0)):
        push = controller.step(time, [state, 0, 0, state])
        assert (push >= [-1, -2]).all() and (push <= 1).all()
    assert controller.warnings == {}


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))])
def test_a_copy_goes_on_as_its_original(clone):
    controller = TaskController(bounded(), {"terms.wall.weight": 1})
    state = drive(controller, 1.013)[-1, :4]
    controller.configure({"terms.goal.at": [2, 2], "solver.max_iterations": 3})
    state = drive(controller, 0.108, state, 1.015)[-1, :4]
    twin = clone(controller)
    assert np.array_equal(drive(twin, 1, state, 1.125), drive(controller, 1, state, 1.125))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"terms.goal.at": [1, 2, 3]}, r"terms.goal.at is .*should be 2 number"),
        ({"terms.goal.at": [1, math.nan]}, "terms.goal.at is .*finite"),
        ({"terms.goal.at": "far"}, "terms.goal.at is 'far'"),
        ({"terms.goal.weight": -1}, "terms.goal.weight is -1.*0 or more"),
        ({"terms.goal.weight": True}, "terms.goal.weight is True"),
        ({"terms.gaol.weight": 1}, "terms.gaol is none of your terms; did you mean 'goal'"),
        ({"terms.goal.att": 1}, "terms.goal.att'; did you mean 'at'"),
        ({"terms.goal": 1}, "should be terms.NAME.weight"),
        ({"weights.height": 1}, "unknown key"),
        ({"solver.segments": 21}, "at most the horizon"),
        ({3: 1}, "unknown key '3'"),
    ],
)
def test_a_wrong_change_is_named_and_none_is_made(changes, message):
    controller = TaskController(puck())
    with pytest.raises(ValueError, match=message):
        controller.configure({"terms.effort.weight": 9, "mpc.rate_hz": 1} | changes)
    assert np.array_equal(drive(controller, 0.1), drive(TaskController(puck()), 0.1))


def test_a_config_file_serves(tmp_path):
    (tmp_path / "c.yaml").write_text("variant: ms_ilqr\nterms:\n  goal: {at: [0, 1e-1]}\n")
    rows = drive(TaskController(puck(), tmp_path / "c.yaml"), 6)
    assert rows[-1, :2] == pytest.approx([0, 0.1], abs=0.005)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"states": {}}, "states is {}"),
        ({"states": {"time": 4}}, "'time', which is taken"),
        ({"controls": {"place": 2}}, "'place', which is taken"),
        ({"controls": {"push": 0}}, "the size of push must .* not 0"),
        ({"horizon": 2.5}, "horizon must .* not 2.5"),
        ({"step_s": math.nan}, "step_s is nan"),
        ({"dynamics": lambda k: k.speed}, "dynamics returns 2 rates: should be 4"),
        ({"dynamics": lambda k: [k.sped, k.push]}, "dynamics: .*did you mean 'speed'"),
        ({"dynamics": lambda k: [k.push, math.nan, 0]}, "dynamics is not finite"),
        ({"bounds": {"psuh": (0, 1)}}, "did you mean 'push'"),
        ({"bounds": {"push": (1, 0)}}, "bounds of push needs lower <= upper"),
        ({"bounds": {"push": ([1, 2, 3], 4)}}, "bounds of push must have two"),
        ({"fallback": lambda k, held: k.place[0]}, "fallback returns 1 values: should be 2"),
        ({"outputs": {"place": lambda k: k.speed}}, "'place', which is taken"),
        ({"start": {"place": [1, 2, 3]}}, "start.place has shape"),
        ({"config": {"mpc.rate": 1}}, "did you mean 'mpc.rate_hz'"),
        ({"integrator": "irk"}, "'irk': should be one of"),
        ({"terms": []}, "at least one Term"),
    ],
)
def test_a_wrong_task_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        puck(**changes)


def test_a_state_of_the_wrong_size_is_refused():
    with pytest.raises(ValueError, match="state has 3 values: should be 4"):
        TaskController(puck()).step(0, [1, 2, 3])


def test_outputs_reach_the_terms_and_the_plan_and_the_last_knot_has_its_weight():
    tip = Term("tip", "residual", lambda k: k.tip - 2, terminal=True)
    outputs = {"tip": lambda k: k.place[0] + k.place[1]}
    controller = TaskController(puck(outputs=outputs, terms=[tip, TERMS[1]], terminal_weight=50))
    controller.step(0.0, np.zeros(4))
    plan = controller.plan
    squares = (plan.place.sum(axis=1) - 2) ** 2 / 2
    assert plan.tip[:, 0] == pytest.approx(plan.place.sum(axis=1))
    assert plan.costs["tip"] == pytest.approx(squares[:-1].sum() + 50 * squares[-1])


def test_with_no_state_the_fallback_acts_on_a_prediction():
    def spring(knot, held):
        return 25 * (held.place - knot.place) - 10 * knot.speed

    controller = TaskController(puck(fallback=spring))
    state = drive(controller, 0.5)[-1, :4]
    for time in np.arange(0.5, 4, 0.005):
        push = controller.step(time, [math.nan] * 4)
        state = state + 0.005 * np.r_[state[2:] + 0.0025 * push, push]
    assert np.abs(state[2:]).max() < 1e-3 and 0.2 < state[0] < 0.5
    assert set(controller.warnings) == {"state", "fallback"}
