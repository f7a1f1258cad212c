"""Reproduce the paper's solver experiments, with tables and plots. docs/paper.md discusses them."""

import argparse

from msddp_mpc.cli import options
from msddp_mpc.cli.summary import print_json, print_table, progress_bar
from msddp_mpc.locations import local_path
from msddp_mpc.studies.experiments import acceptance, local, robustness, segments
from msddp_mpc.studies.experiments.study import Study

_EXPERIMENTS = {
    "local": local.run,
    "acceptance": acceptance.run,
    "segments": segments.run,
    "robustness": robustness.run,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("names", metavar="NAME", nargs="*", help=f"any of {', '.join(_EXPERIMENTS)} (default: all)")
    add("--output", metavar="DIR", help="folder for the plots (default: a new experiments/)")
    guesses = options.bounded(int, 1, 100_000)
    add("--guesses", metavar="N", type=guesses, help="instead of 1000 (local) and 100 (robustness)")
    options.add_json_argument(parser)


def main(args: argparse.Namespace) -> int:
    names = options.chosen("experiment", args.names, _EXPERIMENTS)
    folder = local_path(args.output or options.unused_name("experiments", ""))
    folder.mkdir(parents=True, exist_ok=True)
    pictures = {name: options.picture_path(str(folder / f"{name}.png")) for name in names}
    tables = {}
    for name in names:
        with progress_bar() as bar:
            study = Study(name, args.guesses, bar)
            tables[name] = rows = _EXPERIMENTS[name](study)
        study.figure.savefig(pictures[name], dpi=90)
        if not args.json:
            print(f"\n{name} ({pictures[name]})")
            print_table([key.replace("_", " ") for key in rows[0]], [[*r.values()] for r in rows])
    if args.json:
        print_json(tables)
    return 0
