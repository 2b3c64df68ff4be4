"""A TCP server on 127.0.0.1, and the faults and delays that it can put on an exchange."""

import contextlib
import socket
import socketserver
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import BinaryIO, Protocol

from instruments.sim.physics import Physics


class Hangup(Exception):
    """Ends the connection that it is raised in."""


class Listening(Protocol):
    def stop(self) -> None: ...


class Faults:
    """Decides which exchanges of one instrument go wrong."""

    def __init__(self, physics: Physics, name: str) -> None:
        self.rate, self.kinds = physics.config.fault_rate, physics.config.faults
        self.timeout_s = physics.config.devices[name].timeout_s
        self.injected: Counter[str] = Counter()
        self.exchanges = 0
        self.rng = physics.rng(f"{name} faults")
        self._scripted: list[tuple[str, str]] = []

    def script(self, kind: str, command: str) -> None:
        """Spoil the next exchange whose command contains this text."""
        self._scripted.append((kind, command))

    def draw(self, command: str, possible: tuple[str, ...]) -> str | None:
        self.exchanges += 1
        for kind, text in self._scripted:
            if text in command and kind in possible:
                self._scripted.remove((kind, text))
                self.injected[kind] += 1
                return kind
        kinds = [kind for kind in self.kinds if kind in possible]
        if not kinds or self.rng.random() >= self.rate:
            return None
        kind = kinds[int(self.rng.integers(len(kinds)))]
        self.injected[kind] += 1
        return kind

    def garble(self, text: bytes) -> bytes:
        """Change one digit into another, which still parses, or else one byte into noise."""
        digits = [i for i, byte in enumerate(text) if chr(byte).isdigit()]
        spoiled = bytearray(text or b" ")
        if digits and self.rng.random() < 0.7:
            index = digits[int(self.rng.integers(len(digits)))]
            spoiled[index] = 48 + (spoiled[index] - 48 + int(self.rng.integers(1, 10))) % 10
        else:
            spoiled[int(self.rng.integers(len(spoiled)))] = int(self.rng.integers(128, 256))
        return bytes(spoiled)

    def deliver(self, link: socket.socket, reply: bytes, fault: str | None) -> None:
        """Send a reply, as far as the fault lets it through."""
        if fault == "late":
            time.sleep(1.3 * self.timeout_s)
        link.sendall(reply[: len(reply) // 2] if fault == "cut" else reply)


class Delays:
    """Makes instruments as slow as real ones, when asked to, and keeps account of it."""

    def __init__(self, enabled: bool) -> None:
        self.enabled = enabled
        self.spent: list[tuple[str, str, float]] = []

    def wait(self, instrument: str, what: str, seconds: float) -> None:
        if self.enabled:
            self.spent.append((instrument, what, seconds))
            time.sleep(seconds)


class Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = True
    request_queue_size = 32

    def __init__(self, port: int, converse: Callable[[socket.socket, BinaryIO], None]) -> None:
        super().__init__(("127.0.0.1", port), socketserver.BaseRequestHandler)
        self.port: int = self.server_address[1]
        self._converse = converse
        self._links: set[socket.socket] = set()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def finish_request(self, request: object, client_address: object) -> None:
        assert isinstance(request, socket.socket)
        self._links.add(request)
        try:
            with contextlib.suppress(OSError, Hangup), request.makefile("rb") as reader:
                request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._converse(request, reader)
        finally:
            self._links.discard(request)

    def hang_up(self) -> None:
        for link in list(self._links):
            with contextlib.suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    def stop(self) -> None:
        self.shutdown()
        self.hang_up()
        self.server_close()
