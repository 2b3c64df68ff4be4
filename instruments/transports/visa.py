"""Finds the session that serves an address: one for each instrument, of the kind that its transport needs."""

import re
import threading
import weakref

from instruments.errors import SetupError
from instruments.options import END_CHARACTERS, link_options
from instruments.protocols import DriverSettings
from instruments.transports.prologix import Adapter, PrologixSession, adapter_resource
from instruments.transports.recording import listening
from instruments.transports.serial_port import SerialSession
from instruments.transports.session import Session, resource_manager
from instruments.transports.web import HttpSession

__all__ = ["Session", "listening", "resource_manager", "session_for"]

_sessions: "weakref.WeakValueDictionary[tuple[str, int | None], Session]" = weakref.WeakValueDictionary()
_adapters: "weakref.WeakValueDictionary[str, Adapter]" = weakref.WeakValueDictionary()
_registry_lock = threading.Lock()


def session_for(settings: DriverSettings, write_end: str = "\n", read_end: str = "\n") -> Session:
    """The session of this instrument. Channels of one box share it: a box may take only one client.

    The ends are the driver's usual ones, which the options may replace.
    """
    options = link_options(settings)
    with _registry_lock:
        session = _sessions.get(key := (settings.address, options.gpib_address))
        if session is None:
            session = _sessions[key] = _new_session(*key)
        session.timeout_s, session.options = settings.timeout_s, options
        session.write_end = END_CHARACTERS.get(options.write_terminator, write_end)
        session.read_end = END_CHARACTERS.get(options.read_terminator, read_end)[-1:]
        return session


def _new_session(address: str, gpib_address: int | None) -> Session:
    if gpib_address is not None:
        resource = adapter_resource(address)
        return PrologixSession(address, _adapters.setdefault(resource.upper(), Adapter(resource)))
    if address.upper().startswith("PRLGX"):
        raise SetupError("options.gpib_address is missing; give the address that the instrument has on the bus")
    if "://" in address and not address.upper().startswith(("ASRL", "VISA:")):
        return HttpSession(address)
    return SerialSession(address) if re.match(r"ASRL|COM\d", address, re.IGNORECASE) else Session(address)
