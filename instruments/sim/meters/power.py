"""Simulated RF power sensors and meters."""

import math
from typing import ClassVar

from instruments.sim.transports.scpi import (
    OVERLOAD,
    ScpiError,
    ScpiInstrument,
    Table,
    boolean,
    choice,
    number,
)


class PowerSensor(ScpiInstrument):
    identity = "Keysight Technologies,U2001A"
    settings: ClassVar[Table] = {
        "unit": ("UNIT:POWer", "DBM", choice("DBM", "W")),
        "format": ("FORMat[:DATA]", "ASC", choice("ASCii", "REAL")),
        "continuous": ("INITiate:CONTinuous", "1", boolean),
        "trigger": ("TRIGger:SOURce", "IMM", choice("IMMediate", "BUS", "HOLD", "EXTernal")),
        "settle": ("TRIGger:DELay:AUTO", "1", boolean),
        "offset": ("[SENSe]:CORRection:GAIN2", "0", number(-100, 100)),
        "offset on": ("[SENSe]:CORRection:GAIN2:STATe", "0", boolean),
        "auto average": ("[SENSe]:AVERage:COUNt:AUTO", "1", boolean),
        "averages": ("[SENSe]:AVERage:COUNt", "4", number(1, 1024)),
        "frequency": ("[SENSe]:FREQuency", "50e6", number(1e3, 6e9)),
        "zero type": ("CALibration:ZERO:TYPE", "INT", choice("INTernal", "EXTernal")),
    }
    actions: ClassVar[dict[str, str]] = {
        "READ?": "read",
        "MEASure?": "measure",
        "FETCh?": "fetch",
        "INITiate[:IMMediate]": "initiate",
        "CALibration:ZERO:AUTO": "zero",
    }
    zeroed = False

    def read(self, argument: str) -> str:
        self.initiate(argument)
        return self.fetch(argument)

    def measure(self, argument: str) -> str:
        self.state["continuous"] = "0"
        return self.read(argument)

    def initiate(self, argument: str) -> None:
        if self.state["continuous"] == "1":
            raise ScpiError('-213,"Init ignored"')
        self.last = self._take()

    def fetch(self, argument: str) -> str:
        return self._take() if self.state["continuous"] == "1" else super().fetch(argument)

    def zero(self, argument: str) -> None:
        if self.state.get("zero type") != "INT" and self.physics.power_mw(self.name) > 1e-5:
            raise ScpiError('-231,"Data questionable;ZERO ERROR"')
        self.zeroed = True

    def _take(self) -> str:
        averages = float(self.state["averages"])
        self.delays.wait(self.name, "measure", 0.05 * averages)
        power_w = self.physics.power_mw(self.name) * 1e-3 * (1 + self.physics.error(self.name, self.device.accuracy))
        # The sensor corrects for the frequency that it was told, whatever it receives.
        mistuned_hz = float(self.state["frequency"]) - self.physics.carrier_hz
        power_w *= 10 ** (0.02 * mistuned_hz / 1e9)
        power_w += 0 if self.zeroed else self.physics.error("sensor zero", 1e-9)
        power_w += self.rng.normal(0, 5e-10 + 1e-3 * abs(power_w)) / math.sqrt(averages)
        if self.state.get("offset on") == "1":
            power_w *= 10 ** (float(self.state["offset"]) / 10)
        if self.overloaded or power_w > 0.2 or (self.state["unit"] == "DBM" and power_w <= 0):
            self.errors.append('-231,"Data questionable"')
            return OVERLOAD
        return f"{power_w if self.state['unit'] == 'W' else 10 * math.log10(power_w) + 30:+.8E}"


class PowerMeter(PowerSensor):
    """Its sensor cannot be zeroed with RF on."""

    identity = "HEWLETT-PACKARD,E4418B"
    settings: ClassVar[Table] = {key: entry for key, entry in PowerSensor.settings.items() if key != "zero type"}


class N1913a(PowerMeter):
    identity = "Agilent Technologies,N1913A"


class Nrp(PowerSensor):
    identity = "ROHDE&SCHWARZ,NRP8S"
    settings: ClassVar[Table] = {key: PowerSensor.settings[key] for key in ("format", "auto average")} | {
        "unit": ("UNIT:POWer", "W", choice("DBM", "W")),
        "continuous": ("INITiate:CONTinuous", "0", boolean),
        "function": ("[SENSe]:FUNCtion", "POW:AVG", choice('"POWer:AVG"')),
        "averages": ("[SENSe]:AVERage:COUNt", "4", number(1, 65536)),
        "averaging": ("[SENSe]:AVERage:STATe", "1", boolean),
        "filter": ("[SENSe]:AVERage:TCONtrol", "REP", choice("REPeat", "MOVing")),
        "frequency": ("[SENSe]:FREQuency", "50e6", number(10e6, 8e9)),
        "offset": ("[SENSe]:CORRection:OFFSet", "0", number(-200, 200)),
        "offset on": ("[SENSe]:CORRection:OFFSet:STATe", "0", boolean),
    }
    actions: ClassVar[dict[str, str]] = {k: v for k, v in PowerSensor.actions.items() if v not in ("read", "measure")}
