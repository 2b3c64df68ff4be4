"""Simulated Keithley source meters, loading the rectifier."""

from typing import ClassVar

from instruments.sim.transports.scpi import OVERLOAD, ScpiError, ScpiInstrument, Table, boolean, choice, number

_OFF_STATES = choice("NORMal", "HIMPedance", "ZERO", "GUARd")
_SHARED: Table = {
    "source": ("SOURce:FUNCtion", "VOLT", choice("VOLTage", "CURRent")),
    "volts": ("SOURce:VOLTage[:LEVel]", "0", number(-210, 210)),
    "source range": ("SOURce:VOLTage:RANGe:AUTO", "1", boolean),
    "sense": ("[SENSe]:FUNCtion", "CURR", choice('"CURRent[:DC]"', '"VOLTage[:DC]"')),
    "range": ("[SENSe]:CURRent:RANGe:AUTO", "1", boolean),
    "nplc": ("[SENSe]:CURRent:NPLCycles", "1", number(0.01, 10)),
    "output": ("OUTPut[:STATe]", "0", boolean),
}


class Keithley2400(ScpiInstrument):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400"
    settings: ClassVar[Table] = _SHARED | {
        "mode": ("SOURce:VOLTage:MODE", "FIX", choice("FIXed", "LIST", "SWEep")),
        "limit": ("[SENSe]:CURRent:PROTection", "1.05e-4", number(1e-9, 1.05)),
        "off": ("OUTPut:SMODe", "NORM", _OFF_STATES),
        "elements": ("FORMat:ELEMents", "VOLT,CURR,RES,TIME,STAT", str.upper),
        "count": ("TRIGger:COUNt", "1", number(1, 2500)),
    }
    actions: ClassVar[dict[str, str]] = {"READ?": "read", "FETCh?": "fetch"}

    def read(self, argument: str) -> str:
        volts, amperes = self._measure()
        fields = {"VOLT": volts, "CURR": amperes, "RES": OVERLOAD, "TIME": "+1.0E+00", "STAT": "+2.1504E+04"}
        self.last = ",".join(fields[name.strip()[:4]] for name in self.state["elements"].split(","))
        return self.last

    def _measure(self) -> tuple[str, str]:
        if self.state["output"] == "0":
            raise ScpiError('803,"Not permitted with OUTPUT off"')
        self.delays.wait(self.name, "measure", float(self.state["nplc"]) / 50)
        volts, limit = float(self.state["volts"]), float(self.state["limit"])
        amperes = -self.physics.dc_source().amperes_at(volts) * (
            1 + self.physics.error(self.name, self.device.accuracy)
        )
        amperes = min(max(amperes + self.rng.normal(0, 1e-10), -limit), limit)
        return f"{volts:+.6E}", OVERLOAD if self.overloaded else f"{amperes:+.6E}"


class Keithley2450(Keithley2400):
    identity = "KEITHLEY INSTRUMENTS,MODEL 2450"
    settings: ClassVar[Table] = _SHARED | {
        "limit": ("SOURce:VOLTage:ILIMit", "1.05e-4", number(1e-9, 1.05)),
        "read back": ("SOURce:VOLTage:READ:BACK", "1", boolean),
        "off": ("OUTPut:VOLTage:SMODe", "NORM", _OFF_STATES),
    }
    actions: ClassVar[dict[str, str]] = Keithley2400.actions | {"*LANG?": "language"}

    def language(self, argument: str) -> str:
        return "SCPI"

    def read(self, argument: str) -> str:
        fields = dict(zip(("SOUR", "READ"), self._measure(), strict=True))
        self.last = ",".join(fields[name.strip()[:4].upper()] for name in argument.split(",")[1:] or ["READ"])
        return self.last
