"""Simulated Keithley source meters, loading the rectifier."""

import re
from typing import ClassVar

from instruments.sim.meters.source import SHARED, SourceMeter
from instruments.sim.transports.scpi import ScpiError, Table, boolean, choice, number

_OFF_STATES = choice("NORMal", "HIMPedance", "ZERO", "GUARd")
_SCPI: Table = SHARED | {
    "sense": ("[SENSe]:FUNCtion", "CURR", choice('"CURRent[:DC]"', '"VOLTage[:DC]"')),
    "terminals": ("ROUTe:TERMinals", "FRON", choice("FRONt", "REAR")),
}


class Keithley2400(SourceMeter):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400"
    settings: ClassVar[Table] = _SCPI | {
        "mode": ("SOURce:VOLTage:MODE", "FIX", choice("FIXed", "LIST", "SWEep")),
        "auto off": ("SOURce:CLEar:AUTO", "0", boolean),
        "settle": ("SOURce:DELay:AUTO", "1", boolean),
        "limit": ("[SENSe]:CURRent:PROTection", "1.05e-4", number(1e-9, 1.05)),
        "concurrent": ("[SENSe]:FUNCtion:CONCurrent", "1", boolean),
        "filter": ("[SENSe]:AVERage[:STATe]", "0", boolean),
        "four wires": ("SYSTem:RSENse", "0", boolean),
        "autozero": ("SYSTem:AZERo[:STATe]", "1", boolean),
        "null": ("CALCulate2:NULL:STATe", "0", boolean),
        "off": ("OUTPut:SMODe", "NORM", _OFF_STATES),
        "elements": ("FORMat:ELEMents", "VOLT,CURR,RES,TIME,STAT", str.upper),
        "count": ("TRIGger:COUNt", "1", number(1, 2500)),
        "trigger": ("TRIGger:SOURce", "IMM", choice("IMMediate", "TLINk")),
        "delay": ("TRIGger:DELay", "0", number(0, 999)),
        "arm count": ("ARM:COUNt", "1", number(1, 2500)),
        "arm": ("ARM:SOURce", "IMM", choice("IMMediate", "BUS", "TIMer")),
    }
    hostile: ClassVar[dict[str, tuple[str, ...]]] = SourceMeter.hostile | {"arm": ("BUS",)}

    def read(self, argument: str) -> str:
        if (self.state["arm"], self.state["trigger"]) != ("IMM", "IMM"):
            raise ScpiError('-214,"Trigger deadlock"')
        return super().read(argument)


class Keithley2450(SourceMeter):
    identity = "KEITHLEY INSTRUMENTS,MODEL 2450"
    settings: ClassVar[Table] = _SCPI | {
        "limit": ("SOURce:VOLTage:ILIMit", "1.05e-4", number(1e-9, 1.05)),
        "read back": ("SOURce:VOLTage:READ:BACK", "1", boolean),
        "settle": ("SOURce:VOLTage:DELay:AUTO", "1", boolean),
        "off": ("OUTPut:VOLTage:SMODe", "NORM", _OFF_STATES),
        "four wires": ("[SENSe]:CURRent:RSENse", "0", boolean),
        "autozero": ("[SENSe]:CURRent:AZERo[:STATe]", "1", boolean),
        "filter": ("[SENSe]:CURRent:AVERage[:STATe]", "0", boolean),
        "null": ("[SENSe]:CURRent:RELative:STATe", "0", boolean),
        "math": ("CALCulate:CURRent:MATH:STATe", "0", boolean),
        "unit": ("[SENSe]:CURRent:UNIT", "AMP", choice("AMP", "OHM", "WATT")),
        "count": ("[SENSe]:COUNt", "1", number(1, 300000)),
        "digits": ("FORMat:ASCii:PRECision", "0", number(0, 16)),
    }
    actions: ClassVar[dict[str, str]] = SourceMeter.actions | {"*LANG?": "language"}

    def language(self, argument: str) -> str:
        return "SCPI"

    def read(self, argument: str) -> str:
        fields = dict(zip(("SOUR", "READ"), self.operating_point(), strict=True))
        self.last = ",".join(fields[name.strip()[:4].upper()] for name in argument.split(",")[1:] or ["READ"])
        return self.fetch(argument)


