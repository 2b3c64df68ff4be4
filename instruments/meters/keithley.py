"""A Keithley source meter as the rectifier's load. See firmware_notes/keithley-2400.md."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

from instruments.errors import SetupError
from instruments.options import read_options, require_positive
from instruments.protocols import DcReading, DriverSettings, Identity, Steps
from instruments.transports.scpi import ScpiInstrument

_FIRST_V = 0.004
_RATIO = 1.5
"""Between voltages on the way up. With no more, the sweep turns back before it would feed a resistive source."""
_REFINEMENTS = 6
_GOLDEN = (3 - math.sqrt(5)) / 2


class _SourceMeter(ScpiInstrument, ABC):
    off_state: ClassVar[str]
    queries: ClassVar[tuple[str, str]]

    def __init__(self, settings: DriverSettings) -> None:
        super().__init__(settings)
        options = read_options(
            settings, max_v=5.0, limit_a=0.05, nplc=1.0, accuracy_percent=0.2, floor_a=1e-9, floor_v=6e-4
        )
        require_positive(options, "limit_a")
        for key, steps in (("max_v", Steps(0.01, 20)), ("limit_a", Steps(1e-6, 1)), ("nplc", Steps(0.01, 10))):
            steps.check(options[key], f"options.{key}")
        self._options = options
        self.accuracy: float = options["accuracy_percent"] / 100

    @abstractmethod
    def _table(self) -> dict[str, str]: ...

    def read(self) -> DcReading:
        """Sweep the load's voltage, and give the best operating point. Ends at 0 V, which feeds nothing back."""
        self._session.write("*CLS")
        self._apply({self.off_state: "HIMP", "SOUR:FUNC": "VOLT"})
        for command in ("SOUR:VOLT:LEV 0", 'SENS:FUNC "CURR"'):
            self._session.write(command)
        common = {"SENS:CURR:RANG:AUTO": "1", "SENS:CURR:NPLC": f"{self._options['nplc']:g}", "OUTP": "1"}
        self._apply(self._table() | common)
        tried = self._sweep()
        self._session.write("SOUR:VOLT:LEV 0")
        self._confirm(self.off_state, "OUTP")
        best_v, best_a = max(tried.values(), key=lambda point: point[0] * point[1])
        # Below the first voltage tried, the most that could be missed is that voltage at the short-circuit current.
        missed_w = _FIRST_V * abs(tried[0.0][1]) * (best_v < 1.1 * _FIRST_V)
        floor_w = self._options["floor_a"] * abs(best_v) + self._options["floor_v"] * abs(best_a) + missed_w
        sweep = tuple((volts, volts * amperes) for _, (volts, amperes) in sorted(tried.items()))
        return DcReading(best_v, best_v * best_a, floor_w, sweep)

    def stop(self) -> None:
        self._applied.clear()
        self._apply({self.off_state: "HIMP", "OUTP": "0"})

    def _sweep(self) -> dict[float, tuple[float, float]]:
        """Volts and delivered amperes, by the voltage asked for."""
        tried = {0.0: self._at(0.0)}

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

    def _at(self, volts: float) -> tuple[float, float]:
        self._session.write(f"SOUR:VOLT:LEV {volts:g}")
        values = self._read_twice(*self.queries, self._options["nplc"] / 10)
        if len(values) == 2 and abs(values[1]) >= 0.99 * self._options["limit_a"]:
            raise SetupError(f"the load is at its current limit of {values[1]:g} A; raise options.limit_a")
        if len(values) != 2 or abs(values[0] - volts) > 0.01 * volts + self._options["floor_v"]:
            raise self._session.distrust(f"asked for {volts:g} V, and read {values}")
        return values[0], -values[1]  # Sinking reads as a negative current.


class Keithley2400(_SourceMeter):
    models = r"24[0-4][01]\b"
    off_state = "OUTP:SMOD"
    queries = ("READ?", "FETC?")

    def _table(self) -> dict[str, str]:
        limit = {"SENS:CURR:PROT": f"{self._options['limit_a']:g}"}
        return {"SOUR:VOLT:MODE": "FIX", "SOUR:VOLT:RANG:AUTO": "1", "FORM:ELEM": "VOLT,CURR", "TRIG:COUN": "1"} | limit


class Keithley2450(_SourceMeter):
    models = r"24[567]0\b"
    off_state = "OUTP:VOLT:SMOD"
    queries = ('READ? "defbuffer1", SOUR, READ', 'FETC? "defbuffer1", SOUR, READ')

    def connect(self) -> Identity:
        identity = super().connect()
        if (language := self._session.query("*LANG?")) != "SCPI":
            if self._session.query("*LANG?") != language:
                raise self._session.distrust(f"garbled language {language!r}")
            raise SetupError(f"the 2450's command set is {language}; choose SCPI in its system settings, and reboot it")
        return identity

    def _table(self) -> dict[str, str]:
        return {
            "SOUR:VOLT:RANG:AUTO": "1",
            "SOUR:VOLT:READ:BACK": "1",
            "SOUR:VOLT:ILIM": f"{self._options['limit_a']:g}",
        }
