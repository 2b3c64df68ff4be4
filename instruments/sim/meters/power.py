"""Simulated RF power sensors and meters."""

import math
from typing import ClassVar

from instruments.sim.transports.scpi import OVERLOAD, ScpiError, ScpiInstrument, Table, boolean, choice, number

_GAINS = {"offset on": 2.0, "display offset": 1.6, "duty cycle": 100.0, "offset table": 1.25, "relative": 4e4}
_GAINS |= {"s-parameters": 1.8, "gamma": 1.07}
"""What each correction, as its last user filled it in, does to a reading."""
_HELD_RANGE_NOISE_W = 2e-7
_MISSING = '-241,"Hardware missing"'

_SHARED: Table = {
    "unit": ("UNIT:POWer", "DBM", choice("DBM", "W")),
    "format": ("FORMat[:DATA]", "ASC", choice("ASCii", "REAL")),
    "continuous": ("INITiate:CONTinuous", "1", boolean),
    "trigger": ("TRIGger:SOURce", "IMM", choice("IMMediate", "BUS", "HOLD", "EXTernal")),
    "duty cycle": ("[SENSe]:CORRection:DCYCle:STATe", "0", boolean),
    "averaging": ("[SENSe]:AVERage[:STATe]", "1", boolean),
    "auto average": ("[SENSe]:AVERage:COUNt:AUTO", "1", boolean),
}
_KEYSIGHT: Table = _SHARED | {
    "settle": ("TRIGger:DELay:AUTO", "1", boolean),
    "offset on": ("[SENSe]:CORRection:GAIN2:STATe", "0", boolean),
    "offset table": ("[SENSe]:CORRection:CSET2:STATe", "0", boolean),
    "averages": ("[SENSe]:AVERage:COUNt", "4", number(1, 1024)),
    "frequency": ("[SENSe]:FREQuency", "50e6", number(1e3, 6e9)),
}
_WINDOW: Table = {
    "display offset": ("CALCulate:GAIN:STATe", "0", boolean),
    "relative": ("CALCulate:RELative:STATe", "0", boolean),
}
_RATE: Table = {
    "rate": ("[SENSe]:MRATe", "NORM", choice("NORMal", "DOUBle", "FAST")),
    "count": ("TRIGger:COUNt", "1", number(1, 50)),
}
_RANGE: Table = {"autorange": ("[SENSe]:POWer:AC:RANGe:AUTO", "1", boolean)}
_DIODE: Table = {
    "zero type": ("CALibration:ZERO:TYPE", "INT", choice("INTernal", "EXTernal")),
    "detector": ("[SENSe]:DETector:FUNCtion", "AVER", choice("AVERage", "NORMal")),
}


class PowerSensor(ScpiInstrument):
    identity = "Keysight Technologies,U2001A"
    settings: ClassVar[Table] = _KEYSIGHT | _RATE | _RANGE | _DIODE
    actions: ClassVar[dict[str, str]] = {
        "READ?": "read",
        "MEASure?": "measure",
        "FETCh?": "fetch",
        "INITiate[:IMMediate]": "initiate",
        "CALibration:ZERO:AUTO": "zero",
    }
    hostile: ClassVar[dict[str, tuple[str, ...]]] = dict.fromkeys((*_GAINS, "continuous", "auto average"), ("1",)) | {
        "unit": ("DBM",),
        "format": ("REAL",),
        "trigger": ("BUS", "HOLD"),
        "settle": ("0",),
        "averaging": ("0",),
        "averages": ("1", "2"),
        "frequency": ("50e6", "5.8e9"),
        "rate": ("DOUB", "FAST"),
        "speed": ("40", "200"),
        "count": ("4",),
        "autorange": ("0",),
        "detector": ("NORM",),
        "filter": ("MOV",),
        "function": ('"POW:BURS:AVG"',),
    }
    zero_s: ClassVar[float] = 15.0
    zero_w: float | None = None
    """The offset since it was last zeroed. None is the factory's."""
    _before_w = 0.0

    def leave(self) -> None:
        super().leave()
        self.zero_w = float(self.hand.uniform(-3e-7, 3e-7))

    def read(self, argument: str) -> str:
        if self.state["trigger"] != "IMM":
            raise ScpiError('-214,"Trigger deadlock"')
        self.initiate(argument)
        return self.fetch(argument)

    def measure(self, argument: str) -> str:
        self.state.update(continuous="0", trigger="IMM")
        return self.read(argument)

    def initiate(self, argument: str) -> None:
        if self.on("continuous"):
            raise ScpiError('-213,"Init ignored"')
        count = round(float(self.state.get("count", 1))) * (self.state["trigger"] == "IMM")
        self.last = ",".join(self._take() for _ in range(count)) or None

    def fetch(self, argument: str) -> str:
        return self.formatted(self._take()) if self.on("continuous") else super().fetch(argument)

    def zero(self, argument: str) -> None:
        self.delays.wait(self.name, "zero", self.zero_s)
        if self.state.get("zero type") != "INT" and self.physics.power_mw(self.name) > 1e-5:
            raise ScpiError('-231,"Data questionable;ZERO ERROR"')
        self.zero_w = 0.0

    def _gain(self) -> float:
        # The sensor corrects for the frequency that it was told, whatever it receives.
        mistuned_hz = float(self.state["frequency"]) - self.physics.carrier_hz
        gated = self.state.get("detector") == "NORM" or "BURS" in self.state.get("function", "")
        corrections = math.prod(gain for key, gain in _GAINS.items() if self.on(key))
        return float(10 ** (0.02 * mistuned_hz / 1e9) * corrections * (1.3 if gated else 1.0))

    def _take(self) -> str:
        fast = self.state.get("rate") == "FAST" or float(self.state.get("speed", 20)) == 200
        averages = float(self.state["averages"]) if self.on("averaging") and not fast else 1.0
        self.delays.wait(self.name, "measure", 0.05 * averages)
        power_w = self.physics.power_mw(self.name) * 1e-3 * (1 + self.physics.error(self.name, self.device.accuracy))
        before_w, self._before_w = self._before_w, power_w
        if self.state.get("settle") == "0" or self.state.get("filter") == "MOV":  # The filter still holds old values.
            power_w += (before_w - power_w) * (1 - 1 / averages)
        power_w += self.physics.error("sensor zero", 1e-9) if self.zero_w is None else self.zero_w
        noise_w = _HELD_RANGE_NOISE_W if self.state.get("autorange") == "0" else 5e-10
        power_w += self.rng.normal(0, noise_w + 1e-3 * abs(power_w)) / math.sqrt(averages)
        if self.overloaded or power_w > 0.2:
            self.errors.append('-231,"Data questionable;Input Overload"')
            return OVERLOAD
        power_w *= self._gain()
        if self.state["unit"] == "DBM" and power_w <= 0:
            self.errors.append('-231,"Data questionable;Upper window log error"')
            return OVERLOAD
        return f"{power_w if self.state['unit'] == 'W' else 10 * math.log10(power_w) + 30:+.8E}"


