"""C source for routines, on doubles or on vectors of knots.

CasADi's own generator knows only doubles, and writes functions so long that they compile slowly.
"""

import math
import re
from collections import defaultdict
from dataclasses import dataclass

import casadi as ca

from msddp_mpc.codegen import operations
from msddp_mpc.codegen.operations import TRIGONOMETRY, Node
from msddp_mpc.errors import InputError

# Values alive at once are on the stack, up to 64 bytes each.
_MAX_LIVE_VALUES = 60_000
# The time for register allocation grows much faster than a function's length.
_PART_LENGTH = 300
_ANGLE = -1  # an operation of our own: store an argument for sines_and_cosines


@dataclass(frozen=True)
class Routine:
    """A C function to generate."""

    name: str
    inputs: list[ca.SX]
    outputs: list[ca.SX]
    in_lanes: bool = False  # on vectors, one knot in each lane
    adds_last_output: bool = False  # instead of overwriting it


class Constants:
    """A table of scalar constants for SIMD code, where a literal would take a whole vector."""

    def __init__(self, owner: str) -> None:
        self._name = f"{owner}_constants"
        self._numbers: dict[str, int] = {}

    def entry(self, value: float) -> str:
        return f"{self._name}[{self._numbers.setdefault(literal(value), len(self._numbers))}]"

    def declaration(self) -> str:
        return f"double {self._name}[] = {{{', '.join([*self._numbers, '0'])}}};\n"


def routine_source(routine: Routine) -> str:
    """The C source that defines a routine."""
    function = ca.Function(f"{routine.name}_body", routine.inputs, routine.outputs, {"cse": True})
    if function.sz_w() + function.nnz_in() + function.nnz_out() > _MAX_LIVE_VALUES:
        raise InputError(f"the problem's derivatives need over {_MAX_LIVE_VALUES} values at once")
    nodes = operations.read_nodes(function)
    head = operations.FOR_VECTORS if routine.in_lanes else operations.FOR_DOUBLES
    body = _lane_by_lane(routine, function) if nodes is None else _Writer(routine, nodes).source()
    return head + body


def part_without_c(function: ca.Function) -> str:
    """The class name of a nested function without C code, such as an integrator, or else ""."""
    if not (hasattr(function, "find_functions") and function.find_functions()):
        return ""
    found = re.search(r"#error Code generation not supported for (\w+)", _casadi_source(function))
    return found[1] if found else ""


def _arguments(routine: Routine) -> dict[str, str]:
    inputs = {f"in{i}": f"const T *restrict in{i}" for i in range(len(routine.inputs))}
    return inputs | {f"out{i}": f"T *restrict out{i}" for i in range(len(routine.outputs))}


def _assignment(routine: Routine, output: int) -> str:
    return "+=" if routine.adds_last_output and output == len(routine.outputs) - 1 else "="


