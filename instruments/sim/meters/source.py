"""What simulated source meters share: they hold the rectifier at a voltage, and measure its current."""

from typing import ClassVar

from instruments.sim.transports.scpi import OVERLOAD, ScpiError, ScpiInstrument, Table, boolean, choice, number

_NULL_A = 2e-5
SHARED: Table = {
    "source": ("SOURce:FUNCtion[:MODE]", "VOLT", choice("VOLTage", "CURRent")),
    "volts": ("SOURce:VOLTage[:LEVel]", "0", number(-210, 210)),
    "source range": ("SOURce:VOLTage:RANGe:AUTO", "1", boolean),
    "range": ("[SENSe]:CURRent:RANGe:AUTO", "1", boolean),
    "nplc": ("[SENSe]:CURRent:NPLCycles", "1", number(0.01, 10)),
    "output": ("OUTPut[:STATe]", "0", boolean),
    "format": ("FORMat[:DATA]", "ASC", choice("ASCii", "REAL")),
}


class SourceMeter(ScpiInstrument):
    actions: ClassVar[dict[str, str]] = {"READ?": "read", "FETCh?": "fetch"}
    hostile: ClassVar[dict[str, tuple[str, ...]]] = {
        **dict.fromkeys(("null", "math", "four wires", "filter", "auto off"), ("1",)),
        **dict.fromkeys(("range", "source range", "autozero", "settle"), ("0",)),
        "output": ("0", "1"),
        "source": ("CURR",),
        "volts": ("0.3", "-0.1"),
        "sense": ('"VOLT"',),
        "limit": ("1e-6",),
        "nplc": ("0.01",),
        "terminals": ("FRON", "REAR"),
        "mode": ("SWE",),
        "count": ("3",),
        "arm count": ("2",),
        "format": ("REAL",),
        "elements": ("CURR", "VOLT,CURR,RES,TIME,STAT"),
        "unit": ("OHM", "WATT"),
    }

    def choose(self, key: str, value: str) -> None:
        before = self.state[key]
        super().choose(key, value)
        if key == "terminals" and self.state[key] != before:
            self.state["output"] = "0"

    def operating_point(self) -> tuple[str, str]:
        """Volts and amperes, as they are reported."""
        if not self.on("output"):
            raise ScpiError('803,"Not permitted with OUTPUT off"')
        self.delays.wait(self.name, "measure", float(self.state["nplc"]) / 50)
        options, sign = self.device.options, self.physics.config.dc_sign
        volts, limit = float(self.state["volts"]), float(self.state["limit"])
        # Open sense leads let the output drift from what it reports.
        true_v = volts * (1.2 if self.on("four wires") and not options.get("four_wire") else 1.0)
        amperes = -sign * self.physics.dc_source().amperes_at(sign * true_v)
        amperes *= 1 + self.physics.error(self.name, self.device.accuracy)
        wired = options.get("terminals", "front")[:4].upper()
        amperes *= self.state.get("terminals", wired) == wired and self.state["source"] in ("VOLT", "1")
        amperes = min(max(amperes + self.rng.normal(0, 1e-10 if self.on("range") else 1e-6), -limit), limit)
        amperes = (amperes - _NULL_A * self.on("null")) * (1 + self.on("math"))
        amperes *= 1 if self.state.get("unit", "AMP") == "AMP" else volts
        unmeasured = self.overloaded or "CURR" not in self.state.get("sense", "CURR")
        if self.on("auto off"):
            self.state["output"] = "0"
        return f"{volts:+.6E}", OVERLOAD if unmeasured else f"{amperes:+.6E}"

    def read(self, argument: str) -> str:
        volts, amperes = self.operating_point()
        fields = {"VOLT": volts, "CURR": amperes, "RES": OVERLOAD, "TIME": "+1.0E+00", "STAT": "+2.1504E+04"}
        count = round(float(self.state.get("count", 1)) * float(self.state.get("arm count", 1)))
        self.last = ",".join([fields[name.strip()[:4]] for name in self.state["elements"].split(",")] * count)
        return self.fetch(argument)
