"""How an experiment shows its results. Each overrides what it needs, in its own `figures` module."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from hil import experiments
from hil.report.cancellers import cancellers_section
from hil.report.charts import Replayed
from hil.report.sections import Section
from hil.report.style import Chart
from hil.report.tables import Table


@dataclass(frozen=True)
class Card:
    """A verdict or a headline figure, at the top of the page."""

    subject: str
    verdict: str
    text: str


@dataclass(frozen=True)
class Detail:
    """A table further down the page."""

    title: str
    table: Table
    text: str = ""
    folded: bool = False


class Figures:
    def overview(self, runs: Sequence[Replayed]) -> list[Chart]:
        """Figures in which several captures can lie over each other."""
        return []

    def live(self, run: Replayed) -> list[Chart]:
        """For the live page, beside the first figure of each section."""
        return []

    def cards(self, run: Replayed) -> list[Card]:
        return []

    def judged(self, run: Replayed) -> list[str]:
        """The keys of `Results.verdict` that this bench has the parts for."""
        return []

    def sections(self, run: Replayed) -> list[Section]:
        return []

    def details(self, run: Replayed) -> list[Detail]:
        return []

    def terminal(self, run: Replayed, alone: bool) -> list[Table]:
        """`alone` is False where several captures are compared, and long tables are left out."""
        return []


@cache
def _figures() -> list[Figures]:
    """The most particular experiment comes first."""
    return experiments.load("figures")[::-1]


def overview_charts(runs: Sequence[Replayed]) -> list[Chart]:
    return [chart for one in _figures() for chart in one.overview(runs)]


def live_charts(run: Replayed) -> list[Chart]:
    return [chart for one in _figures() for chart in one.live(run)]


def cards(run: Replayed) -> list[Card]:
    return [card for one in _figures() for card in one.cards(run)]


def judged(run: Replayed) -> list[str]:
    return [name for one in _figures() for name in one.judged(run)]


def sections(run: Replayed) -> list[Section]:
    compared = filter(None, [cancellers_section(run)])
    return [*compared, *(section for one in _figures() for section in one.sections(run))]


def details(run: Replayed) -> list[Detail]:
    return [detail for one in _figures() for detail in one.details(run)]


def terminal_tables(run: Replayed, alone: bool) -> list[Table]:
    return [table for one in _figures() for table in one.terminal(run, alone)]
