"""Terms that are wrong, and where `mpc.terms` finds them."""

import math

import casadi as ca
import numpy as np
import pytest

from msddp_mpc.control import Controller, InputError
from msddp_mpc.mpc import Term
from msddp_mpc.mpc.terms import import_terms
from msddp_mpc.mpc.tracing import trace
from msddp_mpc.settings.sources import load_config

SOURCE = """
from msddp_mpc.mpc import Term
low = Term("low", "residual", lambda knot: knot.position_world[2])
both = [low, Term("level", "equality", lambda knot: knot.rpy[0])]
text = "low"
"""


def height(knot):
    return knot.position_world[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("cost", height), "kind is 'cost'"),
        (("residual", 3), "function is 3"),
        (("residual", height, math.inf), "weight is inf"),
        (("residual", height, -1), "0 or more"),
        (("residual", height, [1, 2]), "should be 1 number"),
        (("residual", height, 1, [1]), "inputs is"),
        (("residual", height, 1, {"weight": 1}), "taken"),
        (("residual", height, 1, {"a.b": 1}), "letters, digits"),
        (("residual", height, 1, {"at": [0, math.nan]}), r"mine.at is \[0, nan\].*finite"),
        (("residual", height, 1, {"at": 1}), "unexpected keyword argument 'at'"),
        (("residual", height, 1, None, "yes"), "terminal is 'yes'"),
        (("residual", lambda k: k.position), "no field 'position'; did you mean 'position_world'"),
        (("residual", lambda k: 1 if k.rpy[0] > 0 else 0), "use ca.if_else"),
        (("residual", lambda k: max(k.rpy[0], 0)), "use ca.if_else"),
        (("residual", lambda k: k.feet_world[4]), "out of range"),
        (("residual", lambda k, at: k.rpy - at, 1, {"at": [1, 2]}), "mismatch"),
        (("residual", lambda k: None), "returns None"),
        (("residual", lambda k: []), "returns 0 values"),
        (("residual", lambda k: ca.repmat(k.rpy, 400)), "returns 1200 values"),
        (("residual", lambda k: ca.MX.sym("x")), "should be CasADi SX"),
        (("residual", lambda k: k.rpy[0] - ca.SX.sym("loose")), "loose"),
        (("inequality", lambda k: height(k) >= 0.2), "returns a comparison"),
        (("residual", lambda k: math.sin(height(k))), "not finite"),
        (("residual", lambda k: ca.sqrt(-1 - height(k) ** 2)), "not finite"),
        (("residual", lambda k, unit: height(k) / unit, 1, {"unit": 0}), "not finite"),
        (("residual", lambda k: k.forces_world[0], 1, None, True), "depends on the controls"),
    ],
)
def test_a_wrong_term_is_named(cheetah, arguments, message):
    with pytest.raises(InputError, match=message) as caught:
        Controller(cheetah, terms=[Term("mine", *arguments)])
    assert "mine" in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize("names", [["mine", "mine"], ["trunk_height"], ["friction_cone"]])
def test_a_name_that_is_taken_is_refused(cheetah, names):
    with pytest.raises(InputError, match=f"'{names[0]}', which is taken"):
        Controller(cheetah, terms=[Term(name, "residual", height) for name in names])


@pytest.mark.parametrize("name", ["", "a.b", "1st", "pöle", "x" * 65, None])
def test_a_name_must_suit_a_ros_parameter(name):
    with pytest.raises(InputError, match="letters, digits and underscores"):
        Term(name, "residual", height)


def test_a_matrix_input_keeps_its_shape_and_is_given_row_by_row():
    points = np.arange(6.0).reshape(3, 2)
    traced = trace("t", lambda k, points: points @ k.xy, {"xy": (2,)}, {"points": points})
    assert traced([1, 10], points.ravel()).full().ravel() == pytest.approx(points @ [1, 10])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_terms_come_from_a_file_beside_the_config_or_from_a_module(tmp_path, monkeypatch, encoding):
    (tmp_path / "my terms.py").write_text(SOURCE, encoding, newline="\r\n")
    (tmp_path / "module_of_terms.py").write_text(SOURCE)
    (tmp_path / "c.yaml").write_text("mpc:\n  terms: ['my terms.py:both', module_of_terms:low]")
    monkeypatch.syspath_prepend(tmp_path)
    sources = load_config(config_file=tmp_path / "c.yaml").mpc.terms
    assert [term.name for term in import_terms(sources)] == ["low", "level", "low"]
    assert load_config(sets=["mpc.terms=a.py:b"]).mpc.terms == ("a.py:b",)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("t.py", "should be module:NAME or file.py:NAME"),
        ("t.py:lwo", "did you mean 'low'"),
        ("t.py:text", "should be a Term or a list"),
        ("absent.py:low", "No such file"),
        ("no_such_module:low", "No module named"),
        ("broken.py:low", "SyntaxError"),
        ("exits.py:low", "SystemExit"),
    ],
)
def test_a_wrong_source_is_named(tmp_path, monkeypatch, source, message):
    for name, text in {"t": SOURCE, "broken": "def", "exits": "raise SystemExit(0)"}.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=f"mpc.terms has '{source}': .*{message}"):
        import_terms([source])
