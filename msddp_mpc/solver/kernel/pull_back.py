"""C source for the sweep's product with the dynamics' sparse Jacobian."""

from itertools import groupby

import casadi as ca

from msddp_mpc.codegen.emit import Constants
from msddp_mpc.solver.kernel.model import Model, stride


def pull_back_source(model: Model) -> str:
    """The product with the transposed Jacobian: one multiply-add for each of its non-zeros."""
    constants = Constants("pull_back")
    names = {
        entry.element_hash(): f"record[{i}]" for i, entry in enumerate(model.record.nonzeros())
    }

    def term(row: int, entry: ca.SX) -> str:
        if entry.is_one():
            return f"in[{row} * STEP]"
        factor = names.get(entry.element_hash()) or constants.entry(float(entry))
        return f"{factor} * in[{row} * STEP]"

    terms: dict[int, dict[int, str]] = {
        j: {} for j in range(model.nx + 1 + model.nu) if j != model.nx
    }
    rows, columns = model.jacobian.sparsity().get_triplet()
    for i, j, entry in zip(rows, columns, model.jacobian.nonzeros(), strict=True):
        terms[j + (j >= model.nx)][i] = term(i, entry)
    # Eight sums at a time keep the multipliers busy and still fit in the registers.
    groups = [_sums(dict(group)) for _, group in groupby(terms.items(), lambda item: item[0] // 8)]
    return "\n".join(
        [
            f"#define STEP ({stride(model.nx, model.nu)} / LANES)",
            constants.declaration(),
            "void pull_back(const double *record, const vec *in, vec *out, int first, int end) {",
            *groups,
            "}",
        ]
    )


def _sums(terms: dict[int, dict[int, str]]) -> str:
    """Some rows of the product, interleaved so that each input is loaded once."""
    lines, started = [f"if (first <= {max(terms)} && end > {min(terms)}) {{"], set()
    for i, j in sorted((i, j) for j, column in terms.items() for i in column):
        lines.append(
            f"sum{j} += {terms[j][i]};" if j in started else f"vec sum{j} = {terms[j][i]};"
        )
        started.add(j)
    lines += [f"out[{j} * STEP] = {f'sum{j}' if j in started else '(vec){0}'};" for j in terms]
    return "\n".join([*lines, "}"])
