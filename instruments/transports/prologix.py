"""An instrument on the GPIB bus of a Prologix adapter. See firmware_notes/transports.md.

pyvisa-py's own support is not used: it gives a reading 50 ms, and a vendor's VISA has none.
"""

import contextlib
import re
import secrets
import threading
import time
from collections.abc import Iterator
from typing import Any

from instruments.errors import LinkError, SetupError
from instruments.transports.session import Session, line_within, next_line, open_resource, set_timeout

_LONGEST_READ_S = 3.0
"""The most that the adapter can be told to wait for an instrument."""
_SLACK_S = 0.1
_MOST_STALE_LINES = 20
_SETUP = "\n++savecfg 0\n++mode 1\n++auto 0\n++eoi 1\n++eot_enable 1\n++eot_char 10\n"
"""Spare the EEPROM, control the bus, read only when told, and end every reply with a line feed."""
_APPENDED = {"\r\n": 0, "\r": 1}
"""The adapter's codes for what it adds to a command. 2 is a line feed."""


def adapter_resource(address: str) -> str:
    """The socket or serial port of the adapter at this address."""
    if match := re.fullmatch(r"PRLGX-TCPIP\d*::([^:]+)(?:::(\d+))?(?:::INTFC)?", address, re.IGNORECASE):
        return f"TCPIP::{match[1]}::{match[2] or 1234}::SOCKET"
    if match := re.fullmatch(r"PRLGX-ASRL\d*::(?:COM(?=\d))?(.+?)(?:::INTFC)?", address, re.IGNORECASE):
        return f"ASRL{match[1]}::INSTR"
    if re.fullmatch(r"TCPIP.*::SOCKET|ASRL.*|COM\d+|", address, re.IGNORECASE):
        return address
    raise SetupError(
        f"options.gpib_address is for a Prologix adapter, and {address} is none; remove it, or give the resource as "
        "PRLGX-TCPIP::HOST::1234::INTFC or PRLGX-ASRL::PORT::INTFC"
    )


class Adapter:
    """The one link that the instruments on a bus share. It is open while any of them is."""

    def __init__(self, resource: str) -> None:
        self._name = resource
        self._link: Any = None
        self._lock = threading.RLock()
        self._users = 0

    def join(self) -> None:
        with self._lock:
            self._users += 1

    def close(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._drop()

    @contextlib.contextmanager
    def turn(self, timeout_s: float) -> Iterator[Any]:
        """The link, for one exchange. After a failure it is opened anew, so that no instrument gets another's reply."""
        with self._lock:
            try:
                if self._link is None:
                    self._link = open_resource(self._name, timeout_s, "\n")
                    self._prepare(timeout_s)
                yield self._link
            except BaseException:
                self._drop()
                raise

    def _prepare(self, timeout_s: float) -> None:
        if hasattr(self._link, "baud_rate"):
            self._link.baud_rate = 115200  # The adapter ignores it; its Arduino copies need it.
        set_timeout(self._link, timeout_s + _LONGEST_READ_S)  # It may still be in an abandoned read.
        # A setting that is read back marks the end of all that earlier commands still bring.
        mark = str(1000 + secrets.randbelow(2000))
        self._link.write_raw(f"{_SETUP}++read_tmo_ms {mark}\n++read_tmo_ms\n".encode())
        for _ in range(_MOST_STALE_LINES):
            with contextlib.suppress(UnicodeDecodeError):
                if next_line(self._link).endswith(mark):
                    return
        raise LinkError("it does not answer as a Prologix adapter does")

    def _drop(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            with contextlib.suppress(Exception):
                link.close()


class PrologixSession(Session):
    def __init__(self, address: str, adapter: Adapter) -> None:
        super().__init__(address)
        self._adapter = adapter

    def _open(self) -> None:
        self._adapter.join()
        self._resource = self._adapter
        with self._adapter.turn(self.timeout_s) as link:
            link.write_raw(f"++addr {self.options.gpib_address}\n++clr\n".encode())

    def _message(self, command: str) -> str:
        """The address goes with every command, since another process may have used the adapter."""
        escaped = command.replace("+", "\x1b+")
        return f"++addr {self.options.gpib_address}\n++eos {_APPENDED.get(self.write_end, 2)}\n{escaped}\n"

    def _send(self, command: str, timeout_s: float) -> None:
        with self._adapter.turn(self.timeout_s) as link:
            link.write_raw(self._message(command).encode())

    def _ask(self, command: str, timeout_s: float) -> str:
        from pyvisa.constants import StatusCode
        from pyvisa.errors import VisaIOError

        with self._adapter.turn(self.timeout_s) as link:
            message, deadline = self._message(command), time.monotonic() + timeout_s
            while (left_s := deadline - time.monotonic()) > 0 or message:
                wait_s = min(max(left_s, 0.001), _LONGEST_READ_S)
                link.write_raw(f"{message}++read_tmo_ms {round(wait_s * 1000)}\n++read eoi\n".encode())
                if reply := line_within(link, wait_s + _SLACK_S, self.timeout_s):
                    return reply
                message = ""
            raise VisaIOError(StatusCode.error_timeout)

    def _advice(self) -> str:
        return f" (options.gpib_address is {self.options.gpib_address})"
