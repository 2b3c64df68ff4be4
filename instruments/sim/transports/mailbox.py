"""An instrument's input and output queues as IEEE 488.2 has them: a reply waits until it is fetched."""

import threading
from collections import deque

from instruments.sim.transports.line import LineInstrument, Lines, Reply
from instruments.sim.transports.server import Hangup


class Mailbox:
    """The queues belong to the instrument, so they outlive a client's link. Only a device clear empties them."""

    def __init__(self, instrument: LineInstrument) -> None:
        self._instrument = instrument
        self._changed = threading.Condition()
        self._input: deque[str] = deque()
        self._output = Reply(b"")
        self._working = self._dropped = self._stopped = False
        threading.Thread(target=self._work, daemon=True).start()

    def write(self, message: bytes) -> None:
        with self._changed:
            self._report_drop()
            self._input.extend(Lines().feed(message + b"\n"))
            self._changed.notify_all()

    def read(self, timeout_s: float, most: int = 1 << 20, until: bytes = b"") -> tuple[bytes, bool]:
        """Bytes of the reply, none after a timeout; and whether the last of them carries END."""

        def ready() -> bool:
            return self._dropped or (bool(self._output.data) and not self._input and not self._working)

        with self._changed:
            if not self._changed.wait_for(ready, timeout_s):
                return b"", False
            self._report_drop()
            data, whole = self._output.data, self._output.whole
            count = min(most, data.index(until) + 1 if until and until in data else len(data))
            self._output = Reply(data[count:], whole=whole)
            return data[:count], whole and count == len(data)

    def clear(self) -> None:
        with self._changed:
            self._instrument.clears += 1
            self._input.clear()
            self._output, self._dropped = Reply(b""), False
            self._changed.notify_all()

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def _report_drop(self) -> None:
        if self._dropped:
            self._dropped = False
            raise Hangup

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._input or self._stopped)
                if self._stopped:
                    return
                line, clears, self._working = self._input.popleft(), self._instrument.clears, True
                if self._output.data.strip() and isinstance(errors := getattr(self._instrument, "errors", None), list):
                    errors.append('-410,"Query INTERRUPTED"')
                self._output = Reply(b"")
            self._obey(line, clears)

    def _obey(self, line: str, clears: int) -> None:
        try:
            reply, dropped = self._instrument.exchange(line) or Reply(b""), False
        except Hangup:
            reply, dropped = Reply(b""), True
        with self._changed:
            if not self._changed.wait_for(lambda: self._instrument.clears != clears, reply.late_s):
                self._output, self._dropped = reply, self._dropped or dropped
            self._working = False
            self._changed.notify_all()
