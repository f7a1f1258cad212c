import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from msddp_mpc.codegen.native import CompiledFunction, Scan


def test_a_matrix_has_a_row_for_each_column_and_names_stay_text():
    x, name = ca.SX.sym("x", 2), "y */ z"
    doubling = ca.Function("doubling", [x], [2 * x], ["x"], [name])
    function, rows = CompiledFunction(doubling.mapaccum(3)), np.zeros((3, 2))
    function.bind(name, rows)
    function.inputs["x"][:] = 1, 3
    function()
    assert rows.tolist() == [[2, 6], [4, 12], [8, 24]]
    with pytest.raises(ValueError, match="C-contiguous"):
        function.bind(name, rows.T)


@pytest.mark.parametrize("count", [3, 17])
def test_a_scan_matches_a_loop_and_writes_only_its_own_rows(count):
    state, gain, row = ca.SX.sym("state", 2), ca.SX.sym("gain"), ca.SX.sym("row", 11)
    outputs = [ca.sin(state) + gain * row[:2], ca.fmax(row, state[0]), ca.sumsqr(state) * gain]
    names = (["state", "gain", "row"], ["next", "wide", "narrow"])
    step = ca.Function("step", [state, gain, row], outputs, *names)
    scan, guarded = CompiledFunction(Scan(step, count, ("gain",))), np.full((count + 1, 11), 7.0)
    scan.bind("wide", guarded[:count])
    for array in scan.inputs.values():
        array[:] = np.random.default_rng(array.size).normal(size=array.shape)
    scan()
    carried = scan.inputs["state"]
    for k in range(count):
        carried, wide, narrow = step(carried, scan.inputs["gain"], scan.inputs["row"][k])
        assert_allclose(guarded[k], wide.full().ravel())
        assert_allclose(scan.outputs["narrow"][k], float(narrow))
    assert (guarded[count] == 7).all()
