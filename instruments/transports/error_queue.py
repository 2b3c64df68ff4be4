"""Queries that say why they went unanswered."""

import re
from collections.abc import Callable

from instruments.errors import LinkError, SetupError
from instruments.transports.session import Session, timed_out

_MOST_ERRORS = 32
_LASTING = re.compile(r"-(1\d\d|22[24]|241|28[56]),|.*ZERO ERROR", re.IGNORECASE)
"""A command that the instrument does not know, a value that it cannot take, missing hardware, or RF during zeroing."""


class Refused(SetupError):
    """The instrument gave the same lasting error for the same command twice."""


class Unanswered(LinkError):
    """A query failed, and the error queue holds a reason."""


def parse_error(reply: str) -> str | None:
    """An entry of the queue as `code,"text"`, or empty for no error. None if the reply is no entry."""
    match = re.match(r'([+-]?\d+(?:\.\d*e[+-]\d+)?)(?:\s*,\s*"(.*)"|\s*,\s*([A-Z].*)|\t([A-Z][^\t]*))', reply, re.I)
    if not match:
        return None
    return f'{float(match[1]):g},"{match[2] or match[3] or match[4]}"' if float(match[1]) else ""


def is_lasting(error: str) -> bool:
    return bool(_LASTING.match(error))


class ErrorQueue:
    def __init__(self, session: Session, query: str = "SYST:ERR?") -> None:
        """`query` takes the oldest entry. It is empty for an instrument that has no queue."""
        self._session, self.next = session, query

    def drain(self) -> list[str] | None:
        """Every entry, or None if they cannot be read. Opens the session if a fault has closed it."""
        errors: list[str] = []
        if not self.next:
            return None
        try:
            self._session.open()
            for _ in range(_MOST_ERRORS):
                if (error := parse_error(self._session.query(self.next))) is None:
                    break
                if not error:
                    return errors
                errors.append(error)
        except LinkError:
            pass
        self._session.close()
        return None

    def ask(self, line: str, extra_s: float = 0.0, complete: Callable[[str], bool] = bool) -> str:
        """A query. If its reply is missing or not `complete`, the error names what the queue holds.

        A lasting error may be an old one, so the line is sent once more before it is believed.
        """
        before: set[str] = set()
        for _ in range(2):
            try:
                if complete(reply := self._session.query(line, extra_s)):
                    return reply
                failure = LinkError(f"{self._session.address}: {line} was answered {reply!r}")
            except LinkError as error:
                if not (isinstance(error.__cause__, Exception) and timed_out(error.__cause__)):
                    raise
                failure = error
            if (errors := self.drain()) is None:
                raise failure
            lasting = set(filter(is_lasting, errors))
            if again := lasting & before:
                raise self.refusal(line, min(again))
            if not (before := lasting):
                break
        self._session.close()
        if not errors:
            raise LinkError(f"{failure}; the instrument's error queue is empty") from failure
        held = " and ".join(dict.fromkeys(errors))
        raise Unanswered(f"{failure}; the instrument's error queue holds {held}") from failure

    def refusal(self, line: str, error: str) -> Refused:
        fix = "check that the driver, its options and the instrument's command set suit each other"
        if error.startswith("-241"):
            fix = "check that its sensor is plugged in"
        elif "ZERO" in error.upper():
            fix = "turn off whatever sends RF to the sensor"
        return Refused(f"{self._session.address} refuses {line} with {error}; {fix}")
