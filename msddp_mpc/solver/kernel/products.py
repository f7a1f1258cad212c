"""C source for the work with a stage's sparse Jacobian and Hessian.

Each non-zero gets a statement of its own. Where they lie side by side in memory, as in a dense
block, they share a loop, so that the code of a large problem still fits the instruction cache.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import casadi as ca

from msddp_mpc.codegen.emit import literal
from msddp_mpc.solver.kernel.model import Model, stride

_SHORTEST_LOOP = 5
_PART_LENGTH = 300  # statements; the time to compile grows faster than a function's length
# Columns of vectors that are done at once. With short vectors, two share each factor's load.
SPAN_C = "#define SPAN (LANES < 8 && STRIDE >= 2 * LANES ? 2 : 1)\n"
# Rows summed at once, by span: enough to keep the multipliers busy, few enough for the registers.
_GROUPS = {1: 8, 2: 6}
_MACROS = """
#if SPAN == 2
#define SECOND(statement) statement
#else
#define SECOND(statement)
#endif
#define STEP (STRIDE / LANES)
#define ROW(i) a = LOAD_ONCE(in[i * STEP]); SECOND(b = LOAD_ONCE(in[i * STEP + 1]);)
#define START(j, factor) vec a##j = factor * a; SECOND(vec b##j = factor * b;)
#define ADD(j, factor) a##j += factor * a; SECOND(b##j += factor * b;)
#define PUT(j) out[j * STEP] = a##j; SECOND(out[j * STEP + 1] = b##j;)
#define CLEAR(j) out[j * STEP] = (vec){0}; SECOND(out[j * STEP + 1] = (vec){0};)
"""
_QUADS = """
typedef double quad __attribute__((vector_size(32), may_alias, aligned(8)));
#define QUAD(entry) (*(quad *)&(entry))
"""


class _Entry(NamedTuple):
    """A non-zero, which is at `array[row + shift]`. Those of a run differ only in their row."""

    row: int
    column: int
    array: str
    shift: int
    is_one: bool


def pull_back_source(model: Model) -> str:
    """The product with the transposed Jacobian: one multiply-add for each of its non-zeros."""
    entries, constants = _located(model.jacobian, model.record)
    entries = [e._replace(column=e.column + (e.column >= model.nx)) for e in entries]
    columns = [j for j in range(model.nx + 1 + model.nu) if j != model.nx]
    lines = [
        SPAN_C + _MACROS + constants.replace("constants", "jacobian_constants"),
        "void pull_back(const real *restrict record, const vec *restrict in,",
        "               vec *restrict out, int first, int end) {",
        "const real *restrict constants = jacobian_constants;",
    ]
    for span, size in _GROUPS.items():
        groups = (columns[at : at + size] for at in range(0, len(columns), size))
        sums = (_sums(group, [e for e in entries if e.column in group]) for group in groups)
        lines += [f"#if SPAN == {span}", *sums, "#endif"]
    return "\n".join([*lines, "}"])


def hessian_source(model: Model) -> str:
    """Adds the stage's Hessian and gradient to the sweep's matrix."""
    entries, constants = _located(model.sweep_matrix, model.record)
    statements = [
        f"add_row(q + {row}, {first.array} + {row + first.shift}, {count});"
        if count > 1
        else f"q[{row}] += {first.array}[{row + first.shift}];"
        for row, count, (first,) in _runs(entries)
    ]
    arguments = {"record": "const real", "q": "real"}
    return f"static const {constants}\n{_function('add_stage_hessian', arguments, statements)}"


def product_sources(model: Model) -> list[str]:
    """The linear roll-out's y += M z, with the Jacobian and with the Hessian's triangle."""
    width, nx = stride(model.nx, model.nu), model.nx
    jacobian, constants = _located(model.jacobian, model.record)
    jacobian = [e._replace(column=e.column + (e.column >= nx)) for e in jacobian]
    triangle, others = _located(ca.reshape(model.sweep_matrix, width, width), model.record)
    triangle = [e for e in triangle if nx not in (e.row, e.column)]
    return [
        _product("add_jacobian_product", jacobian, constants),
        _product("add_triangle_product", triangle, others),
    ]


def _product(name: str, entries: list[_Entry], constants: str) -> str:
    statements = []
    for _, group in groupby(entries, lambda entry: entry.column // _GROUPS[1]):
        for first, count, row in _runs(list(group)):
            whole = first + count // 4 * 4
            if whole > first:
                terms = " + ".join(f"QUAD({e.array}[i + {e.shift}]) * z[{e.column}]" for e in row)
                statements += [
                    f"for (long i = {first}; i < {whole}; i += 4) QUAD(y[i]) += {terms};"
                ]
            for i in range(whole, first + count):
                terms = " + ".join(f"{e.array}[{i + e.shift}] * z[{e.column}]" for e in row)
                statements.append(f"y[{i}] += {terms};")
    arguments = {"record": "const double", "z": "const double", "y": "double"}
    return f"{_QUADS}static const {constants}\n{_function(name, arguments, statements)}"


def _function(name: str, arrays: dict[str, str], statements: list[str]) -> str:
    """A C function in short parts. `arrays` gives each argument's type."""
    arguments = ", ".join(f"{kind} *restrict {array}" for array, kind in arrays.items())
    lines, calls = [], []
    for at in range(0, len(statements), _PART_LENGTH):
        body = "\n".join(statements[at : at + _PART_LENGTH])
        lines.append(f"static __attribute__((noinline)) void part{at}({arguments}) {{\n{body}\n}}")
        calls.append(f"part{at}({', '.join(arrays)});")
    return "\n".join([*lines, f"void {name}({arguments}) {{", *calls, "}"])


