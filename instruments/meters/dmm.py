"""A Keysight 3446x multimeter across a known load. See firmware_notes/34461a.md."""

from typing import ClassVar

from instruments.errors import SetupError
from instruments.options import read_options, require_positive
from instruments.protocols import DcReading, DriverSettings, Steps
from instruments.transports.scpi import ScpiInstrument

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


class Keysight3446x(ScpiInstrument):
    # SYSTem:IDENtify can make a 3446x answer as one of its predecessors.
    models = r"^(3446\dA|34470A|34401A|3441[01]A)"
    adjustable: ClassVar[tuple[str, ...]] = ("nplc",)
    is_load = False
    settable_load = False

    def __init__(self, settings: DriverSettings) -> None:
        super().__init__(settings)
        options = read_options(settings, nplc=10.0, **LOAD_OPTIONS)
        if options["nplc"] not in _NPLC:
            raise SetupError(f"options.nplc must be one of {', '.join(f'{n:g}' for n in _NPLC)}")
        self._nplc: float = options["nplc"]
        self._load = KnownLoad(options)
        self.accuracy = self._load.accuracy
        self.load_range_ohm = Steps(self._load.ohm, self._load.ohm)
        self.duration_s = self._nplc / 50

    def read(self) -> DcReading:
        self._session.write("*CLS")
        self._apply(
            {
                "SENS:VOLT:IMP:AUTO": "1",  # Off at power-up, so it also reveals a restart.
                "SENS:FUNC": '"VOLT"',
                "SENS:VOLT:RANG:AUTO": "1",
                "SENS:VOLT:NPLC": f"{self._nplc:g}",
                "TRIG:SOUR": "IMM",
                "SAMP:COUN": "1",
            }
        )
        voltage_v = self._read_twice("READ?", "FETC?", 2 * self._nplc / 50)[0]
        self._confirm("SENS:VOLT:IMP:AUTO")
        return self._load.reading(voltage_v)

    def stop(self) -> None:
        """A voltmeter sources nothing."""
