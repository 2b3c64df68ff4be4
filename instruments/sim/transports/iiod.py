"""libiio's text protocol (v0) in front of a simulated board."""

import errno
import math
import socket
import time
from functools import partial
from typing import BinaryIO

import numpy as np

from instruments.sim.config import SAMPLE_FAULTS
from instruments.sim.radios.board import Board, IioDevice, refuse
from instruments.sim.radios.receiver import Stream
from instruments.sim.radios.spoiling import spoiled
from instruments.sim.transports.server import Delays, Faults, Hangup, Server
from instruments.transports.iio_port import Attribute

_MAX_BYTES = 16 * 2**20
_USB_BYTES_PER_S = 20.4 * 2**20
_LINK_FAULTS = ("timeout", "late", "cut", "garbled", "dropped", "restart")
# The protocol carries Linux's numbers, whatever system this runs on.
_LINUX_ERRNO = {"ENOENT": 2, "ENXIO": 6, "EBADF": 9, "ENOMEM": 12, "EACCES": 13, "EBUSY": 16, "ENODEV": 19}
_LINUX_ERRNO |= {"EINVAL": 22, "EOPNOTSUPP": 95, "ENOTSUP": 95, "ETIMEDOUT": 110}


class Iiod:
    def __init__(self, board: Board, delays: Delays, port: int) -> None:
        self.board, self.delays = board, delays
        self.faults = Faults(board.physics, board.name)
        self.server = Server(port, self._converse)
        self.address = f"ip:127.0.0.1:{self.server.port}"

    def _converse(self, link: socket.socket, reader: BinaryIO) -> None:
        client = _Client(self, link, reader)
        try:
            while (line := reader.readline(4096)) and line.strip() != b"EXIT":
                if words := line.decode("latin-1").split():
                    client.handle(words)
        finally:
            self.board.close_tx(client)


