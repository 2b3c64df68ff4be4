"""A simulated Keysight B2900 source meter. Only the channel that loads the rectifier exists."""

import re
from typing import ClassVar

from instruments.sim.meters.source import SHARED, SourceMeter
from instruments.sim.transports.scpi import ScpiError, Table, boolean, choice, number

_NO_CHANNEL = '-114,"Header suffix out of range"'


class B2900(SourceMeter):
    identity = "Keysight Technologies,B2902A"
    settings: ClassVar[Table] = SHARED | {
        "sense": ("SENSe:FUNCtion[:ON]", '"VOLT","CURR"', str.upper),
        "mode": ("SOURce:VOLTage:MODE", "FIX", choice("FIXed", "LIST", "SWEep")),
        "shape": ("SOURce:FUNCtion:SHAPe", "DC", choice("DC", "PULSe")),
        "limit": ("SENSe:CURRent:PROTection", "1e-4", number(1e-9, 3)),
        "four wires": ("SENSe:REMote", "0", boolean),
        "off": ("OUTPut:OFF:MODE", "NORM", choice("NORMal", "HIZ", "ZERO")),
        "auto on": ("OUTPut:ON:AUTO", "1", boolean),
        "elements": ("FORMat:ELEMents:SENSe", "VOLT,CURR,RES,TIME,STAT", str.upper),
    }
    actions: ClassVar[dict[str, str]] = SourceMeter.actions | {"MEASure?": "read"}

    def read(self, argument: str) -> str:
        if (argument or "(@1)") != f"(@{self.device.options.get('channel', 1)})":
            raise ScpiError(_NO_CHANNEL)
        if self.on("auto on"):
            self.state["output"] = "1"
        return super().read(argument)

    def _execute(self, header: str, argument: str) -> str | None:
        if match := re.match(r"(:(?:SOUR|SENS|OUTP)[A-Z]*)(\d?)(.*)", header.upper()):
            if int(match[2] or 1) != self.device.options.get("channel", 1):
                raise ScpiError(_NO_CHANNEL)
            header = match[1] + match[3]
        return super()._execute(header, argument)
