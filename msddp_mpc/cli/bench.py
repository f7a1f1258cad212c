"""Time the solver and the controller beside HPIPM, Crocoddyl, mim_solvers, Fatrop and IPOPT: in
turn, in one run, on one thread. Crocoddyl and mim_solvers are the extra `bench`."""

import argparse
from pathlib import Path

from msddp_mpc.cli import options
from msddp_mpc.cli.summary import print_json, print_table, progress_bar
from msddp_mpc.studies.bench import arm, controller, solvers, sweeps
from msddp_mpc.studies.bench.hpipm import blasfeo_build
from msddp_mpc.studies.bench.peers import peer_versions
from msddp_mpc.studies.bench.timing import Comparison

_WITH_PEERS = {
    "cycle": controller.cycle,
    "whole_body": controller.whole_body,
    "arm": arm.cycle,
    "iteration": solvers.iteration,
    "convergence": solvers.convergence,
}
_PARTS = {
    **_WITH_PEERS,
    "sweep": sweeps.sweep,
    "terrain": controller.terrain,
    "pace": controller.pace,
    "grid": controller.grid,
    "order": controller.order,
    "horizon": solvers.horizon,
    "ticks": controller.ticks,
    "start": controller.start,
}
_BUILDS = (
    "Crocoddyl and mim_solvers are untuned builds, without AVX. HPIPM and Fatrop run on {} "
    "(conda-forge's libblasfeo is tuned). "
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("parts", metavar="PART", nargs="*", help=f"any of {', '.join(_PARTS)} (default: all)")
    rounds = options.bounded(int, 1, 1000)
    add("--rounds", metavar="N", type=rounds, default=20, help="turns each solver takes (20)")
    add("--plot", metavar="FILE", help="where the plot goes (default: a new bench.png)")
    options.add_json_argument(parser)


def main(args: argparse.Namespace) -> int:
    parts = options.chosen("part", args.parts, _PARTS)
    picture = options.picture_path(args.plot or options.unused_name("bench", ".png"))
    if _WITH_PEERS.keys() & parts:
        peer_versions()
    builds = _BUILDS.format(blasfeo_build()) if {*_WITH_PEERS, "sweep"}.intersection(parts) else ""
    results: dict[str, list[Comparison]] = {}
    with progress_bar() as bar:
        for part in bar.track(parts, description="measuring"):
            results[part] = list(_PARTS[part](args.rounds))
    comparisons = [comparison for part in results.values() for comparison in part]
    _plot(comparisons, picture)
    if args.json:
        print_json({part: {c.title: c.figures() for c in each} for part, each in results.items()})
    else:
        _print(comparisons)
        print(f"\nRatios are of medians, to the first row of each group. {builds}Plot: {picture}")
    return 0


def _print(comparisons: list[Comparison]) -> None:
    rows = [
        ("" if i else comparison.title, name, *figures.values())
        for comparison in comparisons
        for i, (name, figures) in enumerate(comparison.figures().items())
    ]
    print_table(("case", "what", "median ms", "p99 ms", "max ms", "ratio", "note"), rows)


def _plot(comparisons: list[Comparison], path: Path) -> None:
    from matplotlib.figure import Figure

    heights = [len(comparison.seconds) + 2.0 for comparison in comparisons]
    figure = Figure(figsize=(8, 0.4 + 0.23 * sum(heights)), layout="constrained")
    panels = figure.subplots(len(comparisons), squeeze=False, height_ratios=heights)[:, 0]
    for panel, comparison in zip(panels, comparisons, strict=True):
        rows = comparison.figures()
        colours = ["tab:blue"] + ["0.7"] * (len(rows) - 1)
        bars = panel.barh(list(rows), [row["median_ms"] for row in rows.values()], color=colours)
        labels = [f"{row['median_ms']:.4g} ms ({row['ratio']:.1f}x)" for row in rows.values()]
        panel.bar_label(bars, labels, padding=3, fontsize=8)
        panel.set_title(comparison.title, loc="left", fontsize=10)
        panel.set_xticks([])
        panel.tick_params(labelsize=8)
        panel.margins(x=0.25)
        panel.invert_yaxis()
        panel.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(path, dpi=90)