class _Writer:
    """Splits a routine into short C functions, and batches its sines and cosines between them."""

    def __init__(self, routine: Routine, nodes: list[Node]) -> None:
        self._routine, self._nodes = routine, nodes
        self._formats = operations.ON_VECTORS if routine.in_lanes else operations.ON_DOUBLES
        self._constants = Constants(routine.name)
        self._names = {k: name for k, node in enumerate(nodes) if (name := self._leaf(node))}
        self._parts: list[list[int]] = []
        self._fields: list[str] = []  # of the memory that the parts share
        self._calls: list[str] = []
        self._scheduled = set(self._names)

    def source(self) -> str:
        for depth, calls in sorted(self._trigonometry_by_depth().items()):
            self._schedule_trigonometry(depth, calls)
        self._schedule([k for k in range(len(self._nodes)) if k not in self._scheduled])
        bodies, kept = self._write_parts()
        arguments = ", ".join(_arguments(self._routine).values())
        head = f"static __attribute__((noinline)) void part%d({arguments}, Memory *restrict m)"
        return "\n".join(
            [
                self._constants.declaration(),
                f"typedef struct {{ T kept[{kept + 1}]; {' '.join(self._fields)} }} Memory;",
                *(f"{head % i} {{\n{body}\n}}" for i, body in enumerate(bodies)),
                f"void {self._routine.name}({arguments}) {{\nMemory m[1];",
                *self._calls,
                "}",
            ]
        )

    def _leaf(self, node: Node) -> str | None:
        if node.op == ca.OP_INPUT:
            return "in{}[{}]".format(*node.place)
        if node.op == ca.OP_CONST and self._routine.in_lanes:
            return f"SPLAT({self._constants.entry(node.constant)})"
        return f"({literal(node.constant)})" if node.op == ca.OP_CONST else None

    def _schedule(self, nodes: list[int]) -> None:
        self._scheduled.update(nodes)
        arguments = ", ".join(_arguments(self._routine))
        for start in range(0, len(nodes), _PART_LENGTH):
            self._calls.append(f"part{len(self._parts)}({arguments}, m);")
            self._parts.append(nodes[start : start + _PART_LENGTH])

    def _trigonometry_by_depth(self) -> dict[int, list[int]]:
        """The sines and cosines by nesting depth. Those of equal depth can be computed together."""
        depths: list[int] = []
        calls = defaultdict(list)
        for k, node in enumerate(self._nodes):
            depths.append(max((depths[i] for i in node.operands), default=0))
            if node.op in TRIGONOMETRY:
                calls[depths[k]].append(k)
                depths[k] += 1
        return calls

    def _schedule_trigonometry(self, depth: int, calls: list[int]) -> None:
        angles = list(dict.fromkeys(self._nodes[k].operands[0] for k in calls))
        size = str(len(angles)) if self._routine.in_lanes else f"VECTORS({len(angles)})"
        arrays = [f"{name}{depth}" for name in ("angles", "sines", "cosines")]
        self._fields.append(
            f"union {{ T at[{len(angles)}]; vec all[{size}]; }} {', '.join(arrays)};"
        )
        self._calls.append(f"m->angles{depth}.all[{size} - 1] = (vec){{0}};")
        first_store = len(self._nodes)
        self._nodes += [Node(_ANGLE, (k,), (depth, i)) for i, k in enumerate(angles)]
        self._schedule(self._with_ancestors(range(first_store, len(self._nodes))))
        pointers = ", ".join(f"m->{array}.all" for array in arrays)
        self._calls.append(f"sines_and_cosines({size}, {pointers});")
        for k in calls:
            op, (angle,), *_ = self._nodes[k]
            self._names[k] = f"m->{TRIGONOMETRY[op]}{depth}.at[{angles.index(angle)}]"
        self._scheduled.update(calls)

    def _with_ancestors(self, nodes: range) -> list[int]:
        found: set[int] = set()
        pending = list(nodes)
        while pending:
            k = pending.pop()
            if k not in found and k not in self._scheduled:
                found.add(k)
                pending += self._nodes[k].operands
        return sorted(found)

    def _write_parts(self) -> tuple[list[str], int]:
        """Each part's statements, and how many slots hold the values that outlive their part."""
        last_use = {
            operand: i
            for i, part in enumerate(self._parts)
            for k in part
            for operand in self._nodes[k].operands
        }
        bodies, slots = [], 0
        free: list[int] = []
        freed_after = defaultdict(list)
        for i, part in enumerate(self._parts):
            lines, moved = [], {}
            for k in part:
                lines.append(self._statement(k))
                if last_use.get(k, i) > i:
                    slot = free.pop() if free else slots
                    slots = max(slots, slot + 1)
                    freed_after[last_use[k]].append(slot)
                    moved[k] = f"m->kept[{slot}]"
                    lines.append(f"{moved[k]} = v{k};")
            self._names.update(moved)
            free += freed_after[i]
            bodies.append("\n".join(lines))
        return bodies, slots

    def _statement(self, k: int) -> str:
        node = self._nodes[k]
        operands = [self._names[i] for i in node.operands]
        array, entry = node.place
        if node.op == ca.OP_OUTPUT:
            return f"out{array}[{entry}] {_assignment(self._routine, array)} {operands[0]};"
        if node.op == _ANGLE:
            return f"m->angles{array}.at[{entry}] = {operands[0]};"
        self._names[k] = f"v{k}"
        return f"T v{k} = {self._formats[node.op].format(*operands)};"


def _lane_by_lane(routine: Routine, function: ca.Function) -> str:
    """The slow fallback for operations that we cannot emit: call CasADi's C code for each knot."""
    lane = "[lane]" if routine.in_lanes else ""
    lines = [
        f"void {routine.name}({', '.join(_arguments(routine).values())}) {{",
        f"for (int lane = 0; lane < {'LANES' if routine.in_lanes else 1}; lane++) {{",
        f"const double *arg[{function.sz_arg()}]; double *res[{function.sz_res()}];",
        f"casadi_int iw[{function.sz_iw() + 1}]; double w[{function.sz_w() + 1}];",
    ]
    for i in range(function.n_in()):
        size = function.nnz_in(i)
        lines.append(f"double a{i}[{size + 1}]; arg[{i}] = a{i};")
        lines.append(f"for (int j = 0; j < {size}; j++) a{i}[j] = in{i}[j]{lane};")
    outputs = range(function.n_out())
    lines += [f"double r{i}[{function.nnz_out(i) + 1}]; res[{i}] = r{i};" for i in outputs]
    lines.append(f"{function.name()}(arg, res, iw, w, 0);")
    for i in outputs:
        rows = enumerate(function.sparsity_out(i).row())
        lines += [f"out{i}[{row}]{lane} {_assignment(routine, i)} r{i}[{j}];" for j, row in rows]
    return _casadi_source(function) + "\n".join([*lines, "}}"])


def _casadi_source(function: ca.Function) -> str:
    """CasADi's own C code for a function, which keeps its name."""
    generator = ca.CodeGenerator(f"{function.name()}_code", {"verbose": False})
    generator.add(function)
    # CasADi heads each function with a comment that quotes its arguments' names unescaped.
    return re.sub(r"^/\* \w+:\(.*?\) \*/\n(?=static )", "", generator.dump(), flags=re.M | re.S)


def literal(value: float) -> str:
    """A double in C, with no digit lost."""
    if math.isfinite(value):
        return value.hex()
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
