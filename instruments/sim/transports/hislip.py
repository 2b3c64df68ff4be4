"""HiSLIP in its synchronised mode: one connection for messages, and a second for the device clear."""

import itertools
import socket
import struct
import threading
from collections.abc import Iterator
from typing import BinaryIO

from instruments.sim.transports.line import LineInstrument, Lines
from instruments.sim.transports.server import Server

_HEADER = struct.Struct(">2sBBIQ")
"""The letters HS, the message's type, a control code, a parameter and the length of the payload."""
_INITIALIZE, _ERROR, _DATA, _DATA_END, _CLEAR_COMPLETE = 0, 3, 6, 7, 8
_MOST_SIZE, _ASYNC_INITIALIZE, _ASYNC_CLEAR, _ASYNC_CLEAR_ACKNOWLEDGE = 15, 17, 19, 23
_VERSION = 0x0100
_MOST_BYTES = 1 << 16


class HislipServer(Server):
    def __init__(self, instrument: LineInstrument, port: int) -> None:
        self._instrument = instrument
        self._numbers = itertools.cycle(range(1, 1 << 16))
        self._clearing: dict[int, threading.Event] = {}
        """By session: set from the start of a device clear until the client calls it complete."""
        super().__init__(port, self._talk)
        self.address = f"TCPIP::127.0.0.1::hislip0,{self.port}::INSTR"

    def _talk(self, link: socket.socket, reader: BinaryIO) -> None:
        """Most requests are answered by the type with the next number."""
        clearing, lines = threading.Event(), Lines()
        for kind, parameter, payload in _messages(reader):
            if kind == _INITIALIZE:
                self._clearing[session := next(self._numbers)] = clearing
                _send(link, kind + 1, _VERSION << 16 | session)
            elif kind == _ASYNC_INITIALIZE and parameter in self._clearing:
                clearing = self._clearing.pop(parameter)
                _send(link, kind + 1)
            elif kind == _MOST_SIZE:
                _send(link, kind + 1, payload=_MOST_BYTES.to_bytes(8))
            elif kind == _ASYNC_CLEAR:
                self._instrument.clears += 1
                clearing.set()
                _send(link, _ASYNC_CLEAR_ACKNOWLEDGE)
            elif kind == _CLEAR_COMPLETE:
                clearing.clear()
                lines = Lines()
                _send(link, kind + 1)
            elif kind not in (_DATA, _DATA_END):
                _send(link, _ERROR, code=1)
            elif not clearing.is_set():
                for line in lines.feed(payload + b"\n" * (kind == _DATA_END)):
                    if (reply := self._instrument.exchange(line)) and not clearing.wait(reply.late_s):
                        _send(link, _DATA_END if reply.whole else _DATA, parameter, reply.data)


def _messages(reader: BinaryIO) -> Iterator[tuple[int, int, bytes]]:
    while len(header := reader.read(_HEADER.size)) == _HEADER.size:
        letters, kind, _, parameter, length = _HEADER.unpack(header)
        if letters != b"HS" or length > _MOST_BYTES:
            return
        yield kind, parameter, reader.read(length)


def _send(link: socket.socket, kind: int, parameter: int = 0, payload: bytes = b"", code: int = 0) -> None:
    link.sendall(_HEADER.pack(b"HS", kind, code, parameter, len(payload)) + payload)