class Keithley2600(SourceMeter):
    """Speaks TSP, which is Lua: assignments, calls and print. Only the channel that loads the rectifier exists."""

    identity = "Keithley Instruments Inc., Model 2602B"
    settings: ClassVar[Table] = {
        "source": ("smu.source.func", "1", boolean),
        "volts": ("smu.source.levelv", "0", number(-40, 40)),
        "source range": ("smu.source.autorangev", "1", boolean),
        "limit": ("smu.source.limiti", "1", number(1e-8, 3)),
        "off": ("smu.source.offmode", "0", number(0, 2)),
        "output": ("smu.source.output", "0", boolean),
        "four wires": ("smu.sense", "0", boolean),
        "range": ("smu.measure.autorangei", "1", boolean),
        "nplc": ("smu.measure.nplc", "1", number(0.001, 25)),
        "count": ("smu.measure.count", "1", number(1, 1e5)),
        "autozero": ("smu.measure.autozero", "2", number(0, 2)),
        "delay": ("smu.measure.delay", "0", number(-1, 1e3)),
        "filter": ("smu.measure.filter.enable", "0", boolean),
        "null": ("smu.measure.rel.enablei", "0", boolean),
        "voltage null": ("smu.measure.rel.enablev", "0", boolean),
        "digits": ("format.asciiprecision", "6", number(1, 16)),
    }
    hostile: ClassVar[dict[str, tuple[str, ...]]] = SourceMeter.hostile | {"source": ("0",), "digits": ("2",)}

    def respond(self, line: str) -> str | None:
        if line.startswith("*"):
            return super().respond(line)
        own = "smu" + "ab"[self.device.options.get("channel", 1) - 1]
        printed, values = [], {"errorqueue.count": float(len(self.errors))}
        try:
            for statement in filter(None, map(str.strip, line.replace(f"{own}.", "smu.").split(";"))):
                if (text := self._run(statement, values)) is not None:
                    printed.append(text)
        except ScpiError as error:
            self.errors = [*self.errors[:19], str(error)]
        return "\n".join(printed) or None

    def _run(self, statement: str, values: dict[str, float]) -> str | None:
        keys = {name: key for key, (name, _, _) in self.settings.items()}
        if re.search(r"smu[ab]\.", statement):
            raise ScpiError('-286,"TSP Runtime error: attempt to index a nil value"')
        if statement == "print(errorqueue.next())":
            code, _, text = (self.errors.pop(0) if self.errors else '0,"Queue Is Empty"').partition(",")
            return f"{float(code):.5e}\t{text[1:-1]}\t0.00000e+00\t1.00000e+00"
        if match := re.fullmatch(r"print\((.*)\)", statement):
            known = values | {name: float(self.state[key]) for name, key in keys.items()}
            names, places = map(str.strip, match[1].split(",")), round(float(self.state["digits"])) - 1
            return "\t".join(f"{known[name]:.{places}e}" if name in known else "nil" for name in names)
        if match := re.fullmatch(r"(?:local )?(\w+), *(\w+) *= *smu\.measure\.iv\(\)", statement):
            point = self.operating_point() if self.on("output") else ("0", "0")
            values[match[2]], values[match[1]] = map(float, point)
        elif (match := re.fullmatch(r"(\S+) *= *(\S+)", statement)) and match[1] in keys:
            self.choose(keys[match[1]], match[2])
        elif statement == "errorqueue.clear()":
            self.errors.clear()
        elif statement != "smu.abort()":
            raise ScpiError('-285,"TSP Syntax error"')
        return None
