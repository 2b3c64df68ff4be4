"""An instrument that answers lines of text, whichever way they reach it."""

import re
import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass

from instruments.sim.physics import Physics
from instruments.sim.transports.server import Delays, Faults, Hangup, Listening

_ENDS = {"LF": b"\n", "CR": b"\r", "CRLF": b"\r\n", "LFCR": b"\n\r"}


@dataclass(frozen=True)
class Reply:
    data: bytes
    late_s: float = 0.0
    whole: bool = True
    """False if it breaks off, with neither its terminator nor its transport's mark for the end."""


class Lines:
    """Gathers bytes into commands, which end in CR or LF."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, chunk: bytes) -> list[str]:
        *lines, self._pending = re.split(rb"[\r\n]", self._pending[-4096:] + chunk)
        return [line.decode("latin-1").strip() for line in lines if line.strip()]


class LineInstrument(ABC):
    greeting = b""
    """Sent to each client of a raw socket."""
    reply_end = b"\n"
    server: Listening
    address: str
    """These two are set by whoever serves the instrument."""

    def __init__(self, physics: Physics, names: list[str], delays: Delays) -> None:
        """`names` are the bench's sections that this box serves."""
        self.physics, self.names, self.name, self.delays = physics, names, names[0], delays
        self.device = physics.config.devices[self.name]
        self.rng = physics.rng(self.name)
        self.faults = Faults(physics, self.name)
        self.commands: list[str] = []
        self.overloaded = False
        self.clears = 0
        """How many device clears it has had."""
        chosen = self.device.options.get("read_terminator") or self.device.options.get("terminator")
        self.terminator = _ENDS.get(re.sub("[^A-Z]", "", str(chosen).upper()))
        """As chosen on its front panel, in place of `reply_end`."""
        self._busy = threading.Lock()
        self.restart()

    @abstractmethod
    def restart(self) -> None:
        """Take the power-up settings."""

    @abstractmethod
    def answer(self, line: str) -> str | None: ...

    def exchange(self, line: str, prompt: bool = False) -> Reply | None:
        """Obey one line, as far as the faults allow. Only telnet has a `prompt`. May raise `Hangup`."""
        possible: tuple[str, ...] = ("timeout", "late", "cut", "garbled", "dropped", "restart")
        with self._busy:
            self.commands.append(line)
            del self.commands[:-1000]
            fault = self.faults.draw(line, possible + (("overload",) if "READ?" in line else ()))
            if fault == "restart":
                self.restart()
                if self.faults.rng.random() < 0.5:  # Over GPIB or a serial line, nobody is hung up on.
                    raise Hangup
            if fault == "dropped":
                raise Hangup
            if fault == "timeout":
                return None
            self.overloaded = fault == "overload"
            self.delays.wait(self.name, "exchange", 0.001)
            text = self.answer(line)
        if text is None:
            return None
        data, end = text.encode(), self.terminator or (self.reply_end if prompt else self.reply_end.rstrip(b">"))
        if fault == "garbled":
            data = self.faults.garble(data)
        if fault == "cut":
            if self.faults.rng.random() < 0.5:  # Cut, yet terminated: it may still parse.
                return Reply(data[: len(data) // 2] + end)
            return Reply((data + end)[: len(data + end) // 2], whole=False)
        # A client allows a reading its measuring time on top of the timeout.
        return Reply(data + end, (fault == "late") * (1.3 * self.faults.timeout_s + 0.45 * ("READ?" in line)))
