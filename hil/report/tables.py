"""Tables of text, for the page and the terminal alike."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

from hil.cancellation.breakdown import Breakdown
from hil.capture.reader import Capture
from hil.settings.flat import flatten
from hil.settings.swept import value_text

BREAKDOWN_TITLE = "What the received signal is made of"
BREAKDOWN_TEXT = (
    "In dB against the received power: what each kind of term removes in turn, on held-out samples. "
    "A dash is too little to see, or noise that was not recorded. Phase noise too fast to track is unexplained."
)
NONE = "-"


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]


def number(value: float | None, form: str = ".2f", scale: float = 1.0, interval: Sequence[float] | None = None) -> str:
    if value is None:
        return NONE
    text, *ends = (_unsigned_zero(format(one * scale, form)) for one in (value, *(interval or ())))
    return f"{text} ({ends[0]} to {ends[1]})" if ends else text


def _unsigned_zero(text: str) -> str:
    return text if text.strip("-0.") else text.lstrip("-")


def with_axes(table: Table, results: Sequence[Any]) -> Table:
    """With a column for each axis in front. `results` has an entry with `swept` for each row."""
    rows = [[*map(value_text, one.swept.values()), *row] for one, row in zip(results, table.rows, strict=True)]
    return Table([*(results[0].swept if results else ()), *table.header], rows)


def breakdown_table(breakdowns: Mapping[str, Breakdown]) -> Table:
    header = ["", "Linear", "Image", "Nonlinear", "Phase noise and drift", "Thermal noise", "Unexplained"]
    return Table(header, [[label, *(number(v, ".1f") for v in astuple(parts))] for label, parts in breakdowns.items()])


def instruments_table(capture: Capture) -> Table:
    rows = [[name, i["model"], i["serial"], i["firmware"]] for name, i in capture.setup["instruments"].items()]
    return Table(["Instrument", "Model", "Serial", "Firmware"], rows)


def setup_table(capture: Capture) -> Table:
    settings = flatten(capture.setup["bench"]) | flatten(capture.setup["campaign"]) | capture.setup["versions"]
    shown = {k: v for k, v in settings.items() if v != "" and (capture.simulated or not k.startswith("simulation."))}
    return Table(["Key", "Value"], [[key, str(value)] for key, value in shown.items()])


def log_table(events: Sequence[Mapping[str, Any]], most: int = 200) -> Table:
    rows = [[e["time_utc"], e["event"], e.get("instrument", ""), e["text"]] for e in events[-most:] if "time_utc" in e]
    return Table(["UTC", "Event", "Instrument", ""], rows)
