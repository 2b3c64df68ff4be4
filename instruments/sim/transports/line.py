"""An instrument that answers lines of text."""

import re
import socket
import threading
import time
from abc import ABC, abstractmethod
from typing import BinaryIO

from instruments.sim.physics import Physics
from instruments.sim.transports.server import Delays, Faults, Hangup, Server


class LineInstrument(ABC):
    greeting = b""
    reply_end = b"\n"

    def __init__(self, physics: Physics, names: list[str], delays: Delays) -> None:
        """`names` are the bench's sections that this box serves."""
        self.physics, self.names, self.name, self.delays = physics, names, names[0], delays
        self.device = physics.config.devices[self.name]
        self.rng = physics.rng(self.name)
        self.faults = Faults(physics, self.name)
        self.commands: list[str] = []
        self.overloaded = False
        self._busy = threading.Lock()
        self.restart()
        self.server = Server(self.device.port, self._converse)
        self.address = f"TCPIP::127.0.0.1::{self.server.port}::SOCKET"

    @abstractmethod
    def restart(self) -> None:
        """Take the power-up settings."""

    @abstractmethod
    def answer(self, line: str) -> str | None: ...

    def _converse(self, link: socket.socket, reader: BinaryIO) -> None:
        link.sendall(self.greeting)
        pending = b""
        while chunk := link.recv(4096):
            *lines, pending = re.split(rb"[\r\n]", pending[-4096:] + chunk)
            for line in lines:
                if line.strip():
                    self._exchange(link, line.decode("latin-1").strip())

    def _exchange(self, link: socket.socket, line: str) -> None:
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
                return
            self.overloaded = fault == "overload"
            self.delays.wait(self.name, "exchange", 0.001)
            text = self.answer(line)
        if text is not None:
            reply = text.encode()
            if fault == "garbled":
                reply = self.faults.garble(reply)
            if fault == "cut" and self.faults.rng.random() < 0.5:  # Cut, yet terminated: it may still parse.
                reply, fault = reply[: len(reply) // 2], None
            if fault == "late" and "READ?" in line:  # A client allows a reading its measuring time on top.
                time.sleep(0.45)
            self.faults.deliver(link, reply + self.reply_end, fault)
