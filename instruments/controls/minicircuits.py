"""Mini-Circuits RCDAT and RC4DAT attenuators over telnet. See firmware_notes/rcdat.md."""

from typing import ClassVar

from instruments.errors import SetupError
from instruments.options import read_options, require_positive
from instruments.protocols import DriverSettings, Identity, Steps
from instruments.transports.scpi import as_set_db, parse_number
from instruments.transports.visa import session_for


class Rcdat:
    family: ClassVar[str] = "RCDAT"
    channels: ClassVar[int] = 1
    default_max_db: ClassVar[float] = 90.0

    def __init__(self, settings: DriverSettings) -> None:
        options = read_options(settings, max_db=self.default_max_db, step_db=0.25, channel=1)
        require_positive(options, "max_db", "step_db")
        if not 1 <= options["channel"] <= self.channels:
            raise SetupError(f"options.channel must be 1 to {self.channels} on an {self.family}")
        self.steps_db = Steps(0.0, options["max_db"], options["step_db"])
        self._channel = options["channel"]
        self._session = session_for(settings, write_end="\r\n")

    def connect(self) -> Identity:
        self._session.open()
        reply = self._session.query(":MN?")
        if not reply.startswith(f"MN={self.family}"):
            if self._session.query(":MN?") != reply:
                raise self._session.distrust(f"garbled model {reply!r}")
            self.close()
            raise SetupError(
                f"{self._session.address} is {reply!r}, not an {self.family}; correct the resource or the driver"
            )
        serial = self._session.query(":SN?").removeprefix("SN=")
        return Identity(reply.removeprefix("MN="), serial, self._session.query(":FIRMWARE?"))

    def close(self) -> None:
        self._session.close()

    def set_attenuation_db(self, value_db: float) -> float:
        self.steps_db.check(value_db, "attenuation (dB)")
        command = f":SETATT={value_db:g}" if self.channels == 1 else f":CHAN:{self._channel}:SETATT:{value_db:g}"
        # Sets answer too. Left unread, the "1" would pass for 1 dB in the next query.
        status = self._session.query(command)
        if status != "1":
            hint = " (above the unit's range: correct options.max_db)" if status == "2" else ""
            raise self._session.distrust(f"{command} was answered {status!r}{hint}")
        return as_set_db(self._session, value_db, self.attenuation_db())

    def attenuation_db(self) -> float:
        fields = self._session.query(":ATT?").split()
        if len(fields) != self.channels:
            raise self._session.distrust(f"expected {self.channels} value(s), got {fields}")
        return parse_number(self._session, fields[self._channel - 1])


class Rc4dat(Rcdat):
    family = "RC4DAT"
    channels = 4
    default_max_db = 95.0
