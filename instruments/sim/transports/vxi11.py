"""VXI-11's core channel: remote procedure calls over TCP. There is no portmapper, so the address holds the port."""

import socket
import struct
import sys
from typing import BinaryIO

from instruments.sim.transports.line import LineInstrument
from instruments.sim.transports.mailbox import Mailbox
from instruments.sim.transports.server import Hangup, Server

_CORE_PROGRAM = 0x0607AF
_CREATE_LINK, _WRITE, _READ, _CLEAR, _DESTROY_LINK = 10, 11, 12, 15, 23
_NOT_SUPPORTED, _IO_TIMEOUT = 8, 15
_TERMINATOR_SET = 0x80
_COUNT_REACHED, _TERMINATOR_SEEN, _END_SEEN = 1, 2, 4
_LAST_FRAGMENT = 1 << 31
_MOST_BYTES = 1 << 16
_NO_LINGER = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


class Vxi11Server(Server):
    def __init__(self, instrument: LineInstrument, port: int) -> None:
        self._mailbox = Mailbox(instrument)
        super().__init__(port, self._talk)
        self.address = f"TCPIP::127.0.0.1,{self.port}::inst0::INSTR"

    def stop(self) -> None:
        self._mailbox.stop()
        super().stop()

    def _talk(self, link: socket.socket, reader: BinaryIO) -> None:
        try:
            while call := _record(reader):
                serial, _, _, program, _, procedure = struct.unpack_from(">6I", call)
                start = 24
                for _ in ("credentials", "verifier"):
                    start += 8 + (struct.unpack_from(">I", call, start + 4)[0] + 3) // 4 * 4
                known = program == _CORE_PROGRAM
                reply = _words(serial, 1, 0, 0, 0, not known) + (self._call(procedure, call[start:]) if known else b"")
                link.sendall(_words(_LAST_FRAGMENT | len(reply)) + reply)
        except (Hangup, struct.error):  # A reset, as from an instrument that has forgotten the connection.
            link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
            link.close()

    def _call(self, procedure: int, arguments: bytes) -> bytes:
        if procedure == _CREATE_LINK:
            return _words(0, 1, 0, _MOST_BYTES // 2)
        if procedure == _WRITE:
            length = struct.unpack_from(">5I", arguments)[4]
            self._mailbox.write(arguments[20 : 20 + length])
            return _words(0, length)
        if procedure == _READ:
            _, most, timeout_ms, _, flags, character = struct.unpack_from(">6I", arguments)
            until = bytes([character & 0xFF]) if flags & _TERMINATOR_SET else b""
            data, ended = self._mailbox.read(timeout_ms / 1000, most, until)
            reason = _END_SEEN * ended | _COUNT_REACHED * (len(data) == most)
            reason |= _TERMINATOR_SEEN * bool(until and data.endswith(until))
            return _words(0 if data else _IO_TIMEOUT, reason, len(data)) + data + bytes(-len(data) % 4)
        if procedure == _CLEAR:
            self._mailbox.clear()
        return _words(0 if procedure in (_CLEAR, _DESTROY_LINK) else _NOT_SUPPORTED)


def _words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def _record(reader: BinaryIO) -> bytes:
    """One call, from its fragments. Empty at the end of the connection, or if it is too long to be a call."""
    record = b""
    while len(head := reader.read(4)) == 4:
        last, length = divmod(int.from_bytes(head), _LAST_FRAGMENT)
        if len(record) + length > _MOST_BYTES:
            break
        record += reader.read(length)
        if last:
            return record
    return b""