def _located(matrix: ca.SX, record: ca.SX) -> tuple[list[_Entry], str]:
    """A matrix's non-zeros, and the declaration of those that are constant, column by column."""
    indices = {entry.element_hash(): i for i, entry in enumerate(record.nonzeros())}
    entries, constants = [], list[str]()
    for row, column, value in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
        array, index = "record", indices.get(value.element_hash())
        if index is None:
            array, index = "constants", len(constants)
            constants.append(literal(float(value)))
        entries.append(_Entry(row, column, array, index - row, value.is_one()))
    return entries, f"real constants[] = {{{', '.join([*constants, '0'])}}};"


def _runs(entries: Sequence[_Entry]) -> Iterator[tuple[int, int, list[_Entry]]]:
    """Rows that follow on from each other in memory: the first, their count, and its entries."""
    rows = [list(row) for _, row in groupby(sorted(entries), lambda entry: entry.row)]

    def layout(numbered: tuple[int, list[_Entry]]) -> object:
        number, row = numbered
        return row[0].row - number, [(e.column, e.array, e.shift) for e in row]

    for _, run in groupby(enumerate(rows), layout):
        (_, first), *rest = run
        yield first[0].row, 1 + len(rest), first


def _sums(columns: list[int], entries: list[_Entry]) -> str:
    """C code for some rows of the product, interleaved so that each input is loaded once."""
    lines = [f"if (first <= {columns[-1]} && end > {columns[0]}) {{ vec a, b;"]
    started: set[int] = set()
    ones = {(e.row, e.column) for e in entries if e.is_one}
    for first, count, row in _runs(entries):
        for i in range(first, first + (1 if count >= _SHORTEST_LOOP else count)):
            lines.append(f"ROW({i})")
            for e in row:
                factor = "1" if (i, e.column) in ones else f"{e.array}[{i + e.shift}]"
                lines.append(f"{'ADD' if e.column in started else 'START'}({e.column}, {factor})")
                started.add(e.column)
        if count >= _SHORTEST_LOOP:
            lines.append(f"for (long i = {first + 1}; i < {first + count}; i++) {{ ROW(i)")
            lines += [*(f"ADD({e.column}, {e.array}[i + {e.shift}])" for e in row), "}"]
    lines += [f"{'PUT' if j in started else 'CLEAR'}({j})" for j in columns]
    return "\n".join([*lines, "}"])
