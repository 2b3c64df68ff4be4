"""Options and output that the commands share."""

import contextlib
import json
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from hil.report.tables import Table
    from hil.settings.bench import Bench

Json = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a setting; may be repeated."),
]
BenchFile = Annotated[Path, typer.Option("--bench", help="The bench file.")]
CampaignFile = Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="The campaign file.")]
Simulate = Annotated[bool, typer.Option("--simulate", help="Use the simulated bench in place of the instruments.")]
_CANCELLERS = (
    "auto (the default), linear, widely-linear, memory-polynomial or generalised-memory-polynomial; "
    "or your own function, as module:name or file.py:name."
)
CancellerName = Annotated[str, typer.Option("--canceller", metavar="NAME", help=_CANCELLERS, show_default=False)]
CancellerNames = Annotated[
    list[str] | None, typer.Option("--canceller", metavar="NAME", help=f"{_CANCELLERS} Repeat it to compare several.")
]
Mode = Annotated[
    str, typer.Option("--mode", metavar="MODE", help="static, or tracked: gain and DC follow past samples.")
]
Jobs = Annotated[int, typer.Option("--jobs", metavar="N", help="Processes to work in; -1 for one a core.")]
Dask = Annotated[
    str | None, typer.Option("--dask", metavar="ADDRESS", help="Work on this Dask cluster, as tcp://HOST:8786.")
]
Report = Annotated[Path | None, typer.Option("--report", metavar="HTML", help="Write a report here.")]


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any, indent: int | None = 1) -> None:
    print(json.dumps(_plain(value), indent=indent, default=str), flush=True)


def tell(text: str) -> None:
    """To standard error, where it does not mix with JSON."""
    with contextlib.suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def ask(instruction: str) -> None:
    from hil.errors import RunError

    tell(f"{instruction}\nThen press Enter.")
    if not sys.stdin.readline():
        raise RunError("an operator is needed, but standard input is closed; run this in a terminal")


def print_table(table: "Table") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    shown = RichTable(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in table.header:
        shown.add_column(Text(name), overflow="fold")
    for row in table.rows:
        shown.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else 140).print(shown)


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """On a terminal a bar; in a log, a line at every tenth."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn(), "left")
    bar = progress.Progress(title, *columns, console=console, redirect_stdout=False, speed_estimate_period=300)
    task = bar.add_task(title, total=None)

    def update(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        if not console.is_terminal and done and 10 * done // total > 10 * (done - 1) // total:
            left_s = bar.tasks[0].time_remaining
            tell(f"{title}: {done}/{total}" + ("" if left_s is None else f", {left_s:.0f} s left"))

    with bar if console.is_terminal else contextlib.nullcontext():
        yield update


def load_bench(path: Path, assignments: Sequence[str] | None) -> "Bench":
    from hil.settings.bench import Bench
    from hil.settings.loading import parse_overrides

    return Bench.load(path, parse_overrides(assignments or ()))
