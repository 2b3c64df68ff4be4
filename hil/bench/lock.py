"""Keeps two processes on this machine from using the same instrument or capture."""

import contextlib
import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from hil.errors import RunError

_GUARDIAN_S = 120.0
"""Longer than a guardian takes to give up on every instrument of a bench."""


def _folder() -> Path:
    """One folder for all users: the temporary folder is personal on Windows and macOS."""
    shared = Path(os.environ.get("PROGRAMDATA") or "/tmp")
    folder = (shared if os.access(shared, os.W_OK) else Path(tempfile.gettempdir())) / "fdhil-locks"
    folder.mkdir(exist_ok=True)
    with contextlib.suppress(OSError):
        folder.chmod(0o777)
    return folder


def _spelling(name: str) -> str:
    """One spelling of an address."""
    name = re.sub(r"^(tcpip|usb|gpib)0::", r"\1::", name.lower()).replace("localhost", "127.0.0.1")
    return name.removesuffix(":30431").removesuffix("::instr")


def _locks(names: Iterable[str]) -> list[tuple[str, FileLock, Path]]:
    """Each name, its lock, and the file that asks the lock's holder to stop."""
    found = []
    for key, name in sorted({_spelling(name): name for name in names if name}.items()):
        path = _folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.lock"
        found.append((name, FileLock(path, timeout=0.2, mode=0o666), path.with_suffix(".stop")))
    return found


@contextlib.contextmanager
def exclusive(names: Iterable[str]) -> Iterator[Callable[[], bool]]:
    """Hold these addresses or paths; yields a test for a stop request. The system frees them if the process dies."""
    locks = _locks(names)
    with contextlib.ExitStack() as stack:
        for name, lock, stop in locks:
            try:
                stack.enter_context(lock)
            except Timeout:
                raise RunError(f"{name} is in use by another hil process; wait for it to end, or stop it") from None
            stop.unlink(missing_ok=True)
        with guarding(name for name, _, _ in locks):  # The guardian of a run that died finishes first.
            pass
        yield lambda: any(stop.exists() for _, _, stop in locks)


@contextlib.contextmanager
def guarding(names: Iterable[str]) -> Iterator[None]:
    """A guardian holds these second locks for all its life, so that it never meets a later run."""
    with contextlib.ExitStack() as stack:
        for name, _, stop in _locks(names):
            try:
                stack.enter_context(FileLock(stop.with_suffix(".guard"), timeout=_GUARDIAN_S, mode=0o666))
            except Timeout:
                raise RunError(f"{name} is still held by the guardian of an earlier run; end that process") from None
        yield


def request_stop(names: Iterable[str]) -> bool:
    """Ask whoever holds any of these to stop. Returns whether anyone does."""
    held = False
    for _, lock, stop in _locks(names):
        try:
            with lock.acquire(timeout=0):
                pass
        except Timeout:
            held = True
            with contextlib.suppress(OSError):
                stop.touch()
    return held
