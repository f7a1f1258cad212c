"""C source for a model's routines, on doubles or on vectors of knots.

CasADi's own generator knows only doubles. No name or text of the user's reaches this source.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import casadi as ca

from msddp_mpc.errors import InputError
from msddp_mpc.solver.model import Model, Routine, stride

_ARITHMETIC = {
    ca.OP_ASSIGN: "{0}",
    ca.OP_LIFT: "{0}",
    ca.OP_PRINTME: "{0}",
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    ca.OP_DIV: "{0} / {1}",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "2 * {0}",
    ca.OP_INV: "1 / {0}",
    ca.OP_LT: "CHOOSE({0} < {1}, NUMBER(1), NUMBER(0))",
    ca.OP_LE: "CHOOSE({0} <= {1}, NUMBER(1), NUMBER(0))",
    ca.OP_EQ: "CHOOSE({0} == {1}, NUMBER(1), NUMBER(0))",
    ca.OP_NE: "CHOOSE({0} != {1}, NUMBER(1), NUMBER(0))",
    ca.OP_NOT: "CHOOSE({0} == 0, NUMBER(1), NUMBER(0))",
    ca.OP_AND: "CHOOSE(({0} != 0) & ({1} != 0), NUMBER(1), NUMBER(0))",
    ca.OP_OR: "CHOOSE(({0} != 0) | ({1} != 0), NUMBER(1), NUMBER(0))",
    ca.OP_IF_ELSE_ZERO: "CHOOSE({0} != 0, {1}, NUMBER(0))",
    ca.OP_FMIN: "CHOOSE(({0} < {1}) | ({1} != {1}), {0}, {1})",
    ca.OP_FMAX: "CHOOSE(({0} > {1}) | ({1} != {1}), {0}, {1})",
    ca.OP_SIGN: "CHOOSE({0} < 0, NUMBER(-1), CHOOSE({0} > 0, NUMBER(1), {0}))",
}
_UNARY = "exp expm1 log log1p sqrt fabs floor ceil erf tan asin acos atan"
_UNARY += " sinh cosh tanh asinh acosh atanh"
_LIBM = {getattr(ca, f"OP_{name.upper()}"): name for name in _UNARY.split()}
_LIBM2 = {
    getattr(ca, f"OP_{name.upper()}"): name
    for name in ("pow", "atan2", "fmod", "remainder", "copysign", "hypot")
} | {ca.OP_CONSTPOW: "pow"}
_ON_DOUBLES = (
    _ARITHMETIC
    | {op: name + "({0})" for op, name in _LIBM.items()}
    | {op: name + "({0}, {1})" for op, name in _LIBM2.items()}
)
_ON_VECTORS = (
    _ARITHMETIC
    | {op: f"each_lane({name}, {{0}})" for op, name in _LIBM.items()}
    | {op: f"each_lane2({name}, {{0}}, {{1}})" for op, name in _LIBM2.items()}
    | {ca.OP_LOG: "vector_log({0})", ca.OP_SQRT: "vector_sqrt({0})", ca.OP_FABS: "ABS({0})"}
)
_TRIGONOMETRY = {ca.OP_SIN: "sines", ca.OP_COS: "cosines"}
_KNOWN = {*_ON_DOUBLES, *_TRIGONOMETRY, ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT}
_FOR_DOUBLES = "typedef double T;\n#define NUMBER(a) (a)\n#define CHOOSE(c, a, b) ((c) ? a : b)\n"
_FOR_VECTORS = "typedef vec T;\n#define NUMBER SPLAT\n#define CHOOSE SELECT\n"
# Values alive at once are on the stack, up to 64 bytes each.
_MAX_LIVE_VALUES = 60_000


class _Node(NamedTuple):
    """One operation. Its operands are the numbers of earlier nodes."""

    op: int
    operands: tuple[int, ...] = ()
    place: tuple[int, int] = (0, 0)  # argument and entry, of an input or output
    constant: float = 0.0


class _Constants:
    """Numbers for vector code. As literals, each would take a whole vector of memory."""

    def __init__(self, owner: str) -> None:
        self._name = f"{owner}_constants"
        self._numbers: dict[str, int] = {}

    def entry(self, value: float) -> str:
        return f"{self._name}[{self._numbers.setdefault(_literal(value), len(self._numbers))}]"

    def declaration(self) -> str:
        return f"double {self._name}[] = {{{', '.join([*self._numbers, '0'])}}};\n"


def routine_source(routine: Routine) -> str:
    """The definition of a routine."""
    function = ca.Function("f", routine.inputs, routine.outputs, {"cse": True})
    if function.sz_w() + function.nnz_in() + function.nnz_out() > _MAX_LIVE_VALUES:
        raise InputError(f"the problem's derivatives need over {_MAX_LIVE_VALUES} values at once")
    return _Writer(routine, _read_nodes(function)).source()


def _read_nodes(function: ca.Function) -> list[_Node]:
    nodes: list[_Node] = []
    held: dict[int, int] = {}  # which node each of CasADi's work variables holds
    rows = [function.sparsity_out(i).row() for i in range(function.n_out())]
    for k in range(function.n_instructions()):
        op = function.instruction_id(k)
        if op not in _KNOWN:
            raise InputError("the problem uses an operation that the solver cannot compile")
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_OUTPUT:
            nodes.append(_Node(op, (held[reads[0]],), (writes[0], rows[writes[0]][writes[1]])))
            continue
        if op == ca.OP_INPUT:
            nodes.append(_Node(op, place=(reads[0], reads[1])))
        elif op == ca.OP_CONST:
            nodes.append(_Node(op, constant=function.instruction_constant(k)))
        else:
            nodes.append(_Node(op, tuple(held[i] for i in reads)))
        held[writes[0]] = k
    return nodes


class _Writer:
    """Writes a routine's statements, with its sines and cosines gathered into a few calls."""

    def __init__(self, routine: Routine, nodes: list[_Node]) -> None:
        self._routine, self._nodes = routine, nodes
        self._formats = _ON_VECTORS if routine.in_lanes else _ON_DOUBLES
        self._constants = _Constants(routine.name)
        self._names: dict[int, str] = {}
        self._lines: list[str] = []

    def source(self) -> str:
        for depth, calls in sorted(self._trigonometry_by_depth().items()):
            self._write_trigonometry(depth, calls)
        for k in range(len(self._nodes)):
            self._write(k)
        routine = self._routine
        arguments = [f"const T *restrict in{i}" for i in range(len(routine.inputs))]
        arguments += [f"T *restrict out{i}" for i in range(len(routine.outputs))]
        head = (_FOR_VECTORS if routine.in_lanes else _FOR_DOUBLES) + self._constants.declaration()
        return "\n".join([f"{head}void {routine.name}({', '.join(arguments)}) {{", *self._lines, "}"])

    def _trigonometry_by_depth(self) -> dict[int, list[int]]:
        """Calls of equal depth do not depend on each other."""
        depths: list[int] = []
        calls = defaultdict(list)
        for k, node in enumerate(self._nodes):
            depths.append(max((depths[i] for i in node.operands), default=0))
            if node.op in _TRIGONOMETRY:
                calls[depths[k]].append(k)
                depths[k] += 1
        return calls

    def _write_trigonometry(self, depth: int, calls: list[int]) -> None:
        angles = list(dict.fromkeys(self._nodes[k].operands[0] for k in calls))
        for k in self._unwritten_ancestors(angles):
            self._write(k)
        size = str(len(angles)) if self._routine.in_lanes else f"VECTORS({len(angles)})"
        self._lines += [
            f"union {{ T at[{len(angles)}]; vec all[{size}]; }}",
            f"angles{depth} = {{.all = {{{', '.join(self._names[k] for k in angles)}}}}},",
            f"sines{depth}, cosines{depth};",
            f"sines_and_cosines({size}, angles{depth}.all, sines{depth}.all, cosines{depth}.all);",
        ]
        for k in calls:
            node = self._nodes[k]
            self._names[k] = f"{_TRIGONOMETRY[node.op]}{depth}.at[{angles.index(node.operands[0])}]"

    def _unwritten_ancestors(self, nodes: list[int]) -> list[int]:
        found: set[int] = set()
        pending = list(nodes)
        while pending:
            k = pending.pop()
            if k not in found and k not in self._names:
                found.add(k)
                pending += self._nodes[k].operands
        return sorted(found)

    def _write(self, k: int) -> None:
        if k in self._names:
            return
        node, routine = self._nodes[k], self._routine
        operands = [self._names[i] for i in node.operands]
        argument, entry = node.place
        if node.op == ca.OP_INPUT:
            self._names[k] = f"in{argument}[{entry}]"
        elif node.op == ca.OP_CONST and routine.in_lanes:
            self._names[k] = f"SPLAT({self._constants.entry(node.constant)})"
        elif node.op == ca.OP_CONST:
            self._names[k] = f"({_literal(node.constant)})"
        elif node.op == ca.OP_OUTPUT:
            adds = routine.adds_last_output and argument == len(routine.outputs) - 1
            self._lines.append(f"out{argument}[{entry}] {'+=' if adds else '='} {operands[0]};")
        else:
            self._names[k] = f"v{k}"
            self._lines.append(f"T v{k} = {self._formats[node.op].format(*operands)};")