class L2051xa(PowerSensor):
    identity = "Keysight Technologies,L2051XA"
    settings: ClassVar[Table] = _KEYSIGHT | _RATE | _WINDOW | _DIODE


class U8481a(PowerSensor):
    """A thermocouple, which has one range and no internal zero."""

    identity = "Keysight Technologies,U8481A"
    settings: ClassVar[Table] = (_KEYSIGHT | _RATE | _WINDOW) | {
        "s-parameters": ("[SENSe]:CORRection:SPDevice:STATe", "0", boolean),
        "gamma": ("[SENSe]:CORRection:SGAMma:STATe", "0", boolean),
    }


class PowerMeter(PowerSensor):
    """Its sensor cannot be zeroed with RF on."""

    identity = "HEWLETT-PACKARD,E4418B"
    _own: ClassVar[Table] = (_KEYSIGHT | _WINDOW | _RANGE) | {
        "cal table": ("[SENSe]:CORRection:CSET1:STATe", "0", boolean),
        "cal table name": ("[SENSe]:CORRection:CSET1[:SELect]", '"HP8481A"', str),
        "cal factor": ("[SENSe]:CORRection:CFACtor", "100", number(1, 150)),
    }
    settings: ClassVar[Table] = _own | {"speed": ("[SENSe]:SPEed", "20", number(20, 200))}
    actions: ClassVar[dict[str, str]] = PowerSensor.actions | {"SERVice:SENSor:TYPE?": "sensor_type"}
    zero_s = 10.0
    sensor = "E4412A"
    """A letter stands for a sensor of the 8480 series, which holds no cal factors, and no text for no sensor."""

    def sensor_type(self, argument: str) -> str:
        if not self.sensor:
            raise ScpiError(_MISSING)
        return self.sensor

    def _execute(self, header: str, argument: str) -> str | None:
        lacking = ("RANG",) if len(self.sensor) <= 1 else ("CSET1", "CFAC")
        if any(node in header.upper() for node in lacking):
            raise ScpiError(_MISSING)
        return super()._execute(header, argument)

    def _gain(self) -> float:
        self.sensor_type("")
        by_hand = len(self.sensor) == 1 and not self.on("cal table")
        return super()._gain() * (100 / float(self.state["cal factor"]) if by_hand else 1.0)


class N1913a(PowerMeter):
    identity = "Agilent Technologies,N1913A"
    settings: ClassVar[Table] = PowerMeter._own | _RATE


class Nrp(PowerSensor):
    identity = "ROHDE&SCHWARZ,NRP8S"
    settings: ClassVar[Table] = _SHARED | {
        "unit": ("UNIT:POWer", "W", choice("DBM", "W")),
        "continuous": ("INITiate:CONTinuous", "0", boolean),
        "count": ("TRIGger:COUNt", "1", number(1, 8192)),
        "function": ("[SENSe]:FUNCtion", "POW:AVG", choice('"POWer:AVG"', '"POWer:BURSt:AVG"')),
        "averages": ("[SENSe]:AVERage:COUNt", "4", number(1, 65536)),
        "filter": ("[SENSe]:AVERage:TCONtrol", "REP", choice("REPeat", "MOVing")),
        "aperture": ("[SENSe]:POWer:AVG:APERture", "0.02", number(8e-6, 2)),
        "buffer": ("[SENSe]:POWer:AVG:BUFFer:STATe", "0", boolean),
        "autorange": ("[SENSe]:RANGe:AUTO", "1", boolean),
        "frequency": ("[SENSe]:FREQuency", "50e6", number(10e6, 8e9)),
        "offset on": ("[SENSe]:CORRection:OFFSet:STATe", "0", boolean),
        "s-parameters": ("[SENSe]:CORRection:SPDevice:STATe", "0", boolean),
        "gamma": ("[SENSe]:SGAMma:CORRection:STATe", "0", boolean),
    }
    actions: ClassVar[dict[str, str]] = {k: v for k, v in PowerSensor.actions.items() if v not in ("read", "measure")}
    zero_s = 8.0
