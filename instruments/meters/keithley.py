"""Keithley's source meters. See firmware_notes/keithley-2400.md and firmware_notes/keithley-2600.md."""

from collections.abc import Sequence
from typing import Any, ClassVar

from instruments.errors import SetupError
from instruments.meters.dmm import terminals
from instruments.meters.source import SourceMeter
from instruments.protocols import DriverSettings, Identity, Steps
from instruments.transports.panel import Table, TspPanel


class _Scpi(SourceMeter):
    own_options: ClassVar[dict[str, Any]] = {"terminals": "front"}
    output, level = "OUTP", "SOUR:VOLT:LEV"
    queries: ClassVar[tuple[str, str]]

    def __init__(self, settings: DriverSettings) -> None:
        super().__init__(settings)
        self._terminals = terminals(self._options)

    def _measure(self, volts: float) -> Sequence[str]:
        return self._read_pair([f"{self.level} {volts:g}", *self.queries])

    def _table(self) -> Table:
        return self.off_state | {
            "ROUT:TERM": self._terminals,
            "SENS:FUNC": '"CURR"',
            "SOUR:FUNC": "VOLT",
            "SOUR:VOLT:RANG:AUTO": "1",
            "SENS:CURR:RANG:AUTO": "1",
            "SENS:CURR:NPLC": f"{self._options['nplc']:g}",
            "FORM:DATA": "ASC",
        }


class Keithley2400(_Scpi):
    models = r"24([0-4][01]|25)\b"
    off_state: Table = {"OUTP:SMOD": "HIMP"}  # noqa: RUF012
    queries = ("READ?", "FETC?")

    def _table(self) -> Table:
        # One function alone, since measuring ohms would take over the source.
        return ({"SENS:FUNC:CONC": "0"} | super()._table()) | {
            "SOUR:VOLT:MODE": "FIX",
            "SOUR:CLE:AUTO": "0",
            "SOUR:DEL:AUTO": "1",
            "SENS:CURR:PROT": f"{self._options['limit_a']:g}",
            "SENS:AVER": "0",
            "SYST:RSEN": f"{self._options['four_wire']:d}",
            "SYST:AZER:STAT": "1",
            "CALC2:NULL:STAT": "0",
            "FORM:ELEM": "VOLT,CURR",
            "ARM:SOUR": "IMM",
            "ARM:COUN": "1",
            "TRIG:SOUR": "IMM",
            "TRIG:COUN": "1",
            "TRIG:DEL": "0",
        }


class Keithley2450(_Scpi):
    models = r"24([567]0|61)\b"
    off_state: Table = {"OUTP:VOLT:SMOD": "HIMP"}  # noqa: RUF012
    queries = ('READ? "defbuffer1", SOUR, READ', 'FETC? "defbuffer1", SOUR, READ')
    doubtful = ("SENS:CURR:REL:STAT", "CALC:CURR:MATH:STAT", "SENS:CURR:UNIT", "FORM:ASC:PREC")

    def connect(self) -> Identity:
        identity = super().connect()
        if (language := self._session.query("*LANG?")) != "SCPI":
            if self._session.query("*LANG?") != language or not language.startswith(("TSP", "SCPI2")):
                raise self._session.distrust(f"garbled language {language!r}")
            raise SetupError(f"the 2450's command set is {language}; choose SCPI in its system settings, and reboot it")
        return identity

    def _table(self) -> Table:
        return super()._table() | {
            "SOUR:VOLT:READ:BACK": "1",
            "SOUR:VOLT:DEL:AUTO": "1",
            "SOUR:VOLT:ILIM": f"{self._options['limit_a']:g}",
            "SENS:CURR:RSEN": f"{self._options['four_wire']:d}",
            "SENS:CURR:AZER": "1",
            "SENS:CURR:AVER": "0",
            "SENS:CURR:UNIT": "AMP",
            "SENS:CURR:REL:STAT": "0",
            "CALC:CURR:MATH:STAT": "0",
            "SENS:COUN": "1",
            "FORM:ASC:PREC": "0",
        }


class Keithley2600(SourceMeter):
    models = r"26(0[124]|1[124]|3[456])[AB]?\b"
    panel_type = TspPanel
    own_options: ClassVar[dict[str, Any]] = {"channel": 1}

    def __init__(self, settings: DriverSettings) -> None:
        super().__init__(settings)
        Steps(1, 2, 1).check(self._options["channel"], "options.channel")
        self._smu = smu = "smu" + "ab"[self._options["channel"] - 1]
        self.output, self.level, self.abort = f"{smu}.source.output", f"{smu}.source.levelv", f"{smu}.abort()"
        self.off_state = {f"{smu}.source.offmode": "2"}  # OUTPUT_HIGH_Z

    def _measure(self, volts: float) -> Sequence[str]:
        commands = [f"{self.level} = {volts:g}", f"local i, v = {self._smu}.measure.iv()", "print(v, i, v, i)"]
        fields = self._panel.exchange(commands, 4, self._options["nplc"] / 10)
        if fields[:2] != fields[2:]:
            raise self._session.distrust(f"one reading came as {fields[:2]} and as {fields[2:]}")
        return fields[:2]

    def _table(self) -> Table:
        own = {
            "source.func": "1",  # OUTPUT_DCVOLTS
            "source.autorangev": "1",
            "source.limiti": f"{self._options['limit_a']:g}",
            "sense": f"{self._options['four_wire']:d}",
            "measure.autorangei": "1",
            "measure.nplc": f"{self._options['nplc']:g}",
            "measure.count": "1",
            "measure.autozero": "2",  # AUTOZERO_AUTO
            "measure.delay": "-1",  # DELAY_AUTO
            "measure.filter.enable": "0",
            "measure.rel.enablei": "0",
            "measure.rel.enablev": "0",
        }
        named = {f"{self._smu}.{name}": value for name, value in own.items()}
        return self.off_state | named | {"format.asciiprecision": "7"}
