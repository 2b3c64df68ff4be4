"""RF power sensors and meters. They are read in watts, where a noisy reading may be negative."""

from typing import ClassVar

from instruments.options import read_options
from instruments.protocols import DriverSettings, Steps
from instruments.transports.scpi import ScpiInstrument

_ZERO_TIMEOUT_S = 60.0


class ScpiPowerMeter(ScpiInstrument):
    """A meter described by its table of settings."""

    frequency_hz = Steps(10e6, 6e9)
    adjustable: ClassVar[tuple[str, ...]] = ("averages",)
    setup: ClassVar[dict[str, str]]
    seconds_per_average: ClassVar[float] = 0.05
    max_averages: ClassVar[int] = 1024
    zero_setup: ClassVar[tuple[str, ...]] = ()

    def __init__(self, settings: DriverSettings) -> None:
        super().__init__(settings)
        options = read_options(settings, averages=4, accuracy_percent=4.0, floor_w=2e-9)
        Steps(1, self.max_averages, 1).check(options["averages"], "options.averages")
        self.accuracy: float = options["accuracy_percent"] / 100
        self.floor_w: float = options["floor_w"]
        self._averages: int = options["averages"]
        self.duration_s = self._averages * self.seconds_per_average

    def read_power_w(self, frequency_hz: float) -> float:
        self.frequency_hz.check(frequency_hz, "sensor frequency (Hz)")
        self._session.write("*CLS")
        self._apply(self.setup | {"SENS:AVER:COUN": str(self._averages), "SENS:FREQ": f"{frequency_hz:.0f}"})
        power_w = self._trigger(self.duration_s)
        self._confirm(next(iter(self.setup)), "SENS:FREQ")
        return power_w

    def zero(self) -> None:
        for command in ("*CLS", *self.zero_setup, "CAL:ZERO:AUTO ONCE"):
            self._session.write(command)
        self._await(_ZERO_TIMEOUT_S)
        self._check_errors()

    def _await(self, duration_s: float) -> None:
        if (reply := self._session.query("*OPC?", duration_s)).lstrip("+") != "1":
            raise self._session.distrust(f"*OPC? was answered {reply!r}")

    def _trigger(self, duration_s: float) -> float:
        return self._read_twice("READ?", "FETC?", duration_s)[0]


class KeysightU2000(ScpiPowerMeter):
    """See firmware_notes/u2000.md."""

    models = r"^U20\d\d"
    setup: ClassVar[dict[str, str]] = {
        "UNIT:POW": "W",
        "FORM": "ASC",
        "INIT:CONT": "0",
        "TRIG:SOUR": "IMM",
        "TRIG:DEL:AUTO": "1",
        "SENS:CORR:GAIN2:STAT": "0",
        "SENS:AVER:COUN:AUTO": "0",
    }
    zero_setup: ClassVar[tuple[str, ...]] = ("CAL:ZERO:TYPE EXT",)


class KeysightEpm(KeysightU2000):
    """See firmware_notes/e4418b.md."""

    models = r"^(E441[6-9][AB]|N191[1-4]A|EPM-44)"
    zero_setup = ()


class RohdeSchwarzNrp(ScpiPowerMeter):
    """See firmware_notes/nrp.md."""

    models = r"^NRP"
    setup: ClassVar[dict[str, str]] = {
        "SENS:AVER:COUN:AUTO": "0",  # On at power-up, so it also reveals a restart.
        "INIT:CONT": "0",
        "UNIT:POW": "W",
        "FORM": "ASC",
        "SENS:AVER:STAT": "1",
        "SENS:AVER:TCON": "REP",
        "SENS:CORR:OFFS:STAT": "0",
    }
    max_averages = 65536

    def _trigger(self, duration_s: float) -> float:
        for command in ('SENS:FUNC "POW:AVG"', "INIT:IMM"):
            self._session.write(command)
        self._await(duration_s)
        return self._read_twice("FETC?", "FETC?", 0.0)[0]
