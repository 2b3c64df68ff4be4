"""A simulated multimeter across the rectifier's load."""

import math
from typing import ClassVar

from instruments.sim.transports.scpi import (
    ScpiInstrument,
    Table,
    boolean,
    choice,
    number,
)


class Multimeter(ScpiInstrument):
    identity = "Keysight Technologies,34461A"
    settings: ClassVar[Table] = {
        "function": ("[SENSe]:FUNCtion", "VOLT", choice('"VOLTage[:DC]"')),
        "impedance": ("[SENSe]:VOLTage[:DC]:IMPedance:AUTO", "0", boolean),
        "autorange": ("[SENSe]:VOLTage[:DC]:RANGe:AUTO", "1", boolean),
        "range": ("[SENSe]:VOLTage[:DC]:RANGe", "10", number(0.1, 1000)),
        "nplc": ("[SENSe]:VOLTage[:DC]:NPLCycles", "10", number(0.02, 100)),
        "trigger": ("TRIGger:SOURce", "IMM", choice("IMMediate", "BUS", "EXTernal")),
        "samples": ("SAMPle:COUNt", "1", number(1, 1000)),
    }
    actions: ClassVar[dict[str, str]] = {
        "READ?": "read",
        "FETCh?": "fetch",
        "INITiate[:IMMediate]": "initiate",
        "CONFigure[:VOLTage][:DC]": "configure",
        "MEASure[:VOLTage][:DC]?": "measure",
    }

    def configure(self, argument: str) -> None:
        self.state.update(impedance="0", autorange="1", samples="1")

    def measure(self, argument: str) -> str:
        self.configure(argument)
        return self.read(argument)

    def read(self, argument: str) -> str:
        self.initiate(argument)
        return self.fetch(argument)

    def initiate(self, argument: str) -> None:
        self.last = ",".join(self._take() for _ in range(round(float(self.state["samples"]))))

    def _take(self) -> str:
        nplc = float(self.state["nplc"])
        self.delays.wait(self.name, "measure", nplc / 50)
        load_ohm = float(self.device.options["load_ohm"]) * (1 + self.physics.error("load", self.device.accuracy))
        if self.state["impedance"] == "0":
            load_ohm = 1 / (1 / load_ohm + 1e-7)
        volts = self.physics.dc_source().volts_into(load_ohm) + self.rng.normal(0, 2e-6 / math.sqrt(nplc))
        if self.overloaded or (self.state["autorange"] == "0" and volts > 1.2 * float(self.state["range"])):
            return "+9.90000000E+37"
        return f"{volts:+.8E}"
