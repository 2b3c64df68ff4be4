"""Mini-Circuits' programmable attenuators. See firmware_notes/rcdat.md."""

import re
from typing import ClassVar

from instruments.errors import SetupError
from instruments.options import read_options, require_positive
from instruments.protocols import DriverSettings, Identity, Steps
from instruments.transports.replies import parse_number
from instruments.transports.scpi import as_set_db, insist, twice
from instruments.transports.visa import session_for

_MODEL = re.compile(r"(?::\d\d:)?(?:MN=)?((?:RC(\d?)DAT|ZTDAT-(\d+))\S*)")
_BLOCK_ADDRESS = re.compile(r"^:?\d\d:")


class Rcdat:
    """Serves any member of the family. The subclasses differ in the options that they allow and assume."""

    family: ClassVar[str] = "RCDAT"
    channels: ClassVar[int] = 1
    default_max_db: ClassVar[float] = 90.0

    def __init__(self, settings: DriverSettings) -> None:
        options = read_options(settings, max_db=self.default_max_db, step_db=0.25, channel=1, block_channels=4)
        require_positive(options, "max_db", "step_db", "block_channels")
        if not 1 <= options["channel"] <= self.channels:
            raise SetupError(f"options.channel must be 1 to {self.channels} on an {self.family}")
        self.steps_db = Steps(0.0, options["max_db"], options["step_db"])
        self._channel, self._block_channels = options["channel"], options["block_channels"]
        self._model, self._channels = self.family, self.channels
        self._session = session_for(settings, write_end="\r\n")

    def connect(self) -> Identity:
        self._session.open()
        reply = self._session.query(":MN?")
        match = _MODEL.fullmatch(reply)
        channels = int(match[2] or match[3] or 1) if match else 0
        if (not match or channels != self.channels) and self._session.query(":MN?") != reply:
            raise self._session.distrust(f"garbled model {reply!r}")
        if not match or self._channel > channels:
            self.close()
            problem = f"with no channel {self._channel}" if match else f"not an {self.family}"
            raise SetupError(f"{self._session.address} is {reply!r}, {problem}; correct the resource or the driver")
        self._model, self._channels = match[1], channels
        serial = self._query(":SN?").removeprefix("SN=")
        return Identity(self._model, serial, self._query(":FIRMWARE?"))

    def close(self) -> None:
        self._session.close()

    def set_attenuation_db(self, value_db: float) -> float:
        self.steps_db.check(value_db, "attenuation (dB)")
        command = f"{self._prefix}:SETATT:{value_db:g}" if self._prefix else f":SETATT={value_db:g}"
        # Sets answer too. Left unread, the "1" would pass for 1 dB in the next query.
        status = self._query(command)
        if status == "2" and self._query(command) == self._query(command) == "2":
            raise SetupError(f"{value_db:g} dB is above the range of the {self._model}; lower options.max_db")
        if status != "1":
            raise self._session.distrust(f"{command} was answered {status!r}")
        return as_set_db(self._session, value_db, self.attenuation_db())

    def attenuation_db(self) -> float:
        if self._model.startswith("ZTDAT"):
            return parse_number(self._session, self._query(f"{self._prefix}:ATT?"))
        fields = self._query(":ATT?").split()
        if len(fields) != self._channels:
            raise self._session.distrust(f"expected {self._channels} value(s), got {fields}")
        return parse_number(self._session, fields[self._channel - 1])

    def snapshot(self) -> dict[str, str]:
        return {"attenuation_db": f"{twice(self._session, self.attenuation_db):g}"}

    def examine(self) -> list[str]:
        """Most models' names end in their range."""
        named = re.fullmatch(r"RC\d?DAT-\w+-(\d+)", self._model)
        if named and self.steps_db.high > int(named[1]):
            if self._model not in twice(self._session, lambda: self._query(":MN?")):
                raise self._session.distrust(f"garbled model {self._model!r}")
            raise SetupError(f"the {self._model} reaches {named[1]} dB; give options.max_db = {named[1]}")
        insist(self._session, self.attenuation_db, "check options.channel and options.block_channels")
        return []

    @property
    def _prefix(self) -> str:
        """What selects the channel. A ZTDAT is a chain of blocks, each with an address and channels of its own."""
        if self._model.startswith("ZTDAT"):
            block, channel = divmod(self._channel - 1, self._block_channels)
            return f":{block + 1:02d}:CHAN:{channel + 1}"
        return f":CHAN:{self._channel}" if self._channels > 1 else ""

    def _query(self, command: str) -> str:
        reply = self._session.query(command)
        if reply.startswith("-99") and self._session.query(command) == reply:
            raise SetupError(
                f"{self._session.address} answers {command} with {reply!r}; check the driver and its options"
            )
        return _BLOCK_ADDRESS.sub("", reply).strip()


class Rc4dat(Rcdat):
    family = "RC4DAT"
    channels = 4
    default_max_db = 95.0


class Rc8dat(Rc4dat):
    family = "RC8DAT"
    channels = 8


class Ztdat(Rc4dat):
    family = "ZTDAT"
    channels = 96
