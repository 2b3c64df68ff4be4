"""Self-contained HTML pages, and a report's figures as files. Everything that goes into a page is escaped."""

import base64
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from hil import __version__
from hil.capture.reader import Capture
from hil.network.wiring import bare_overview
from hil.report import tables
from hil.report.charts import Replayed, stamp
from hil.report.comparison import differences_table
from hil.report.diagram import diagram_svg
from hil.report.experiment import cards, details, overview_charts, sections
from hil.report.style import COLUMN_INCHES, save_charts


def _diagram_uri(capture: Capture) -> str:
    """As an image of its own, so that nothing in a capture can become part of the page."""
    network = capture.setup.get("network") or bare_overview(capture.bench.cables)
    return "data:image/svg+xml;base64," + base64.b64encode(diagram_svg(network).encode()).decode()


@cache
def _environment() -> Environment:
    environment = Environment(loader=PackageLoader("hil.report"), autoescape=True, undefined=StrictUndefined)
    environment.globals.update(
        tables=tables, cards=cards, sections=sections, details=details, diagram_uri=_diagram_uri, version=__version__
    )
    return environment


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(**values)


def report_html(runs: Sequence[Replayed]) -> str:
    title, differences = runs[0].results.name or "Campaign", None
    if len(runs) > 1:
        title = f"{len(runs)} campaigns compared"
        differences = differences_table(runs)
    charts = overview_charts(runs)
    return render("report.html", title=title, runs=runs, stamp=stamp(runs), charts=charts, differences=differences)


def write_figures(runs: Sequence[Replayed], folder: Path) -> list[Path]:
    """Column-width PDF, with the data as CSV. Of several captures, those not laid over each other get a number."""
    charts = overview_charts(runs)
    for number, run in enumerate(runs, 1):
        own = [chart for section in sections(run) for chart in section.charts()]
        charts += [replace(chart, name=f"{chart.name}_{number}") for chart in own] if len(runs) > 1 else own
    return save_charts(charts, folder, ("pdf",), COLUMN_INCHES)
