"""Showing a capture's results: `hil replay` and `hil watch`."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.common import CancellerNames, Dask, Jobs, Json, Mode, Report, print_json, print_table, tell
from hil.errors import RunError

if TYPE_CHECKING:
    from hil.report.charts import Replayed

_MOST_ROWS = 30


def analyse(path: Path, report: Path | None, as_json: bool) -> None:
    """What a run ends with."""
    replay([path], report, as_json=as_json)


def replay(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="A capture, or several to compare.")],
    report: Report = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write column-width PDF figures here, with their data.")
    ] = None,
    require_agreement: Annotated[
        bool,
        typer.Option(
            "--require-agreement",
            help="Exit with 1 unless each is complete and every verdict that its bench can give agrees.",
        ),
    ] = False,
    canceller: CancellerNames = None,
    mode: Mode = "static",
    jobs: Jobs = 1,
    dask: Dask = None,
    as_json: Json = False,
) -> None:
    """Analyse a capture, or lay several over each other."""
    from hil.files import refuse_existing, write_text
    from hil.parallel import workers

    refuse_existing(*filter(None, [report]))
    if figures:
        refuse_existing(figures / "residual.pdf", figures / "residual.csv", fix="choose another folder")
    with workers(jobs, dask) as mapper:
        from hil.analysis.replay import replay as replay_capture
        from hil.cancellation.choice import chosen
        from hil.capture.reader import Capture
        from hil.report.charts import Replayed
        from hil.report.comparison import labels
        from hil.report.page import report_html, write_figures

        captures, names = [Capture(file) for file in files], labels(files) if len(files) > 1 else [""]
        cancellers = chosen(canceller or "auto")
        runs = [
            Replayed(capture, replay_capture(capture, cancellers, mode, mapper), name)
            for capture, name in zip(captures, names, strict=True)
        ]
    (_print_json if as_json else _show)(runs)
    if report:
        write_text(report, report_html(runs))
        tell(f"Report: {report}")
    if figures:
        tell(f"Figures: {len(write_figures(runs, figures)) // 2} in {figures}")
    if require_agreement:
        _require_agreement(runs)


def _print_json(runs: Sequence["Replayed"]) -> None:
    from hil.report.comparison import setup_differences

    if len(runs) == 1:
        print_json(runs[0].results.to_json())
    else:
        each = [{"file": run.capture.path} | run.results.to_json() for run in runs]
        print_json({"captures": each, "differences": setup_differences([run.capture for run in runs])})
    for run in runs:
        for note in run.results.notes:
            tell(f"{run.label}: {note}" if run.label else note)


def _show(runs: Sequence["Replayed"]) -> None:
    from hil.report.comparison import differences_table

    for run in runs:
        _show_one(run, tabled=len(runs) == 1)
    if len(runs) > 1:
        table = differences_table(runs)
        print("What differs:" if table.rows else "Nothing differs in the benches, settings or calibrations.")
        if table.rows:
            print_table(table)


def _show_one(run: "Replayed", tabled: bool) -> None:
    from hil.report.cancellers import cancellers_section
    from hil.report.experiment import cards, sections, terminal_tables
    from hil.report.tables import Table

    results, more = run.results, sections(run)
    print(f"{run.capture.path}: {results.point_count} points")
    for note in results.notes:
        print(note)
    shown = terminal_tables(run, tabled) + [section.terminal for section in more if tabled and section.terminal]
    if not tabled and (compared := cancellers_section(run)) and compared.terminal:
        shown.append(compared.terminal)
    for table in shown:
        print_table(Table(table.header, table.rows[:_MOST_ROWS]))
        if (left := len(table.rows) - _MOST_ROWS) > 0:
            print(f"... and {left} more rows in the report.")
    for card in cards(run):
        print(f"{card.subject}: {card.verdict}. {card.text}")
    for section in more:
        print(f"{section.title}{' ' if section.title.endswith('?') else ': '}{section.answer}")
    if not tabled:
        print()


def _require_agreement(runs: Sequence["Replayed"]) -> None:
    from hil.report.experiment import judged

    problems = []
    for run in runs:
        verdicts = {name: run.results.verdict[name] for name in judged(run)}
        problems += [f"{run.capture.path}: {name}: {word}" for name, word in verdicts.items() if word != "agrees"]
        if not verdicts:
            problems.append(f"{run.capture.path}: its bench has the parts for no verdict")
        if not run.results.complete:
            problems.append(f"{run.capture.path}: is incomplete")
    if problems:
        raise RunError("agreement is required, but:" + "".join(f"\n  {problem}" for problem in problems))


def watch(
    file: Annotated[Path, typer.Argument(help="A capture that is being written, or is about to be.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1. Default: any that is free.")] = 0,
    as_json: Json = False,
) -> None:
    """Serve a page that follows a running campaign, until stopped. It only reads the capture."""
    from hil.watch.server import WatchServer, give_way

    give_way()
    with WatchServer(file, port) as server, contextlib.suppress(KeyboardInterrupt):
        if as_json:
            print_json({"url": server.url}, None)
        else:
            print(f"Open {server.url} in a browser. Ctrl-C stops the page, and not the run.", flush=True)
        if not file.exists():
            tell(f"{file} does not exist yet; waiting for it.")
        server.serve_forever()
