"""The guardian: a process that makes the bench safe if the runner dies or falls silent.

Its input is one line of JSON with its orders, and then one byte for each message. The end of the input is the
runner's death. It answers in lines.
"""

import contextlib
import json
import os
import queue
import signal
import sys
import threading
import time
from datetime import UTC, datetime
from typing import Any

from hil.bench.lock import guarding, request_stop
from hil.bench.secure import secure
from instruments import DriverSettings, InstrumentError
from instruments.registry import driver_class
from instruments.transports.iio_port import load_pyadi
from instruments.transports.visa import resource_manager

BEAT, ARM, ASK, DONE = b".", b"a", b"?", b"q"
READY = "ready"
SILENT_S = 8.0
_TICK_S = 0.1
_GONE = b""
_SETTLE_S = 0.1
"""For an instrument that takes one client to learn that the dead runner's link has closed."""


class _Guard:
    def __init__(self, orders: dict[str, Any]) -> None:
        self._orders, self._instruments = orders, orders["instruments"]
        self._drivers = {
            name: driver_class(one["role"], one["driver"])(
                DriverSettings(one["address"], one["timeout_s"], one["options"])
            )
            for name, one in self._instruments.items()
        }
        self._messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._parent = os.getppid()
        # A driver may point file 1 or 2 elsewhere, to hide a library's own lines.
        self._answers, self._terminal = os.dup(1), os.dup(2)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)

    def watch(self) -> None:
        threading.Thread(target=self._listen, daemon=True).start()
        self._answer(READY)
        with contextlib.suppress(InstrumentError):
            resource_manager()
        armed, ticks, told = False, 0, ""
        while (message := self._next()) not in (DONE, _GONE):
            # Ticks are counted, and no clock is read, so that a pause of this process is not the runner's silence.
            ticks = 0 if message else ticks + 1
            armed |= message == ARM
            if message == ASK:
                self._answer(told)
                told = ""
            elif armed and ticks == round(SILENT_S / _TICK_S):
                told = self._act(f"has been silent for {SILENT_S:g} s", alive=True)
        if message == _GONE and armed:
            time.sleep(_SETTLE_S)
            self._act("has died", alive=False)

    def _listen(self) -> None:
        with contextlib.suppress(OSError):
            while message := os.read(0, 1):
                self._messages.put(message)
        self._messages.put(_GONE)

    def _next(self) -> bytes | None:
        try:
            return self._messages.get(timeout=_TICK_S)
        except queue.Empty:  # A child that the runner forked may keep the input open after its death.
            return _GONE if os.getppid() != self._parent else None

    def _act(self, event: str, alive: bool) -> str:
        failed = {}
        for name, driver in self._drivers.items():
            if problem := secure(driver, self._instruments[name]["setting"]):
                failed[name] = problem
            driver.close()
            if problem and alive and self._instruments[name]["role"] == "radio" and sys.platform != "win32":
                # A radio on USB takes one client, so only the runner itself can reach it.
                request_stop(self._orders["addresses"])
                with contextlib.suppress(OSError):
                    os.kill(self._orders["pid"], signal.SIGCONT)
                return self._say(event, f"{name} cannot be reached ({problem}), so the run is woken and told to stop")
        if failed:
            problems = "; ".join(f"{name}: {problem}" for name, problem in failed.items())
            return self._say(event, f"NOT CONFIRMED SAFE ({problems}). Switch the amplifier off, then run `hil off`")
        by_hand = ", ".join(self._orders["by_hand"])
        return self._say(event, "the transmitter is off and the bench is safe" + f", but for {by_hand}" * bool(by_hand))

    def _say(self, event: str, outcome: str) -> str:
        text = " ".join(f"the run (process {self._orders['pid']}) {event}: {outcome}.".split())
        line = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} hil guardian: {text}\n"
        with contextlib.suppress(OSError):
            if self._orders["note"]:
                with open(self._orders["note"], "a", encoding="utf-8") as file:
                    file.write(line)
        with contextlib.suppress(OSError):
            os.write(self._terminal, line.encode())
        return text

    def _answer(self, text: str) -> None:
        with contextlib.suppress(OSError):
            os.write(self._answers, f"{text}\n".encode())


def main() -> None:
    # It ends with the run, and whatever ends the run must leave it time to act.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK", "SIGTSTP", "SIGTTOU"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    with open(0, "rb", buffering=0, closefd=False) as source:  # Unbuffered, so that no message is read with it.
        line = source.readline()
    if not line.endswith(b"\n"):
        return
    orders = json.loads(line)
    with contextlib.suppress(InstrumentError):  # Now, since there will be no time for it later.
        load_pyadi()
    with guarding(orders["addresses"]):
        _Guard(orders).watch()


if __name__ == "__main__":
    main()
