"""A CasADi function as a list of scalar operations, and the C expression for each."""

from typing import NamedTuple

import casadi as ca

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
ON_DOUBLES = (
    _ARITHMETIC
    | {op: name + "({0})" for op, name in _LIBM.items()}
    | {op: name + "({0}, {1})" for op, name in _LIBM2.items()}
)
ON_VECTORS = (
    _ARITHMETIC
    | {op: f"each_lane({name}, {{0}})" for op, name in _LIBM.items()}
    | {op: f"each_lane2({name}, {{0}}, {{1}})" for op, name in _LIBM2.items()}
    | {ca.OP_LOG: "vector_log({0})", ca.OP_SQRT: "vector_sqrt({0})", ca.OP_FABS: "ABS({0})"}
)
TRIGONOMETRY = {ca.OP_SIN: "sines", ca.OP_COS: "cosines"}
_KNOWN = {*ON_DOUBLES, *TRIGONOMETRY, ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT}
FOR_DOUBLES = "typedef double T;\n#define NUMBER(a) (a)\n#define CHOOSE(c, a, b) ((c) ? a : b)\n"
FOR_VECTORS = "typedef vec T;\n#define NUMBER SPLAT\n#define CHOOSE SELECT\n"


class Node(NamedTuple):
    """One operation. Its operands are the indices of earlier nodes."""

    op: int
    operands: tuple[int, ...] = ()
    place: tuple[int, int] = (0, 0)  # argument and entry, of an input or output
    constant: float = 0.0


def read_nodes(function: ca.Function) -> list[Node] | None:
    """The operations in order, or None if one has no C template, such as a table look-up."""
    nodes: list[Node] = []
    held: dict[int, int] = {}  # which node each of CasADi's work variables holds
    rows = [function.sparsity_out(i).row() for i in range(function.n_out())]
    for k in range(function.n_instructions()):
        op = function.instruction_id(k)
        if op not in _KNOWN:
            return None
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_OUTPUT:
            nodes.append(Node(op, (held[reads[0]],), (writes[0], rows[writes[0]][writes[1]])))
            continue
        if op == ca.OP_INPUT:
            nodes.append(Node(op, place=(reads[0], reads[1])))
        elif op == ca.OP_CONST:
            nodes.append(Node(op, constant=function.instruction_constant(k)))
        else:
            nodes.append(Node(op, tuple(held[i] for i in reads)))
        held[writes[0]] = k
    return nodes
