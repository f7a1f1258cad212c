"""C source for the sweep's product with the dynamics' sparse Jacobian."""

from itertools import groupby

import casadi as ca

from msddp_mpc.codegen.emit import Constants
from msddp_mpc.solver.kernel.model import Model, stride

# Rows summed at once: enough to keep the multiply units busy, few enough to stay in registers.
_GROUP = 6
# With short SIMD vectors, two columns of vectors are done at once, to load each factor only once.
_MACROS = """
#if SPAN == 2
#define SECOND(statement) statement
#else
#define SECOND(statement)
#endif
#define ROW(i) a = LOAD_ONCE(in[i * STEP]); SECOND(b = LOAD_ONCE(in[i * STEP + 1]);)
#define START(j, factor) vec a##j = factor * a; SECOND(vec b##j = factor * b;)
#define ADD(j, factor) a##j += factor * a; SECOND(b##j += factor * b;)
#define PUT(j) out[j * STEP] = a##j; SECOND(out[j * STEP + 1] = b##j;)
#define CLEAR(j) out[j * STEP] = (vec){0}; SECOND(out[j * STEP + 1] = (vec){0};)
"""
SPAN_C = "#define SPAN (LANES < 8 ? 2 : 1)\n"


def pull_back_source(model: Model) -> str:
    """The product with the transposed Jacobian: one multiply-add for each of its non-zeros."""
    constants = Constants("pull_back")
    names = {
        entry.element_hash(): f"record[{i}]" for i, entry in enumerate(model.record.nonzeros())
    }

    def factor(entry: ca.SX) -> str:
        if entry.is_one():
            return "1"
        return names.get(entry.element_hash()) or constants.entry(float(entry))

    factors: dict[int, dict[int, str]] = {
        j: {} for j in range(model.nx + 1 + model.nu) if j != model.nx
    }
    rows, columns = model.jacobian.sparsity().get_triplet()
    for i, j, entry in zip(rows, columns, model.jacobian.nonzeros(), strict=True):
        factors[j + (j >= model.nx)][i] = factor(entry)
    items = list(factors.items())
    groups = [_sums(dict(items[at : at + _GROUP])) for at in range(0, len(items), _GROUP)]
    return "\n".join(
        [
            f"{SPAN_C}#define STEP ({stride(model.nx, model.nu)} / LANES){_MACROS}",
            constants.declaration(),
            "void pull_back(const double *restrict record, const vec *restrict in,",
            "               vec *restrict out, int first, int end) {",
            *groups,
            "}",
        ]
    )


def _sums(factors: dict[int, dict[int, str]]) -> str:
    """C code for some rows of the product, interleaved so that each input is loaded once."""
    lines, started = [f"if (first <= {max(factors)} && end > {min(factors)}) {{ vec a, b;"], set()
    entries = sorted((i, j) for j, column in factors.items() for i in column)
    for i, row in groupby(entries, lambda entry: entry[0]):
        lines.append(f"ROW({i})")
        for _, j in row:
            lines.append(f"{'ADD' if j in started else 'START'}({j}, {factors[j][i]})")
            started.add(j)
    lines += [f"{'PUT' if j in started else 'CLEAR'}({j})" for j in factors]
    return "\n".join([*lines, "}"])
