"""RF power sensors and meters. They are read in watts, where a noisy reading may be negative."""

import re
from collections.abc import Collection, Sequence
from typing import Any, ClassVar

from instruments.errors import SetupError
from instruments.options import read_options
from instruments.protocols import DriverSettings, Steps
from instruments.transports.error_queue import is_lasting, parse_error
from instruments.transports.panel import Table
from instruments.transports.replies import parse_number
from instruments.transports.scpi import ScpiMeter

_ZERO_TIMEOUT_S = 60.0
_IDLE = {"INIT:CONT": "0", "TRIG:SOUR": "IMM"}
_WINDOW = {"CALC:GAIN:STAT": "0", "CALC:REL:STAT": "0"}


class ScpiPowerMeter(ScpiMeter):
    """A meter described by its table of settings."""

    frequency_hz = Steps(10e6, 6e9)
    adjustable: ClassVar[tuple[str, ...]] = ("averages",)
    setup: ClassVar[Table]
    zero_setup: ClassVar[tuple[str, ...]] = ()
    trigger: ClassVar[tuple[str, ...]] = ("READ?",)
    seconds_per_average: ClassVar[float] = 0.05
    max_averages: ClassVar[int] = 1024
    default_options: ClassVar[dict[str, Any]] = {"averages": 4, "accuracy_percent": 4.0, "floor_w": 2e-9}

    def __init__(self, settings: DriverSettings) -> None:
        super().__init__(settings)
        self._options = options = read_options(settings, **self.default_options)
        Steps(1, self.max_averages, 1).check(options["averages"], "options.averages")
        self.accuracy: float = options["accuracy_percent"] / 100
        self.floor_w: float = options["floor_w"]
        self.duration_s: float = options["averages"] * self.seconds_per_average

    def read_power_w(self, frequency_hz: float) -> float:
        self.frequency_hz.check(frequency_hz, "sensor frequency (Hz)")
        table = self._offered() | {"SENS:FREQ": f"{frequency_hz:.0f}"}
        self._panel.apply(table)
        # The Local key starts free running, in which a reading would go unanswered.
        reading = self._read_twice(["*CLS", "INIT:CONT 0", *self.trigger, "FETC?"], self.duration_s)
        self._panel.confirm(table)
        return parse_number(self._session, reading.split(",")[0])

    def zero(self) -> None:
        self._panel.forget()
        self._panel.apply(self._offered())
        commands, errors = ["*CLS", *self._before_zero(), "CAL:ZERO:AUTO ONCE", "*OPC?", "SYST:ERR?"], []
        for _ in range(2):
            reply = self._panel.exchange(commands, 2, _ZERO_TIMEOUT_S)[1]
            if (error := parse_error(reply)) == "":
                return
            errors.append(error or reply)
        if errors[0] == errors[1] and is_lasting(errors[0]):
            raise self._panel.errors.refusal("zeroing", errors[0])
        raise self._session.distrust(f"zeroing failed with {errors[1]}")

    def _table(self) -> Table:
        return self._own_settings() | self.setup | {"SENS:AVER:COUN": str(self._options["averages"])}

    def _own_settings(self) -> Table:
        """Those that depend on the model. They go first, since a fast mode locks other settings."""
        return {}

    def _before_zero(self) -> Sequence[str]:
        return self.zero_setup

    def _also_stored(self) -> Sequence[str]:
        return ("SENS:FREQ",)

    def _is(self, pattern: str) -> bool:
        return bool(re.match(pattern, self._model))


class KeysightU2000(ScpiPowerMeter):
    """Keysight's USB and LAN sensors. See firmware_notes/u2000.md."""

    models = r"^([UL]20\d\d|U848\d)"
    setup: ClassVar[Table] = _IDLE | {
        "UNIT:POW": "W",
        "FORM": "ASC",
        "TRIG:DEL:AUTO": "1",
        "SENS:CORR:GAIN2:STAT": "0",
        "SENS:CORR:DCYC:STAT": "0",
        "SENS:CORR:CSET2:STAT": "0",
        "SENS:AVER:STAT": "1",
        "SENS:AVER:COUN:AUTO": "0",
    }
    zero_setup: ClassVar[tuple[str, ...]] = ("CAL:ZERO:TYPE EXT",)
    doubtful: Collection[str] = (
        *_WINDOW,
        *("SENS:DET:FUNC", "SENS:POW:AC:RANG:AUTO", "SENS:CORR:DCYC:STAT", "SENS:CORR:CSET2:STAT"),
        *("SENS:CORR:SPD:STAT", "SENS:CORR:SGAM:STAT"),
    )

    def examine(self) -> list[str]:
        remarks = super().examine()
        if self._is("U848") and self.floor_w < KeysightU8480.default_options["floor_w"] / 10:
            remarks.append('options.floor_w is far below a thermocouple\'s noise; use the driver "u8481a"')
        return remarks

    def _own_settings(self) -> Table:
        table = {"SENS:MRAT": "NORM", "TRIG:COUN": "1"}
        if self._is("U848"):
            return table | _WINDOW | {"SENS:CORR:SPD:STAT": "0", "SENS:CORR:SGAM:STAT": "0"}
        return table | {"SENS:DET:FUNC": "AVER"} | ({"SENS:POW:AC:RANG:AUTO": "1"} if self._is("U200") else _WINDOW)

    def _before_zero(self) -> Sequence[str]:
        return () if self._is("U848") else self.zero_setup


