"""Tables, progress bars and the summary of a run."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table

if TYPE_CHECKING:
    from msddp_mpc.sim.measures.metrics import Report


def progress_bar() -> Progress:
    """A progress bar on standard error, shown only in a terminal."""
    return Progress(
        *Progress.get_default_columns(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        disable=not sys.stderr.isatty(),
    )


def print_table(headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table, whose cells are never read as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in headers:
        table.add_column(header, overflow="fold")
    for row in rows:
        table.add_row(*map(_text, row))
    width = None if sys.stdout.isatty() else 200
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


def print_json(result: Mapping[str, Any]) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    print(json.dumps(json.loads(json.dumps(result), parse_constant=lambda _: None), indent=2))


def print_figures(figures: Mapping[str, Any]) -> None:
    """Print each figure on a line of its own."""
    for name, value in figures.items():
        print(f"{name.replace('_', ' ')}: {_text(value)}")


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_text(part)}" for key, part in value.items())
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "-" if value is None else str(value)


def _velocity(velocity: Sequence[float] | None) -> str | None:
    return None if velocity is None else " ".join(f"{round(v, 2) + 0.0:5.2f}" for v in velocity)


def show(report: "Report", as_json: bool, extra: Mapping[str, Any]) -> int:
    """Print a run's report with the `extra` figures, and return the exit code."""
    if as_json:
        print_json({**report.as_dict(), **extra})
    else:
        _print_report(report, extra)
    return 0 if report.success else 1


def _print_report(report: "Report", extra: Mapping[str, Any]) -> None:
    print_table(
        ("time (s)", "gait", "asked vx vy yaw", "reached", "height (m)"),
        [
            (f"{s.start:g}-{s.end:g}", s.gait, _velocity(s.asked), _velocity(s.reached), s.height_m)
            for s in report.segments
        ],
    )
    print()
    for s in report.segments:
        if s.cost_of_transport is not None and s.touchdown_m_s is not None:
            print(
                f"{s.start:g}-{s.end:g} s: cost of transport {s.cost_of_transport:.2f}, "
                f"touchdown at {s.touchdown_m_s:.2f} m/s"
            )
    for jump in report.jumps:
        print(
            f"jump at {jump.time:g} s: {jump.flight_s:.3f} s in the air "
            f"({jump.asked_flight_s:g} asked), at {jump.speed_m_s or 0:.2f} m/s"
        )
    if report.non_foot_contact_at is not None:
        print(f"first contact of more than the feet: {report.non_foot_contact_at:.2f} s")
    print(f"MPC cycles: {report.mpc_cycles}, {report.failed_solves} failed")
    print(f"MPC cycle (ms): {_text(report.mpc_cycle_ms)}")
    print_figures(extra)
    print("success" if report.success else "FAILED: " + "; ".join(report.failures))
