"""Keysight's B2900 source meters. See firmware_notes/b2900.md."""

from collections.abc import Sequence
from typing import Any, ClassVar

from instruments.meters.source import SourceMeter
from instruments.protocols import DriverSettings, Steps
from instruments.transports.panel import Table


class KeysightB2900(SourceMeter):
    models = r"^B29[016][012][A-C]"
    own_options: ClassVar[dict[str, Any]] = {"channel": 1}

    def __init__(self, settings: DriverSettings) -> None:
        super().__init__(settings)
        Steps(1, 2, 1).check(self._options["channel"], "options.channel")
        self._channel = channel = self._options["channel"]
        self.output, self.level, self.abort = f"OUTP{channel}", f"SOUR{channel}:VOLT", f"ABOR (@{channel})"
        self.off_state = {f"OUTP{channel}:OFF:MODE": "HIZ"}
        self.doubtful = (f"SOUR{channel}:FUNC:SHAP", f"SENS{channel}:CURR:RANG:AUTO")

    def _measure(self, volts: float) -> Sequence[str]:
        """A spot measurement, on which the trigger settings have no bearing."""
        return self._read_pair([f"{self.level} {volts:g}", f"MEAS? (@{self._channel})", f"FETC? (@{self._channel})"])

    def _before_sweep(self) -> Sequence[str]:
        """Other functions may stay on. One that is off reads 9.91E37, so these need no reading back."""
        return (f'SENS{self._channel}:FUNC "VOLT","CURR"',)

    def _table(self) -> Table:
        source, sense = f"SOUR{self._channel}", f"SENS{self._channel}"
        return self.off_state | {
            f"{self.output}:ON:AUTO": "0",
            f"{source}:FUNC:MODE": "VOLT",
            f"{source}:FUNC:SHAP": "DC",
            f"{source}:VOLT:MODE": "FIX",
            f"{source}:VOLT:RANG:AUTO": "1",
            f"{sense}:CURR:PROT": f"{self._options['limit_a']:g}",
            f"{sense}:CURR:RANG:AUTO": "1",
            f"{sense}:CURR:NPLC": f"{self._options['nplc']:g}",
            f"{sense}:REM": f"{self._options['four_wire']:d}",
            "FORM:DATA": "ASC",
            "FORM:ELEM:SENS": "VOLT,CURR",
        }
