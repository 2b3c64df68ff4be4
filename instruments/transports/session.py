"""A line-based VISA session, which is dropped at the first doubt about a reply."""

import contextlib
import functools
import os
import socket
import threading
from collections.abc import Iterator
from typing import Any

from instruments.errors import LinkError, SetupError
from instruments.options import LinkOptions
from instruments.transports.recording import tell

_MAX_BLANK_LINES = 8


def resource_manager() -> Any:
    """pyvisa's own choice: PYVISA_LIBRARY, else a vendor's VISA if installed, else pyvisa-py."""
    try:
        import pyvisa

        return pyvisa.ResourceManager(_library(os.environ.get("PYVISA_LIBRARY", "")))
    except (ImportError, OSError, ValueError) as error:
        raise SetupError(f"no VISA backend ({error}); run: pip install pyvisa pyvisa-py") from error


@functools.cache
def _library(specification: str) -> Any:
    """Found once: the search starts other programs, which would hold up every reconnect and the shutdown."""
    from pyvisa.highlevel import open_visa_library

    return open_visa_library(specification)


def open_resource(address: str, timeout_s: float, read_end: str) -> Any:
    manager = resource_manager()  # Shared by the whole process, so it is never closed.
    try:
        resource = manager.open_resource(address, open_timeout=round(timeout_s * 1000), read_termination=read_end)
    except ValueError as error:  # pyvisa-py lacks the package for this bus.
        raise SetupError(f"cannot open {address}: {error}") from error
    except Exception as error:  # pyvisa-py raises a bare Exception when a connect times out.
        raise LinkError(f"cannot open {address}: {error}") from error
    # Nagle's algorithm stalls a query after a write by 44 ms, and pyvisa-py's setter for it is broken.
    with contextlib.suppress(AttributeError, KeyError, OSError):
        _interface(resource).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return resource


def _interface(resource: Any) -> Any:
    """pyvisa-py's own object for the link. A vendor's VISA has none."""
    return resource.visalib.sessions[resource.session].interface


def set_timeout(resource: Any, timeout_s: float) -> None:
    if resource.timeout != (timeout_ms := max(round(timeout_s * 1000), 1)):  # Each change reprograms a serial port.
        resource.timeout = timeout_ms


def timed_out(error: Exception) -> bool:
    from pyvisa.constants import StatusCode

    return getattr(error, "error_code", None) == StatusCode.error_timeout


def next_line(resource: Any) -> str:
    """The next line that is not blank."""
    for _ in range(_MAX_BLANK_LINES):
        if line := bytes(resource.read_raw()).decode("ascii").strip():
            return line
    raise LinkError("only blank lines")


def line_within(resource: Any, wait_s: float, timeout_s: float) -> str | None:
    """The next line that is not blank, if one begins within `wait_s`. A line that breaks off is an error.

    A plain read cannot tell the two apart: when it times out, it drops what had come.
    """
    set_timeout(resource, wait_s)
    for _ in range(2 * _MAX_BLANK_LINES):
        try:
            first = bytes(resource.read_bytes(1))
        except Exception as error:
            if timed_out(error):
                return None
            raise
        if first.strip():
            set_timeout(resource, timeout_s)
            return (first + bytes(resource.read_raw())).decode("ascii").strip()
    raise LinkError("only blank lines")


class Session:
    """Serves a socket, VXI-11, HiSLIP, USBTMC and GPIB. Other transports replace `_open`, `_send` and `_ask`."""

    def __init__(self, address: str) -> None:
        self.address = address
        self.timeout_s = 5.0
        self.write_end = self.read_end = "\n"
        self.options = LinkOptions()
        self._resource: Any = None
        self._lock = threading.RLock()

    def open(self) -> None:
        if not self.address.strip():
            raise SetupError("no VISA resource is given, and fdhil never searches for instruments")
        with self._lock:
            if self._resource is None:
                with self._guarded("opening"):
                    self._open()

    def close(self) -> None:
        with self._lock:
            resource, self._resource = self._resource, None
            if resource is not None:
                with contextlib.suppress(Exception):
                    resource.close()

    def write(self, command: str) -> None:
        with self._exchange(command):
            self._send(command, self.timeout_s)
        tell(self.address, command, None)

    def query(self, command: str, extra_s: float = 0.0) -> str:
        """Send a command and return the next line that is not blank. `extra_s` extends the timeout."""
        with self._exchange(command):
            reply = self._ask(command, self.timeout_s + extra_s)
        tell(self.address, command, reply)
        return reply

    def distrust(self, problem: str, kind: type[LinkError] = LinkError) -> LinkError:
        """Drop the session, since more of a bad reply may be on its way, and give the error to raise."""
        self.close()
        return kind(f"{self.address}: {problem}")

    def _open(self) -> None:
        from pyvisa.constants import StatusCode

        self._resource = open_resource(self.address, self.timeout_s, self.read_end)
        # A raw socket has no device clear, and pyvisa-py's imitation never returns once the peer has closed.
        if self._resource.resource_info.resource_class == "INSTR":
            set_timeout(self._resource, self.timeout_s)
            try:
                self._resource.clear()
            except Exception as error:  # pyvisa-py has none for USBTMC.
                if getattr(error, "error_code", None) != StatusCode.error_nonsupported_operation:
                    raise

    def _send(self, command: str, timeout_s: float) -> None:
        set_timeout(self._resource, timeout_s)
        self._resource.write_raw((command + self.write_end).encode())

    def _ask(self, command: str, timeout_s: float) -> str:
        self._send(command, timeout_s)
        return next_line(self._resource)

    def _advice(self) -> str:
        """Added to the message of a failed exchange."""
        return ""

    @contextlib.contextmanager
    def _exchange(self, command: str) -> Iterator[None]:
        if not (command.isascii() and command.isprintable()):
            raise SetupError(f"{command!r} is not one line of printable ASCII, so it was not sent")
        with self._lock:
            if self._resource is None:
                raise LinkError(f"{self.address}: not connected")
            with self._guarded(command):
                yield

    @contextlib.contextmanager
    def _guarded(self, what: str) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            opened = self._resource is not None
            # pyvisa-py would wait 5 s for a silent VXI-11 instrument to agree to the close.
            with contextlib.suppress(Exception):
                _interface(self._resource).sock.shutdown(socket.SHUT_RDWR)
            self.close()  # Also when interrupted: the reply would reach the next query.
            if not opened or isinstance(error, SetupError) or not isinstance(error, Exception):
                raise
            problem = "the reply is not text" if isinstance(error, UnicodeDecodeError) else error
            raise self.distrust(f"{what} failed: {problem}{self._advice()}") from error
