"""List every parameter, with its value, range and description. With --variant, --config, --set or
--robot, the values are those that a run would use."""

import argparse
import itertools
import json
from collections.abc import Iterator, Mapping
from typing import Any

from msddp_mpc.cli import options
from msddp_mpc.cli.summary import print_json, print_table
from msddp_mpc.settings.keys import (
    VARIANTS,
    Parameter,
    flatten,
    parameters,
    term_parameters,
    variant_values,
)

_INTRODUCTION = """\
# Parameters

<!-- Generated: msddp-mpc parameters --markdown > docs/parameters.md -->

The same keys serve `--set KEY=VALUE`, `--config FILE` and `ros2 param set`. All can change while
the robot runs, except those marked read-only. Values are stated for a robot of Mini Cheetah's
size and are scaled to any other, unless the description says "not scaled".

The weights and inputs of [your own terms](terms.md) are `terms.NAME.weight` and `terms.NAME.INPUT`.

Later sources override earlier ones: the defaults, the variant, the `config` section of the robot's
file, `--config`, `--set`. `msddp-mpc parameters` takes these options and shows the outcome.

A configuration file names only what it changes, in nested or dotted keys:

```yaml
variant: ms_ilqr        # used unless --variant is given
weights:
  height: 800
mpc.rate_hz: 100
```

ROS's blocks of `ros__parameters` work too, alone or beside such keys, and so does the output of
`ros2 param dump`. They may also hold the [nodes' own parameters](ros.md#parameters), such as `robot`
and `publish_tf`. Relative paths are looked for beside the file first.

| In the file | What happens |
|---|---|
| a key under any of our nodes | it reaches every node that uses it, and overrides one under `/**` |
| an unknown key or gait, or two values for one key | refused |
| a key under `/**` that is unlike any of ours | skipped, with a warning |
| another node's block | skipped, with a warning if it holds our keys. Refused if it does, and its name is nearly one of ours |
| blocks in one namespace | used in any |
| blocks in several namespaces | those of the nodes' own namespace are used; with none of that name, refused |
| `config`, `use_sim_time`, `start_standing` and `await_nodes` in a dump | skipped: they describe that start, and must not follow a simulation's values onto a robot |

## Variants

A variant is a set of solver options. `--variant` also takes a configuration file of your own.
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_controller_arguments(parser)
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print the values, fit for --config")
    form.add_argument("--markdown", action="store_true", help="print the reference page")


def main(args: argparse.Namespace) -> int:
    values = flatten(config := options.load_controller(args)[1])
    if args.json:
        print_json(values)
    elif args.markdown:
        print("\n".join(_page(values)))
    else:
        rows = [
            (each.key, *_cells(each, values)) for each in (*parameters(), *term_parameters(config))
        ]
        print_table(("key", "value", "allowed", "description"), rows)
    return 0


def _text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else json.dumps(value).strip('"') or '""'


def _cells(parameter: Parameter, values: Mapping[str, Any]) -> tuple[str, str, str]:
    if parameter.choices:
        allowed = ", ".join(map(_text, parameter.choices))
    elif parameter.minimum is not None and parameter.maximum is not None:
        form = "above {:g}, up to {:g}" if parameter.excludes_minimum else "{:g} to {:g}"
        allowed = form.format(parameter.minimum, parameter.maximum)
    else:
        allowed = {bool: "true, false", str: "text", list: "a list"}.get(parameter.type, "any")
    description = parameter.description.rstrip(".") + (". Read-only" * parameter.read_only)
    return _text(values[parameter.key]), allowed, description


def _table(headers: list[str], rows: list[list[str]]) -> Iterator[str]:
    for cells in (headers, ["---"] * len(headers), *rows):
        yield "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _page(values: Mapping[str, Any]) -> Iterator[str]:
    yield _INTRODUCTION
    variants = [variant_values(name) for name in VARIANTS]
    keys = dict.fromkeys(itertools.chain(*variants))
    rows = [[f"`{key}`", *(_text(v.get(key, values[key])) for v in variants)] for key in keys]
    yield from _table(["Key", *(f"`{name}`" for name in VARIANTS)], rows)
    for section, leaves in itertools.groupby(parameters(), lambda leaf: leaf.key.split(".")[0]):
        yield f"\n## {section}\n"
        rows = [[f"`{leaf.key}`", *_cells(leaf, values)] for leaf in leaves]
        yield from _table(["Key", "Default", "Allowed", "Description"], rows)