class _Client:
    """One connection: the control link, or the link of one buffer."""

    def __init__(self, daemon: Iiod, link: socket.socket, reader: BinaryIO) -> None:
        self._daemon, self._board, self._link, self._reader = daemon, daemon.board, link, reader
        self._stream: Stream | None = None
        self._mask = 0
        self._cyclic = False

    def handle(self, words: list[str]) -> None:
        faults, command = self._daemon.faults, words[0]
        # The payload is consumed even if the write is then refused.
        payload = self._take(words[-1]) if command == "WRITE" else b""
        possible = _LINK_FAULTS + (("short", "overload", *SAMPLE_FAULTS) if command == "READBUF" else ())
        if command in ("PRINT", "VERSION"):  # Before the client can shorten libiio's timeout of 5 s.
            possible = ("garbled", "dropped", "restart")
        fault = faults.draw(" ".join(words), possible)
        if fault == "restart":
            self._board.restart()
            self._daemon.server.hang_up()
        if fault in ("restart", "dropped"):
            raise Hangup
        if fault == "timeout":
            return
        self._daemon.delays.wait(self._board.name, command, 0.0005)
        try:
            reply = self._execute(words, payload, fault)
        except (IndexError, ValueError):
            reply = b"-22\n"
        except OSError as error:
            if error.strerror not in _LINUX_ERRNO:
                raise
            reply = b"-%d\n" % _LINUX_ERRNO[error.strerror]
        if fault == "garbled" and command != "READ":
            reply = b"\xfe?\n"
        faults.deliver(self._link, reply, fault)

    def _execute(self, words: list[str], payload: bytes, fault: str | None) -> bytes:
        match words:
            case ["PRINT"]:
                return _counted(self._board.xml().encode())
            case ["VERSION"]:
                return b"0.24.fdhilsm\n"
            case ["TIMEOUT", milliseconds]:
                self._board.timeout_s = int(milliseconds) / 1000 or math.inf
                return b"0\n"
            case ["GETTRIG", _]:
                raise refuse(errno.ENOENT)
            case ["SET", _, "BUFFERS_COUNT", count]:
                self._board.kernel_buffers = min(max(int(count), 1), 64)
                return b"0\n"
            case ["READ", device, *scope]:
                value = self._board.read(self._attribute(device, scope)).encode()
                return _counted((self._daemon.faults.garble(value) if fault == "garbled" else value) + b"\0")
            case ["WRITE", device, *scope, _]:
                self._board.write(self._attribute(device, scope), payload.rstrip(b"\0").decode("latin-1").strip())
                return b"%d\n" % len(payload)
            case ["OPEN", device, count, mask, *flags]:
                return self._open(self._device(device), int(count), mask, flags == ["CYCLIC"])
            case ["READBUF", _, size]:
                return self._read_buffer(int(size), fault)
            case ["WRITEBUF", _, size]:
                return self._write_buffer(size)
            case ["CLOSE", _]:
                if not self._mask:
                    raise refuse(errno.ENXIO)
                self._mask, self._stream = 0, None
                self._board.close_tx(self)
                return b"0\n"
        raise refuse()

    def _take(self, size: str) -> bytes:
        if not size.isdigit() or int(size) > _MAX_BYTES or len(data := self._reader.read(int(size))) < int(size):
            raise Hangup
        return data

    def _device(self, key: str) -> IioDevice:
        for number, device in enumerate(self._board.devices):
            if key in (f"iio:device{number}", device.name):
                return device
        raise refuse(errno.ENODEV)

    def _attribute(self, device: str, scope: list[str]) -> Attribute:
        channel = scope[1] if scope[0] in ("INPUT", "OUTPUT") else ""
        return Attribute(self._device(device).name, channel, scope[0] == "OUTPUT", scope[-1])

    def _open(self, device: IioDevice, count: int, mask: str, cyclic: bool) -> bytes:
        if len(mask) != 8 or not int(mask, 16) or device is self._board.devices[0]:
            raise refuse()
        if 2 * count * int(mask, 16).bit_count() > _MAX_BYTES:
            raise refuse(errno.ENOMEM)
        if device is self._board.devices[1]:
            deadline = time.monotonic() + 0.05  # As iiod does, wait for a closing client to let go.
            while self._board.tx_owner is not None and time.monotonic() < deadline:
                time.sleep(0.002)
            self._board.open_tx(self)
        else:
            self._stream = self._board.open_rx()
        self._mask, self._cyclic = int(mask, 16), cyclic
        return b"0\n"

    def _enabled(self) -> list[int]:
        return [bit for bit in range(32) if self._mask >> bit & 1]

    def _read_buffer(self, size: int, fault: str | None) -> bytes:
        if self._stream is None:
            raise refuse(errno.EBADF)
        enabled, began, tuning = self._enabled(), time.monotonic(), self._board.tuning()
        count = min(size, _MAX_BYTES) // (2 * len(enabled))
        if not count:
            raise refuse()
        if count / tuning.rate_hz > self._board.timeout_s:
            raise refuse(errno.ETIMEDOUT)
        asked, count = count, self._board.aligned(self._board.devices[2], count, 2 * len(enabled))
        read, short = partial(self._board.read_rx, self._stream), fault == "short" or count < asked
        samples = spoiled(fault, read, count, tuning.full_scale, self._daemon.faults.rng)
        if fault == "overload":
            samples[count // 3 : count // 2] = tuning.full_scale - 1
        words = np.zeros((count, len(enabled)), "<i2")  # A second channel has nothing connected.
        for column, bit in enumerate(enabled):
            if bit < 2:
                words[:, column] = samples[:, bit]
        data = words[: count // 2].tobytes() if fault == "short" else words.tobytes()
        duration_s = count / tuning.rate_hz + size / _USB_BYTES_PER_S
        self._daemon.delays.wait(self._board.name, "capture", max(0.0, duration_s - (time.monotonic() - began)))
        return b"%d\n%08x\n" % (len(data), self._mask) + data + (b"0\n" if short else b"")

    def _write_buffer(self, size: str) -> bytes:
        if self._board.tx_owner is not self:
            raise refuse(errno.EBADF)
        self._link.sendall(b"0\n")
        data, enabled = self._take(size), self._enabled()
        words = np.frombuffer(data, "<i2").reshape(-1, len(enabled))
        samples = np.zeros((len(words), 2), np.int16)
        for column, bit in enumerate(enabled):
            if bit < 2:
                samples[:, bit] = words[:, column]
        self._daemon.delays.wait(self._board.name, "upload", len(data) / _USB_BYTES_PER_S)
        with self._board.physics.lock:
            if self._board.tx_owner is self:
                self._board.push_tx(samples, self._cyclic)
        return b"%d\n" % len(data)


def _counted(data: bytes) -> bytes:
    return b"%d\n%s\n" % (len(data), data)
