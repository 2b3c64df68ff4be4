"""One line-based VISA session an address, which is dropped at the first doubt about a reply."""

import contextlib
import functools
import os
import socket
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any

from instruments.errors import LinkError, SetupError
from instruments.protocols import DriverSettings

Listener = Callable[[str, str, str | None], None]
"""Called with the address, the command, and the reply if there is one."""

_MAX_BLANK_LINES = 8
_sessions: "weakref.WeakValueDictionary[str, Session]" = weakref.WeakValueDictionary()
_listeners: list[Listener] = []
_registry_lock = threading.Lock()


def session_for(settings: DriverSettings, write_end: str = "\n", read_end: str = "\n") -> "Session":
    """The session of this address. Channels of one box share it: a box may take only one client."""
    with _registry_lock:
        session = _sessions.get(settings.address)
        if session is None:
            session = _sessions[settings.address] = Session(settings.address)
        session.timeout_s, session.write_end, session.read_end = settings.timeout_s, write_end, read_end
        return session


@contextlib.contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Report every exchange of every session to `listener`."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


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


class Session:
    def __init__(self, address: str) -> None:
        self.address = address
        self.timeout_s = 5.0
        self.write_end = self.read_end = "\n"
        self._resource: Any = None
        self._lock = threading.RLock()

    def open(self) -> None:
        if not self.address.strip():
            raise SetupError("no VISA resource is given, and fdhil never searches for instruments")
        with self._lock:
            if self._resource is not None:
                return
            manager = resource_manager()  # Shared by the whole process, so it is never closed.
            try:
                self._resource = manager.open_resource(
                    self.address,
                    open_timeout=round(self.timeout_s * 1000),
                    read_termination=self.read_end,
                    write_termination=self.write_end,
                )
            except ValueError as error:  # pyvisa-py lacks the package for this bus.
                raise SetupError(f"cannot open {self.address}: {error}") from error
            except Exception as error:  # pyvisa-py raises a bare Exception when a connect times out.
                raise LinkError(f"cannot open {self.address}: {error}") from error
            # Nagle's algorithm stalls a query after a write by 44 ms, and pyvisa-py's setter for it is broken.
            with contextlib.suppress(AttributeError, KeyError, OSError):
                link = self._resource.visalib.sessions[self._resource.session].interface
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self) -> None:
        with self._lock:
            resource, self._resource = self._resource, None
            if resource is not None:
                with contextlib.suppress(Exception):
                    resource.close()

    def write(self, command: str) -> None:
        with self._exchange(command, self.timeout_s) as resource:
            resource.write(command)
        self._tell(command, None)

    def query(self, command: str, extra_s: float = 0.0) -> str:
        """Send a command and return the next line that is not blank. `extra_s` extends the timeout."""
        with self._exchange(command, self.timeout_s + extra_s) as resource:
            resource.write(command)
            for _ in range(_MAX_BLANK_LINES):
                if reply := str(resource.read()).strip():
                    break
            else:
                raise LinkError("only blank lines")
        self._tell(command, reply)
        return reply

    def distrust(self, problem: str, kind: type[LinkError] = LinkError) -> LinkError:
        """Drop the session, since more of a bad reply may be on its way, and give the error to raise."""
        self.close()
        return kind(f"{self.address}: {problem}")

    def _tell(self, command: str, reply: str | None) -> None:
        for listener in _listeners:
            listener(self.address, command, reply)

    @contextlib.contextmanager
    def _exchange(self, command: str, timeout_s: float) -> Iterator[Any]:
        if not (command.isascii() and command.isprintable()):
            raise SetupError(f"{command!r} is not one line of printable ASCII, so it was not sent")
        with self._lock:
            if self._resource is None:
                raise LinkError(f"{self.address}: not connected")
            try:
                self._resource.timeout = round(timeout_s * 1000)
                yield self._resource
            except Exception as error:
                raise self.distrust(f"{command} failed: {error}") from error
            except BaseException:
                self.close()  # Interrupted: the reply would reach the next query.
                raise
