"""A source meter as the rectifier's load: the search for an operating point. See firmware_notes/keithley-2400.md."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

from instruments.errors import LinkError, SetupError
from instruments.options import read_options, require_positive
from instruments.protocols import DcReading, DriverSettings, Steps
from instruments.transports.error_queue import Unanswered
from instruments.transports.panel import Table, differing
from instruments.transports.replies import parse_number
from instruments.transports.scpi import ScpiMeter

_FIRST_V = 0.004
_RATIO = 1.5
"""Between voltages on the way up. With no more, the sweep turns back before it would feed a resistive source."""
_REFINEMENTS = 6
_GOLDEN = (3 - math.sqrt(5)) / 2
_LEAST_SOURCE_OHM = 10.0
"""No rectifier is taken to be stiffer. So the short-circuit current times this is a voltage that cannot feed it."""
_RESOLUTION_V = 5e-6
_HOLD_RATIO = 4.0
_HOLD_READINGS = 31

Tried = dict[float, tuple[float, float]]
"""Volts and delivered amperes, by the voltage asked for, as if the rectifier's polarity were positive."""


class SourceMeter(ScpiMeter, ABC):
    off_state: Table
    """The setting that makes the output go off with its relay open."""
    output: str
    level: str
    """The headers of the output's switch and of its voltage."""
    abort = "ABOR"
    own_options: ClassVar[dict[str, Any]]
    adjustable: ClassVar[tuple[str, ...]] = ("nplc",)
    is_load = True
    settable_load = True
    load_range_ohm = Steps(1.0, 1e7)

    def __init__(self, settings: DriverSettings) -> None:
        super().__init__(settings)
        defaults = {"max_v": 5.0, "limit_a": 0.05, "nplc": 1.0, "four_wire": False}
        bounds = {"accuracy_percent": 0.2, "floor_a": 1e-9, "floor_v": 6e-4}
        options = read_options(settings, **defaults, **bounds, **self.own_options)
        require_positive(options, "limit_a")
        for key, steps in (("max_v", Steps(0.01, 20)), ("limit_a", Steps(1e-6, 1)), ("nplc", Steps(0.01, 10))):
            steps.check(options[key], f"options.{key}")
        self._options = options
        self.accuracy: float = options["accuracy_percent"] / 100
        self._load_ohm: float | None = None
        self._polarity = 1

    @property
    def duration_s(self) -> float:
        """About 20 readings find the best load, and about 8 hold a given one."""
        return float((20 if self._load_ohm is None else 8) * self._options["nplc"] / 50)

    def set_load_ohm(self, ohm: float | None) -> None:
        if ohm is not None:
            self.load_range_ohm.check(ohm, "load (ohm)")
        self._load_ohm = ohm

    @abstractmethod
    def _measure(self, volts: float) -> Sequence[str]:
        """Source a voltage, and return the voltage and the current that were read, in one exchange."""

    def read(self) -> DcReading:
        """The operating point at the load that was set, or else the best one. Ends at 0 V, which feeds nothing back."""
        table, rest = self._offered(), {self.level: "0"}
        running = table | rest | {self.output: "1"}
        if differing(table, self._panel.ask(running)):  # Nothing is rearranged under a live output.
            self.stop()
            self._panel.apply(table | rest)
        self._panel.apply(running)
        self._panel.run([self.abort, *self._before_sweep()])  # It also empties the error queue.
        try:
            reading = self._best(self._sweep()) if self._load_ohm is None else self._hold(self._load_ohm)
        except SetupError:
            self._panel.confirm(running, rest)  # A key that was pressed meanwhile would be the true cause.
            raise
        self._panel.confirm(running, rest)
        return replace(reading, voltage_v=self._polarity * reading.voltage_v)

    def _before_sweep(self) -> Sequence[str]:
        return ()

    def _also_stored(self) -> Sequence[str]:
        return (self.output, self.level)

    def _shorted(self) -> Tried:
        """The first reading, whose current shows the rectifier's polarity."""
        self._polarity = 1
        volts, amperes = self._at(0.0)
        if amperes < -3 * self._options["floor_a"]:
            self._polarity = -1
        return {0.0: (self._polarity * volts, self._polarity * amperes)}

    def _best(self, tried: Tried) -> DcReading:
        best_v, best_a = max(tried.values(), key=lambda point: point[0] * point[1])
        # Below the first voltage tried, the most that could be missed is that voltage at the short-circuit current.
        missed_w = _FIRST_V * abs(tried[0.0][1]) * (best_v < 1.1 * _FIRST_V)
        floor_w = self._options["floor_a"] * abs(best_v) + self._options["floor_v"] * abs(best_a) + missed_w
        ohm = best_v / best_a if best_v > 0 and best_a > 0 else math.nan
        return DcReading(best_v, best_v * best_a, floor_w, _curve(tried), ohm)

    def _hold(self, ohm: float) -> DcReading:
        """Approach V = R I from below, along the line through the last two readings."""
        tried = self._shorted()
        short_a, max_v = tried[0.0][1], self._options["max_v"]
        if short_a <= 3 * self._options["floor_a"]:
            return DcReading(0.0, 0.0, ohm * (4 * self._options["floor_a"]) ** 2, _curve(tried), ohm)
        low, high, before = 0.0, math.inf, 0.0
        volts = min(max(short_a * min(ohm, _LEAST_SOURCE_OHM) / 2, _RESOLUTION_V), max_v)
        for _ in range(_HOLD_READINGS):
            tried[volts] = self._at(volts)
            amperes = tried[volts][1]
            siemens = max((tried[before][1] - amperes) / (volts - before), 0.0)
            crossing = (amperes + siemens * volts) / (1 / ohm + siemens)
            low, high = (volts, high) if crossing > volts else (low, volts)
            if min(abs(crossing - volts), high - low) <= 1e-3 * volts + _RESOLUTION_V:
                held_v = min(max(crossing, low), high)
                floor_w = 2 * held_v * (self._options["floor_a"] + self._options["floor_v"] / ohm)
                return DcReading(held_v, held_v**2 / ohm, floor_w, _curve(tried), ohm)
            if low >= max_v:
                raise SetupError(
                    f"the rectifier's voltage into {ohm:g} ohm is above {max_v:g} V; raise the dc_meter's options.max_v"
                )
            # Stopping just short keeps a large load's voltage below the open-circuit one.
            aim = crossing * (1 - 5e-4)
            before, volts = volts, min(aim if low < aim < high else (low + high) / 2, _HOLD_RATIO * volts, max_v)
        raise self._session.distrust(f"the voltage into {ohm:g} ohm does not settle; raise options.nplc")

    def stop(self) -> None:
        self._panel.force(self.off_state | {self.output: "0"}, [self.abort])

    def _sweep(self) -> Tried:
        tried = self._shorted()

        def power_w(volts: float) -> float:
            if volts not in tried:
                tried[volts] = self._at(volts)
            return tried[volts][0] * tried[volts][1]

        if tried[0.0][1] <= 3 * self._options["floor_a"]:
            return tried
        low, middle, high = 0.0, 0.0, _FIRST_V
        while power_w(high) > power_w(middle):
            if high >= self._options["max_v"]:
                raise SetupError(
                    f"the rectifier's best voltage is above {high:g} V; raise the dc_meter's options.max_v"
                )
            low, middle, high = middle, high, min(round(high * _RATIO, 6), self._options["max_v"])
        for _ in range(_REFINEMENTS if middle else 0):  # Golden section.
            far = high if high - middle > middle - low else low
            volts = round(middle + _GOLDEN * (far - middle), 6)
            if power_w(volts) > power_w(middle):
                low, middle, high = (middle, volts, high) if volts > middle else (low, volts, middle)
            else:
                low, high = (low, volts) if volts > middle else (volts, high)
        return tried

    def _read_pair(self, commands: Sequence[str]) -> list[str]:
        return self._read_twice(commands, self._options["nplc"] / 10).split(",")

    def _at(self, volts: float) -> tuple[float, float]:
        """A sweep is some twenty exchanges, which a poor link would seldom carry whole. So each has a second try."""
        try:
            return self._once_at(volts)
        except Unanswered:
            raise
        except LinkError:
            self._session.open()
            return self._once_at(volts)

    def _once_at(self, volts: float) -> tuple[float, float]:
        fields = self._measure(self._polarity * volts)
        values = [self._polarity * parse_number(self._session, field) for field in fields]
        if len(values) == 2 and abs(values[1]) >= 0.99 * self._options["limit_a"]:
            raise SetupError(f"the load is at its current limit of {values[1]:g} A; raise options.limit_a")
        if len(values) != 2 or abs(values[0] - volts) > 0.01 * volts + self._options["floor_v"]:
            raise self._session.distrust(f"asked for {volts:g} V, and read {values}")
        return values[0], -values[1]  # Sinking reads as a negative current.


def _curve(tried: Tried) -> tuple[tuple[float, float], ...]:
    return tuple((volts, volts * amperes) for _, (volts, amperes) in sorted(tried.items()))
