"""A serial line on a pseudo-terminal: as slow as its baud rate, and garbled if its two ends differ."""

import contextlib
import os
import select
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

from instruments.errors import SetupError
from instruments.sim.transports.line import LineInstrument, Lines
from instruments.sim.transports.server import Hangup

if sys.platform != "win32":
    import termios
    import tty

_BURST = 8
"""Characters that are handed over at once, as by a UART's buffer."""


@dataclass(frozen=True)
class Framing:
    baud_rate: int = 9600
    data_bits: int = 8
    parity: str = "none"
    stop_bits: float = 1

    @property
    def character_s(self) -> float:
        return (1 + self.data_bits + (self.parity != "none") + self.stop_bits) / self.baud_rate

    def levels(self, byte: int) -> list[int]:
        """The line during one character, bit by bit."""
        bits = [byte >> place & 1 for place in range(self.data_bits)]
        check = {"none": [], "even": [sum(bits) % 2], "odd": [1 - sum(bits) % 2]}[self.parity]
        return [0, *bits, *check] + [1] * round(self.stop_bits)


def as_heard(data: bytes, sender: Framing, receiver: Framing) -> bytes:
    """What a UART makes of these bytes: it waits for a falling edge, then samples the middle of each of its bits."""
    if sender == receiver:
        return data
    line = [1, *(level for byte in data for level in sender.levels(byte))]
    step, heard, free = sender.baud_rate / receiver.baud_rate, bytearray(), 0.0
    for edge in range(1, len(line)):
        if edge >= free and line[edge - 1] > line[edge]:
            places = [int(edge + (bit + 1.5) * step) for bit in range(receiver.data_bits)]
            heard.append(sum((line[at] if at < len(line) else 1) << bit for bit, at in enumerate(places)))
            free = edge + (receiver.data_bits + (receiver.parity != "none") + 1.5) * step
    return bytes(heard)


class Terminal:
    """The far end of a pseudo-terminal. It stays open between clients, as a cable stays plugged in."""

    path: str
    stopped: threading.Event
    _far: int
    _near: int
    _thread: threading.Thread

    def __init__(self, receive: Callable[[bytes], None]) -> None:
        if sys.platform == "win32":
            raise SetupError(
                'simulation.transport: "serial" needs a pseudo-terminal, which Windows lacks; choose another transport'
            )
        self._far, self._near = os.openpty()
        tty.setraw(self._near)
        os.set_blocking(self._far, False)
        self.path, self.stopped = os.ttyname(self._near), threading.Event()
        self._thread = threading.Thread(target=self._listen, args=(receive,), daemon=True)
        self._thread.start()

    def send(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # Nobody reads, and the port's buffer overruns.
            os.write(self._far, data)

    def client(self, own: Framing) -> Framing:
        """How the client has set its port. A pseudo-terminal always has 8 data bits and no parity."""
        if sys.platform == "win32":
            return own
        _, _, control, _, _, speed, _ = termios.tcgetattr(self._near)
        rates = {
            getattr(termios, name): int(name[1:]) for name in dir(termios) if name[0] == "B" and name[1:].isdigit()
        }
        # A rate that has no name cannot be read here; it can only be the instrument's if that has none either.
        rate = rates.get(speed) or own.baud_rate * (2 if own.baud_rate in rates.values() else 1)
        return Framing(rate, stop_bits=2 if control & termios.CSTOPB else 1)

    def stop(self) -> None:
        if not self.stopped.is_set():
            self.stopped.set()
            self._thread.join(1)

    def _listen(self, receive: Callable[[bytes], None]) -> None:
        try:
            while not self.stopped.is_set():
                if select.select([self._far], [], [], 0.1)[0]:
                    with contextlib.suppress(BlockingIOError):
                        receive(os.read(self._far, 4096))
        finally:
            os.close(self._far)
            os.close(self._near)


class SerialServer:
    """The instrument obeys one line after another, and cannot tell when a client closes or opens the port."""

    def __init__(self, instrument: LineInstrument, port: int) -> None:
        options = instrument.device.options
        if options.get("data_bits", 8) != 8 or str(options.get("parity", "none")).lower() != "none":
            raise SetupError(
                f"{instrument.name}: a simulated serial port has 8 data bits and no parity; "
                "--set options.data_bits and options.parity to those, or choose another simulation.transport"
            )
        self.framing = replace(Framing(), **{key: options[key] for key in ("baud_rate", "stop_bits") if key in options})
        """As set on the instrument's front panel."""
        self._instrument, self._lines = instrument, Lines()
        self._terminal = Terminal(self._receive)
        self.address = f"ASRL{self._terminal.path}::INSTR"

    def stop(self) -> None:
        self._terminal.stop()

    def _receive(self, chunk: bytes) -> None:
        client, wait = self._terminal.client(self.framing), self._terminal.stopped.wait
        for piece in chunk.splitlines(keepends=True):
            wait(len(piece) * client.character_s)
            for line in self._lines.feed(as_heard(piece, client, self.framing)):
                with contextlib.suppress(Hangup):  # There is no connection to lose, only the command.
                    if reply := self._instrument.exchange(line):
                        wait(reply.late_s)
                        for start in range(0, len(reply.data), _BURST):
                            burst = reply.data[start : start + _BURST]
                            wait(len(burst) * self.framing.character_s)
                            self._terminal.send(as_heard(burst, self.framing, self._terminal.client(self.framing)))
