"""Simulated multimeters across the rectifier's load."""

import math
from typing import ClassVar

from instruments.sim.transports.scpi import ScpiError, ScpiInstrument, Table, boolean, choice, number

_NULL_V = 0.05
_DRIFT_V = 4e-5
"""What builds up without automatic zeroing."""
_SHARED: Table = {
    "function": ("[SENSe]:FUNCtion", "VOLT", choice('"VOLTage[:DC]"', '"VOLTage:AC"', '"RESistance"')),
    "autorange": ("[SENSe]:VOLTage[:DC]:RANGe:AUTO", "1", boolean),
    "range": ("[SENSe]:VOLTage[:DC]:RANGe", "10", number(0.1, 1000)),
    "nplc": ("[SENSe]:VOLTage[:DC]:NPLCycles", "10", number(0.02, 100)),
    "trigger": ("TRIGger:SOURce", "IMM", choice("IMMediate", "BUS", "EXTernal")),
    "triggers": ("TRIGger:COUNt", "1", number(1, 1000)),
    "settle": ("TRIGger:DELay:AUTO", "1", boolean),
    "samples": ("SAMPle:COUNt", "1", number(1, 1000)),
}


class Multimeter(ScpiInstrument):
    identity = "Keysight Technologies,34461A"
    settings: ClassVar[Table] = _SHARED | {
        "impedance": ("[SENSe]:VOLTage[:DC]:IMPedance:AUTO", "0", boolean),
        "autozero": ("[SENSe]:VOLTage[:DC]:ZERO:AUTO", "1", boolean),
        "null": ("[SENSe]:VOLTage[:DC]:NULL[:STATe]", "0", boolean),
        "scale": ("CALCulate:SCALe[:STATe]", "0", boolean),
        "format": ("FORMat[:DATA]", "ASC", choice("ASCii", "REAL")),
    }
    actions: ClassVar[dict[str, str]] = {
        "READ?": "read",
        "FETCh?": "fetch",
        "INITiate[:IMMediate]": "initiate",
        "CONFigure[:VOLTage][:DC]": "configure",
        "MEASure[:VOLTage][:DC]?": "measure",
        "ROUTe:TERMinals?": "terminals",
    }
    hostile: ClassVar[dict[str, tuple[str, ...]]] = {
        **dict.fromkeys(("null", "scale", "aperture"), ("1",)),
        **dict.fromkeys(("autorange", "autozero", "impedance", "settle"), ("0",)),
        "function": ('"VOLT:AC"', '"RES"'),
        "range": ("0.1", "1000"),
        "nplc": ("0.02",),
        "trigger": ("BUS",),
        "triggers": ("2",),
        "samples": ("3",),
        "format": ("REAL",),
    }
    switch = "FRON"
    """The mechanical switch between the front and rear terminals, which no command moves."""

    def leave(self) -> None:
        super().leave()
        if self.hand.random() < 0.02:
            self.switch = "REAR"

    def terminals(self, argument: str) -> str:
        return self.switch

    def configure(self, argument: str) -> None:
        self.state.update(function='"VOLT"', impedance="0", autorange="1", samples="1", triggers="1", trigger="IMM")

    def measure(self, argument: str) -> str:
        self.configure(argument)
        return self.read(argument)

    def read(self, argument: str) -> str:
        if self.state["trigger"] != "IMM":
            raise ScpiError('-214,"Trigger deadlock"')
        self.initiate(argument)
        return self.fetch(argument)

    def initiate(self, argument: str) -> None:
        count = round(float(self.state["samples"]) * float(self.state["triggers"])) * (self.state["trigger"] == "IMM")
        self.last = ",".join(self._take() for _ in range(count)) or None

    def _take(self) -> str:
        nplc = 0.02 if self.on("aperture") else float(self.state["nplc"])
        self.delays.wait(self.name, "measure", nplc / 50)
        load_ohm = float(self.device.options["load_ohm"]) * (1 + self.physics.error("load", self.device.accuracy))
        if not self.on("impedance"):
            load_ohm = 1 / (1 / load_ohm + 1e-7)
        wired = self.switch == self.device.options.get("terminals", "front")[:4].upper()
        volts = self.physics.config.dc_sign * self.physics.dc_source().volts_into(load_ohm)
        volts *= wired and self.state["function"] == '"VOLT"'
        volts += self.rng.normal(0, 2e-6 / math.sqrt(nplc)) + _DRIFT_V * (not self.on("autozero"))
        if self.overloaded or (not self.on("autorange") and abs(volts) > 1.2 * float(self.state["range"])):
            return "+9.90000000E+37"
        return f"{(volts - _NULL_V * self.on('null')) * (1 + self.on('scale')):+.8E}"


class Multimeter34465a(Multimeter):
    identity = "Keysight Technologies,34465A"
    settings: ClassVar[Table] = Multimeter.settings | {
        "aperture": ("[SENSe]:VOLTage[:DC]:APERture:ENABled", "0", boolean)
    }


class Hp34401a(Multimeter):
    """Its READ? stores nothing, and on a serial line it measures only in remote mode."""

    identity = "HEWLETT-PACKARD,34401A"
    settings: ClassVar[Table] = _SHARED | {
        "impedance": ("INPut:IMPedance:AUTO", "0", boolean),
        "autozero": ("[SENSe]:ZERO:AUTO", "1", boolean),
        "null": ("CALCulate:STATe", "0", boolean),
    }
    actions: ClassVar[dict[str, str]] = Multimeter.actions | {"SYSTem:REMote": "go_remote"}

    def restart(self) -> None:
        super().restart()
        self._on_serial = self.physics.config.transport == "serial" and "gpib_address" not in self.device.options
        self._remote = not self._on_serial

    def go_remote(self, argument: str) -> None:
        if not self._on_serial:
            raise ScpiError('514,"Command allowed only with RS-232"')
        self._remote = True

    def initiate(self, argument: str) -> None:
        if not self._remote:
            raise ScpiError('550,"Command not allowed in local"')
        super().initiate(argument)

    def read(self, argument: str) -> str:
        reply, self.last = super().read(argument), None
        return reply