class KeysightU8480(KeysightU2000):
    """The same commands, with a thermocouple's floor."""

    default_options: ClassVar[dict[str, Any]] = KeysightU2000.default_options | {"floor_w": 2e-7}


class KeysightEpm(KeysightU2000):
    """See firmware_notes/e4418b.md."""

    models = r"^(E441[6-9][AB]|N191[1-4][AB]|EPM-44)"
    default_options: ClassVar[dict[str, Any]] = KeysightU2000.default_options | {"cal_factor_percent": 0.0}
    doubtful: Collection[str] = ("SENS:POW:AC:RANG:AUTO", "SENS:CORR:CSET2:STAT", "CALC:FEED")
    zero_setup = ()

    def __init__(self, settings: DriverSettings) -> None:
        super().__init__(settings)
        if self._options["cal_factor_percent"]:
            Steps(1, 150).check(self._options["cal_factor_percent"], "options.cal_factor_percent")
        self._sensor = ""

    def _own_settings(self) -> Table:
        table = {"SENS:SPE": "20"} if self._is("E441[89]|EPM") else {"SENS:MRAT": "NORM", "TRIG:COUN": "1"}
        if self._is("E441[79]|N191[24]|EPM-442"):
            table["CALC:MATH"] = '"(SENS1)"'
        if self._is("E441[67]|N191[12]"):
            table["CALC:FEED"] = '"POW:AVER"'
        return table | _WINDOW | self._sensor_settings()

    def _sensor_settings(self) -> Table:
        if not self._sensor:
            sensor = self._panel.steady(["SERV:SENS:TYPE"])["SERV:SENS:TYPE"].strip('"')
            by_table = len(sensor) == 1 and not self._options["cal_factor_percent"]
            if by_table and self._panel.steady(["SENS:CORR:CSET1:STAT"])["SENS:CORR:CSET1:STAT"].strip("+") == "0":
                raise SetupError(
                    f"the sensor on {self._session.address} holds no cal factors, and no table is on; select its table "
                    "on the meter, or give the factor on its label as options.cal_factor_percent"
                )
            self._sensor = sensor
        if not self._lacks_cal_factors:
            return {"SENS:POW:AC:RANG:AUTO": "1"}
        if factor := self._options["cal_factor_percent"]:
            return {"SENS:CORR:CSET1:STAT": "0", "SENS:CORR:CFAC": f"{factor:g}"}
        return {"SENS:CORR:CSET1:STAT": "1"}

    @property
    def _lacks_cal_factors(self) -> bool:
        """The 8480 series gives one letter as its type."""
        return len(self._sensor) == 1

    def _also_stored(self) -> Sequence[str]:
        by_table = self._lacks_cal_factors and not self._options["cal_factor_percent"]
        return ["SENS:FREQ", "SERV:SENS:TYPE", *["SENS:CORR:CSET1:SEL"] * by_table]


class RohdeSchwarzNrp(ScpiPowerMeter):
    """See firmware_notes/nrp.md."""

    models = r"^NRP"
    setup: ClassVar[Table] = _IDLE | {
        "SENS:FUNC": '"POW:AVG"',
        "TRIG:COUN": "1",
        "UNIT:POW": "W",
        "FORM": "ASC",
        "SENS:RANG:AUTO": "1",
        "SENS:POW:AVG:BUFF:STAT": "0",
        "SENS:POW:AVG:APER": "0.02",
        "SENS:CORR:OFFS:STAT": "0",
        "SENS:CORR:DCYC:STAT": "0",
        "SENS:CORR:SPD:STAT": "0",
        "SENS:SGAM:CORR:STAT": "0",
        "SENS:AVER:STAT": "1",
        "SENS:AVER:TCON": "REP",
        "SENS:AVER:COUN:AUTO": "0",
    }
    doubtful = ("SENS:RANG:AUTO", "SENS:POW:AVG:BUFF:STAT", "SENS:CORR:SPD:STAT", "SENS:SGAM:CORR:STAT")
    trigger = ("INIT:IMM", "*WAI", "FETC?")
    max_averages = 65536
    default_options: ClassVar[dict[str, Any]] = ScpiPowerMeter.default_options | {"s_parameters": False}

    def _table(self) -> Table:
        """A sensor that comes with its own attenuator, as the NRP18S-10 does, needs that attenuator's correction."""
        corrected = self._options["s_parameters"] or self._is(r"NRP18S-\d")
        return super()._table() | {"SENS:CORR:SPD:STAT": f"{corrected:d}"}
