"""How an experiment takes part in a replay. Each overrides what it needs, in its own `analysis` module."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar

from hil import experiments
from hil.analysis.columns import ResultTable
from hil.analysis.samples import Cancelled, Method
from hil.analysis.uncertainty import Estimate
from hil.cancellation.inspection import Problem
from hil.cancellation.shared import SharedFit
from hil.capture.layout import Row
from hil.capture.reader import Capture
from hil.model.montecarlo import Mapper
from hil.settings.campaign import Campaign
from hil.units import Counts

Found = dict[str, Any]
"""Results by name."""
Floors = Mapping[int, Estimate]
"""The noise at each receiver setting, by the records' `floor`."""


@dataclass(frozen=True, eq=False)
class Task:
    """All that the analysis of one record needs, so that it can run in any process."""

    index: int
    row: Row
    iq: Counts
    full_scale: int
    tx: Counts
    content: dict[str, Any]
    """Of the far end's waveform if there is one, else of our own."""
    noise: Estimate | None
    campaign: Campaign
    """With this record's waveform settings in force."""
    method: Method
    inherited: Problem | None = None
    """What is wrong with the record that prepared this one."""
    shared: SharedFit | None = None
    """The fit with the waveform's shared basis. The process that analyses the record adds it."""


@dataclass(frozen=True)
class Analysed:
    index: int
    samples: Cancelled | None = None
    found: Found = field(default_factory=dict)
    """What the experiments made of the record. Unlike `samples`, it may depend on the noise floor."""
    problem: Problem | None = None
    """Why the record gives no result."""


class Analysis:
    kinds: ClassVar[tuple[str, ...]] = ()
    """The kinds of record that this experiment brings for analysis."""
    tables: ClassVar[dict[str, ResultTable]] = {}
    """Those of its results that go to xarray, CSV and MATLAB."""

    def analyse(self, task: Task, so_far: Analysed) -> Analysed:
        """One record, after the experiments that come earlier in the list."""
        return so_far

    def results(self, capture: Capture, analysed: Sequence[Analysed], noise: Floors) -> Found:
        """Attributes of `Results`. It is asked of every capture, and gives empty ones if the experiment did not run."""
        return {}

    def finish(self, capture: Capture, found: Found, mapper: Mapper) -> Found:
        """Results that are too slow for the live page."""
        return {}

    def notes(self, capture: Capture, found: Found) -> list[str]:
        return []


@cache
def analyses() -> dict[str, Analysis]:
    return dict(zip(experiments.Experiments.model_fields, experiments.load("analysis"), strict=True))


def result_tables() -> dict[str, ResultTable]:
    return {name: table for one in analyses().values() for name, table in one.tables.items()}
