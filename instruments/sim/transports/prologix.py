"""A Prologix GPIB adapter, on Ethernet or USB, with instruments on its bus."""

import contextlib
import re
import socket
import threading
from collections.abc import Callable
from typing import BinaryIO

from instruments.sim.transports.line import LineInstrument
from instruments.sim.transports.mailbox import Mailbox
from instruments.sim.transports.serial_line import Terminal
from instruments.sim.transports.server import Hangup, Listening, Server

_LINE = re.compile(rb"((?:\x1b.|[^\x1b\r\n])*)[\r\n]", re.DOTALL)
_RANGES = {
    "addr": range(31),
    "auto": range(2),
    "eoi": range(2),
    "eos": range(4),
    "eot_char": range(256),
    "eot_enable": range(2),
    "mode": range(2),
    "read_tmo_ms": range(1, 3001),
    "savecfg": range(2),
}


class Adapter:
    def __init__(self, usb: bool, port: int) -> None:
        self.settings = dict.fromkeys(_RANGES, 0) | {"auto": 1, "read_tmo_ms": 500, "savecfg": 1}
        """As another program may have left them: not even the controller of the bus."""
        self.saves = 0
        """Writes to its EEPROM, which wears out."""
        self._bus: dict[int, Mailbox] = {}
        self._busy, self._pending = threading.Lock(), b""
        self._server: Listening
        if usb:
            self._server = self._terminal = Terminal(self._from_usb)
            self.address = f"PRLGX-ASRL::{self._terminal.path}::INTFC"
        else:
            self._server = server = Server(port, self._from_ethernet)
            self.address = f"PRLGX-TCPIP::127.0.0.1::{server.port}::INTFC"

    def attach(self, instrument: LineInstrument, gpib_address: int) -> None:
        self._bus[gpib_address] = Mailbox(instrument)

    def stop(self) -> None:
        for mailbox in self._bus.values():
            mailbox.stop()
        self._server.stop()

    def _from_usb(self, chunk: bytes) -> None:
        self._pending += chunk
        while match := _LINE.match(self._pending):
            self._pending = self._pending[match.end() :]
            with contextlib.suppress(Hangup):
                self._obey(match[1], self._terminal.send)

    def _from_ethernet(self, link: socket.socket, reader: BinaryIO) -> None:
        pending = b""
        while chunk := link.recv(4096):
            pending = pending[-4096:] + chunk
            with self._busy:
                while match := _LINE.match(pending):
                    pending = pending[match.end() :]
                    self._obey(match[1], link.sendall)

    def _obey(self, line: bytes, send: Callable[[bytes], None]) -> None:
        settings = self.settings
        mailbox = self._bus.get(settings["addr"]) if settings["mode"] else None
        name, _, value = line[2:].decode("latin-1").partition(" ")
        if not line.startswith(b"++"):
            if line and mailbox:
                mailbox.write(re.sub(rb"\x1b(.)|\+", rb"\1", line, flags=re.DOTALL))  # A bare + is dropped.
                if settings["auto"]:
                    self._read(mailbox, send)
        elif name == "read":
            if mailbox:
                self._read(mailbox, send)
        elif name == "clr":
            if mailbox:
                mailbox.clear()
        elif name in settings and not value:
            send(b"%d\r\n" % settings[name])
        elif name in settings and value.isdecimal() and int(value) in _RANGES[name]:
            settings[name] = int(value)
            self.saves += settings["savecfg"]
        else:
            send(b"Prologix GPIB Controller, simulated\r\n" if name == "ver" else b"Unrecognized command\r\n")

    def _read(self, mailbox: Mailbox, send: Callable[[bytes], None]) -> None:
        data, ended = mailbox.read(self.settings["read_tmo_ms"] / 1000)
        send(data + bytes([self.settings["eot_char"]]) * (ended and self.settings["eot_enable"]))
