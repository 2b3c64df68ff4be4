"""Keeps libiio's own lines off the terminal. It prints them from C, and each failure also comes back as an error."""

import contextlib
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from typing import BinaryIO

_STDERR = 2
_LIBIIO_LINE = re.compile(rb"(\x1b\[[\d;]*m)?(ERROR|WARNING): .*\n(\x1b\[0m)?")


class _Diversion:
    """Standard error goes to a file while any thread is inside libiio. What others wrote meanwhile is passed on."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.RLock(), 0
        self._spool: BinaryIO | None = None
        self._terminal: int | None = None

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        try:
            with self._lock:
                self._inside += 1
                if self._terminal is None:
                    self._divert()
            yield
        finally:
            with self._lock:
                self._inside -= 1
                if not self._inside:
                    self._restore()

    def _divert(self) -> None:
        with contextlib.suppress(OSError):  # There may be no standard error, or no room for a file.
            os.fstat(_STDERR)
            self._spool = self._spool or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            self._terminal = os.dup(_STDERR)
            os.dup2(self._spool.fileno(), _STDERR)

    def _restore(self) -> None:
        if self._terminal is None or self._spool is None:
            return
        os.dup2(self._terminal, _STDERR)
        terminal, self._terminal = self._terminal, None
        os.close(terminal)
        with contextlib.suppress(OSError):
            if self._spool.tell():
                self._spool.seek(0)
                text = self._spool.read()
                self._spool.seek(0)
                self._spool.truncate()
                os.write(_STDERR, _LIBIIO_LINE.sub(b"", text))


hushed = _Diversion()
