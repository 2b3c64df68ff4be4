"""Making the bench safe, whatever state it is in and whichever instruments answer."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from types import FrameType
from typing import Any

from hil.bench.drivers import Drivers
from hil.bench.secure import secure
from hil.network.control import Control
from hil.settings.bench import Bench


def harmful(bench: Bench) -> list[str]:
    """The instruments that have a safe state, in the order in which they get it: radios, controls, the DC meter."""
    controls = [name for name, part in bench.parts.items() if isinstance(part, Control) and part.scales]
    return [*(name for name, part in bench.instruments.items() if part.source), *controls, *bench.named("dc_meter")]


def make_safe(bench: Bench, drivers: Drivers, safe: Mapping[str, float]) -> dict[str, str]:
    """Transmitters off, controls to their `safe` settings, sources off; then close every link.

    Returns the instruments that could not be confirmed safe, each with its last error.
    """
    failed = {}
    # Whatever waits for an operator comes last.
    for name in sorted(harmful(bench), key=lambda name: getattr(drivers.get(name), "needs_operator", False)):
        if name in drivers and (problem := secure(drivers[name], safe.get(name))):
            failed[name] = problem
    for driver in drivers.values():
        with contextlib.suppress(Exception):
            driver.close()
    return failed


class Stopped(KeyboardInterrupt):
    """Ctrl-C, SIGTERM or a closed terminal."""


class SignalGuard:
    """Turns the first stop signal into `Stopped`, and ignores any more while the bench is made safe."""

    def __init__(self) -> None:
        self.shielded = False
        self._signal = ""

    def check(self) -> None:
        """Raise `Stopped` again if a signal has come. Python drops an exception that is raised in a destructor."""
        if self._signal:
            raise Stopped(self._signal)

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        numbers = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, n)]
        if threading.current_thread() is not threading.main_thread():
            numbers = []
        # Under nohup the user has asked for a hang-up to be ignored.
        numbers = [n for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]
        before = {number: signal.signal(number, self._stop) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _stop(self, number: int, frame: FrameType | None) -> None:
        if not self.shielded:
            self.shielded, self._signal = True, signal.Signals(number).name
            _quieten_destructors()
            self.check()


def _quieten_destructors() -> None:
    """A signal can land in one of libiio's destructors, or leave an object of its half made. Neither is news."""
    report = sys.unraisablehook

    def hook(unraisable: Any) -> None:
        if unraisable.exc_type is not Stopped and getattr(unraisable.object, "__module__", "") != "iio":
            report(unraisable)

    sys.unraisablehook = hook
