"""An HP, Agilent or Keysight multimeter across a known load. See firmware_notes/34461a.md."""

import re
from collections.abc import Sequence
from typing import ClassVar

from instruments.errors import SetupError
from instruments.options import read_options, require_positive
from instruments.protocols import DcReading, DriverSettings, Identity, Steps
from instruments.transports.panel import Table, differing
from instruments.transports.replies import parse_number
from instruments.transports.scpi import ScpiMeter
from instruments.transports.serial_port import SerialSession

_NPLC = (0.02, 0.2, 1.0, 10.0, 100.0)
LOAD_OPTIONS = {"load_ohm": float, "load_tolerance_percent": 1.0, "accuracy_percent": 0.01, "floor_v": 1e-5}


class KnownLoad:
    """Turns a voltage across a resistor into power, with its error bounds."""

    def __init__(self, options: dict[str, float]) -> None:
        require_positive(options, "load_ohm")
        self.ohm, self._floor_v = options["load_ohm"], options["floor_v"]
        self.accuracy = (options["load_tolerance_percent"] + 2 * options["accuracy_percent"]) / 100

    def reading(self, voltage_v: float) -> DcReading:
        floor_w = (2 * abs(voltage_v) + self._floor_v) * self._floor_v / self.ohm
        return DcReading(voltage_v, voltage_v**2 / self.ohm, floor_w, load_ohm=self.ohm)


def terminals(options: dict[str, str]) -> str:
    """`options.terminals`, in SCPI's spelling."""
    if options["terminals"].lower() not in ("front", "rear"):
        raise SetupError(f'options.terminals must be "front" or "rear", not {options["terminals"]!r}')
    return options["terminals"][:4].upper()


class Keysight3446x(ScpiMeter):
    models = r"^(3446\dA|34470A|34401A|3441[01]A|L4411A)"
    adjustable: ClassVar[tuple[str, ...]] = ("nplc",)
    is_load = False
    settable_load = False
    doubtful = ("FORM:DATA", "CALC:SCAL:STAT", "VOLT:APER:ENAB")

    def __init__(self, settings: DriverSettings) -> None:
        super().__init__(settings)
        options = read_options(settings, nplc=10.0, terminals="front", **LOAD_OPTIONS)
        if options["nplc"] not in _NPLC:
            raise SetupError(f"options.nplc must be one of {', '.join(f'{n:g}' for n in _NPLC)}")
        self._nplc: float = options["nplc"]
        self._switch = {"ROUT:TERM": terminals(options)}
        self._load = KnownLoad(options)
        self.accuracy = self._load.accuracy
        self.load_range_ohm = Steps(self._load.ohm, self._load.ohm)
        self.duration_s = self._nplc / 50
        self._switch_seen = False

    def connect(self) -> Identity:
        identity = super().connect()
        self._switch_seen = False
        # SYSTem:IDENtify can make a Truevolt meter answer as a predecessor, but with its own kind of firmware number.
        if re.match(r"A\.\d", identity.firmware) and self._model.startswith(("34401", "3441")):
            self._model = "34465A"
        return identity

    def examine(self) -> list[str]:
        self._check_switch()
        return super().examine()

    def read(self) -> DcReading:
        trigger: Sequence[str] = ("READ?",)
        if self._model.startswith("34401"):
            trigger = ("INIT", "FETC?")  # Its READ? stores nothing to fetch again.
            if isinstance(self._session, SerialSession):
                self._session.write("SYST:REM")
        if not self._switch_seen:
            self._check_switch()
        self._panel.apply(table := self._offered())
        reading = self._read_twice(["*CLS", *trigger, "FETC?"], 2 * self._nplc / 50)
        self._panel.confirm(table | self._switch)
        return self._load.reading(parse_number(self._session, reading))

    def stop(self) -> None:
        """A voltmeter sources nothing."""

    def _check_switch(self) -> None:
        """The choice of terminals is a mechanical switch, which can only be read."""
        if differing(self._switch, self._panel.ask(self._switch)) and differing(
            self._switch, found := self._panel.steady(self._switch)
        ):
            side = "rear" if found["ROUT:TERM"].startswith("R") else "front"
            raise SetupError(
                f"{self._session.address} measures at its {side} terminals; press its Front/Rear switch, "
                f'or give options.terminals = "{side}" if the load is wired there'
            )
        self._switch_seen = True

    def _also_stored(self) -> Sequence[str]:
        return ("ROUT:TERM",)

    def _table(self) -> Table:
        table = {
            "FUNC": '"VOLT"',
            "VOLT:DC:RANG:AUTO": "1",
            "VOLT:DC:NPLC": f"{self._nplc:g}",
            "TRIG:SOUR": "IMM",
            "TRIG:COUN": "1",
            "TRIG:DEL:AUTO": "1",
            "SAMP:COUN": "1",
        }
        if self._model.startswith("34401"):
            return table | {"INP:IMP:AUTO": "1", "ZERO:AUTO": "1", "CALC:STAT": "0"}
        table |= {"VOLT:IMP:AUTO": "1", "VOLT:ZERO:AUTO": "1", "VOLT:NULL:STAT": "0", "FORM:DATA": "ASC"}
        table["CALC:STAT" if "441" in self._model else "CALC:SCAL:STAT"] = "0"
        return table if self._model.startswith(("34460", "34461")) else table | {"VOLT:APER:ENAB": "0"}
