"""An instrument on a raw socket, and on Mini-Circuits' web interface."""

import socket
import time
from typing import BinaryIO
from urllib.parse import unquote

from instruments.sim.transports.line import LineInstrument, Lines
from instruments.sim.transports.server import Server


class SocketServer(Server):
    def __init__(self, instrument: LineInstrument, port: int) -> None:
        self._instrument = instrument
        super().__init__(port, self._talk)
        self.address = f"TCPIP::127.0.0.1::{self.port}::SOCKET"

    def _talk(self, link: socket.socket, reader: BinaryIO) -> None:
        link.sendall(self._instrument.greeting)
        lines = Lines()
        while chunk := link.recv(4096):
            for line in lines.feed(chunk):
                if reply := self._instrument.exchange(line, prompt=True):
                    if reply.late_s:
                        time.sleep(reply.late_s)
                    link.sendall(reply.data)


class HttpServer(Server):
    """The path of a GET is the command, question mark included, and the body is the reply."""

    def __init__(self, instrument: LineInstrument, port: int) -> None:
        self._instrument = instrument
        super().__init__(port, self._talk)
        self.address = f"http://127.0.0.1:{self.port}"

    def _talk(self, link: socket.socket, reader: BinaryIO) -> None:
        request = reader.readline(4096).decode("latin-1").split()
        while reader.readline(4096).strip():
            pass
        if len(request) != 3 or request[0] != "GET":
            link.sendall(b"HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\n\r\n")
        elif reply := self._instrument.exchange(unquote(request[1]).removeprefix("/")):
            time.sleep(reply.late_s)
            body = reply.data.rstrip(b"\r\n")
            length = len(body) + (not reply.whole)
            link.sendall(b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: %d\r\n\r\n%b" % (length, body))
        else:
            reader.read(1)  # Silent, until the client gives up.
