"""A part of the report that answers one question, and helpers for making one."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from hil.report.style import Chart
from hil.report.tables import Table
from hil.settings.swept import Swept, swept_text


@dataclass(frozen=True)
class Section:
    title: str
    answer: str
    """The result in plain words."""
    method: str
    table: Table
    charts: Callable[[], Iterable[Chart]]
    """Made on demand: the terminal shows none, and the live page only the first."""
    terminal: Table | None = None


class AtPower(Protocol):
    @property
    def carrier_hz(self) -> float: ...

    @property
    def tx_power_dbm(self) -> float: ...

    @property
    def swept(self) -> Swept: ...


T = TypeVar("T", bound=AtPower)


def by_power(results: Sequence[T]) -> dict[str, list[T]]:
    """A curve for each carrier, P and value of the axes, by its label."""
    several_carriers = len({one.carrier_hz for one in results}) > 1
    curves: dict[str, list[T]] = {}
    for one in sorted(results, key=lambda one: (one.carrier_hz, one.tx_power_dbm)):
        label = f"P = {one.tx_power_dbm:.12g} dBm" + f", {one.carrier_hz / 1e6:.12g} MHz" * several_carriers
        label += f", {swept_text(one.swept)}" * bool(one.swept)
        curves.setdefault(label, []).append(one)
    return curves


def point_label(point: Any) -> str:
    axes = f", {swept_text(point.swept)}" if point.swept else ""
    return f"P = {point.tx_power_dbm:g} dBm, ρ = {point.rho_achieved:.2f}{axes}"


def column(results: Iterable[object], name: str) -> list[Any]:
    return [getattr(one, name) for one in results]


def span(values: Iterable[float], form: str = ".1f") -> str:
    low, *_, high = [format(value, form) for value in sorted([*values] * 2)]
    return low if low == high else f"{low} to {high}"
