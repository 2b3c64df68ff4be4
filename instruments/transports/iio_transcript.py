"""What a radio driver asks of its port, written down and played back. Samples are not part of it."""

import contextlib
import json
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from instruments.errors import SetupError
from instruments.protocols import Samples
from instruments.transports.iio_port import Attribute, Port, Refused

_ADDRESSES = ("uri", "ip,", "usb,", "hostname")
"""Attributes of the context that begin so are left out."""


class _TextPort:
    """Puts each call into words. A refusal is written as its error number."""

    def _exchange(self, request: str, call: Callable[[Port], Any]) -> Any:
        raise NotImplementedError

    def open(self) -> dict[str, str]:
        def call(port: Port) -> dict[str, str]:
            return {key: value for key, value in port.open().items() if not key.startswith(_ADDRESSES)}

        return dict(self._exchange("open", call))

    def has(self, attribute: Attribute) -> bool:
        return bool(self._exchange(f"has {attribute}", lambda port: port.has(attribute)))

    def read(self, attribute: Attribute) -> str:
        return str(self._exchange(f"read {attribute}", lambda port: port.read(attribute)))

    def write(self, attribute: Attribute, value: str) -> None:
        self._exchange(f"write {attribute} = {value}", lambda port: port.write(attribute, value))

    def stop_tx(self) -> None:
        self._exchange("close the transmit buffer", lambda port: port.stop_tx())

    def close(self) -> None:
        """Whoever opened the real port closes it."""

    def waiting(self, more_s: float) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def start_tx(self, samples: Samples) -> None:
        raise SetupError("a transcript never transmits")

    def receive(self, count: int) -> Samples:
        raise SetupError("a transcript holds no samples")


class RecordingPort(_TextPort):
    def __init__(self, port: Port, exchanges: list[tuple[str, Any]]) -> None:
        self._port, self._exchanges = port, exchanges

    def _exchange(self, request: str, call: Callable[[Port], Any]) -> Any:
        try:
            reply = call(self._port)
        except Refused as error:
            self._exchanges.append((request, {"errno": error.code}))
            raise
        self._exchanges.append((request, reply))
        return reply


class PlayedPort(_TextPort):
    def __init__(self, exchanges: Iterable[Sequence[Any]]) -> None:
        self.left = deque(exchanges)

    def _exchange(self, request: str, call: Callable[[Port], Any]) -> Any:
        recorded, reply = self.left.popleft() if self.left else ("nothing more", None)
        if recorded != request:
            raise SetupError(f"the driver asks {json.dumps(request)}, but the transcript has {json.dumps(recorded)}")
        if isinstance(reply, dict) and "errno" in reply:
            raise Refused(f"{request} failed", reply["errno"])
        return reply