def pull_back_source(model: Model) -> str:
    """out = Z' in, for a column of vectors: one multiply-add for each non-zero of Z."""
    constants = _Constants("pull_back")
    names = {
        symbol.element_hash(): f"{array}[{i}]"
        for array, symbols in (("record", model.record), ("defect", model.defect))
        for i, symbol in enumerate(symbols.nonzeros())
    }

    def factor(entry: ca.SX) -> str:
        if entry.is_one():
            return ""
        return (names.get(entry.element_hash()) or constants.entry(float(entry))) + " * "

    rows, columns = model.transition.sparsity().get_triplet()
    entries = zip(rows, columns, map(factor, model.transition.nonzeros()), strict=True)
    # Eight sums at a time keep the multipliers busy and still fit in the registers.
    terms = sorted(entries, key=lambda term: (term[1] // 8, term[0]))
    remaining = {j: columns.count(j) for j in range(model.transition.size2())}
    lines = [f"out[{j} * STEP] = (vec){{0}};" for j, count in remaining.items() if not count]
    started = set()
    for i, j, coefficient in terms:
        target = f"sum{j} +=" if j in started else f"vec sum{j} ="
        lines.append(f"{target} {coefficient}in[{i} * STEP];")
        started.add(j)
        remaining[j] -= 1
        if not remaining[j]:
            lines.append(f"out[{j} * STEP] = sum{j};")
    head = (
        f"#define STEP ({stride(model.nx, model.nu)} / LANES)\n{constants.declaration()}"
        "void pull_back(const double *record, const double *defect, const vec *in, vec *out) {"
    )
    return "\n".join([head, *lines, "}"])


def _literal(value: float) -> str:
    if math.isfinite(value):
        return value.hex()
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
