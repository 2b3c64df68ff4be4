"""Mini-Circuits' web interface: the path of a GET is the command, and the body is the reply."""

import contextlib
import http.client
from urllib.parse import quote, urlsplit

from instruments.errors import LinkError, SetupError
from instruments.transports.session import Session

_MOST_BYTES = 4096


class HttpSession(Session):
    """Speaks only to the host that is named: `http.client` knows no proxy and follows no redirect."""

    def __init__(self, address: str) -> None:
        super().__init__(address)
        with contextlib.suppress(ValueError, http.client.InvalidURL):
            url = urlsplit(address)
            more = url.path.strip("/") or url.query or url.fragment or "@" in url.netloc
            if url.scheme == "http" and url.hostname and not more:
                self._connection = http.client.HTTPConnection(url.hostname, 80 if url.port is None else url.port)
                return
        raise SetupError("the resource must be http://HOST or http://HOST:PORT, with no path and no password")

    def _open(self) -> None:
        self._resource = self._connection

    def _send(self, command: str, timeout_s: float) -> None:
        self._ask(command, timeout_s)

    def _ask(self, command: str, timeout_s: float) -> str:
        with contextlib.closing(self._connection) as connection:
            connection.timeout = timeout_s
            path = "/" + quote(command.removeprefix(":"), safe=":?=;,*")
            connection.request("GET", path, headers={"Connection": "close"})
            with connection.getresponse() as response:
                if 300 <= response.status < 500:
                    raise SetupError(
                        f"{self.address} answers {command} with HTTP status {response.status}, as no Mini-Circuits "
                        "attenuator does, and a redirect is never followed; correct the resource"
                    )
                body = response.read(_MOST_BYTES)
                if response.status != 200:
                    raise LinkError(f"HTTP status {response.status}")
                if response.length or len(body) == _MOST_BYTES:
                    raise LinkError("the reply is cut short, or too long")
        return body.decode("ascii").strip()
