"""Reports what drivers and instruments say to each other."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

Listener = Callable[[str, str, str | None], None]
"""Called with the address, the command, and the reply if there is one."""

_listeners: list[Listener] = []


def tell(address: str, command: str, reply: str | None) -> None:
    for listener in _listeners:
        listener(address, command, reply)


@contextlib.contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Report every exchange of every session to `listener`, and those of drivers that use pyvisa themselves."""
    _listeners.append(listener)
    try:
        with _overhearing_pyvisa(listener):
            yield
    finally:
        _listeners.remove(listener)


@contextlib.contextmanager
def _overhearing_pyvisa(listener: Listener) -> Iterator[None]:
    """pyvisa has no hook for this, so its `write` and `read` are wrapped. Sessions use neither."""
    from pyvisa.resources import MessageBasedResource

    kind: Any = MessageBasedResource
    plain_write, plain_read = kind.write, kind.read
    unanswered: list[tuple[str, str]] = []

    def report_unanswered() -> None:
        if unanswered:
            listener(*unanswered.pop(), None)

    def write(resource: Any, message: str, *more: Any, **named: Any) -> Any:
        report_unanswered()
        unanswered.append((resource.resource_name, message))
        return plain_write(resource, message, *more, **named)

    def read(resource: Any, *more: Any, **named: Any) -> Any:
        reply = plain_read(resource, *more, **named)
        address, command = unanswered.pop() if unanswered else (resource.resource_name, "")
        listener(address, command, reply.strip())
        return reply

    kind.write, kind.read = write, read
    try:
        yield
    finally:
        kind.write, kind.read = plain_write, plain_read
        report_unanswered()
