"""The runner's side of the guardian: starts it, tells it that the run lives, and notices the run's own pauses."""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from hil.bench import guardian_process as process
from hil.bench.drivers import Drivers, driver_options
from hil.bench.shutdown import harmful
from hil.errors import RunError
from hil.settings.bench import Bench

_BEAT_S = 0.5
_PAUSE_S = 3.0
"""A gap between two beats that counts as a pause. It is well below the silence at which the guardian acts."""


class Guardian:
    def __init__(self, bench: Bench, drivers: Drivers, safe: Mapping[str, float], note: Path | None) -> None:
        """If it has to act, it says so on the terminal and in the file `note`."""
        by_hand = [name for name in harmful(bench) if getattr(drivers.get(name), "needs_operator", False)]
        self._orders = {
            "pid": os.getpid(),
            "note": str(note.resolve()) if note else "",
            "addresses": [bench.address(name) for name in drivers],
            "by_hand": by_hand,
            "instruments": {
                name: {key: getattr(bench.instruments[name], key) for key in ("role", "driver", "address", "timeout_s")}
                | {"options": driver_options(bench, name), "setting": safe.get(name)}
                for name in harmful(bench)
                if name in drivers and name not in by_hand
            },
        }
        self._ended, self._lock = threading.Event(), threading.Lock()
        self._armed = False
        self._beat_at, self._paused_s = time.monotonic(), 0.0

    def __enter__(self) -> Self:
        self._start()
        self._heart = threading.Thread(target=self._beat, name="hil heartbeat", daemon=True)
        self._heart.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._ended.set()
        self._heart.join()
        self._end()

    def arm(self) -> None:
        """Wait until it is ready to act. No RF may come before this."""
        if self._armed:
            return
        if self._hear() != process.READY:
            raise RunError("the guardian process did not start, so no RF was sent; its error stands above")
        self._send(process.ARM)
        self._armed = True

    def interruption(self) -> str:
        """What has happened if the run was paused since the last call. It returns once the guardian is idle."""
        if not self._armed:
            return ""
        if self._process.poll() is not None:
            self._armed = False
            self._end()
            self._start()
            self.arm()
            return "the guardian had ended, and was started again"
        if not self._paused_s and time.monotonic() - self._beat_at < _PAUSE_S:
            return ""
        self._send(process.ASK)
        with self._lock:
            paused_s, self._paused_s = self._paused_s, 0.0
        told = self._hear()
        return f"the run was suspended for {paused_s:.0f} s" + f", and the guardian found that {told}" * bool(told)

    def _start(self) -> None:
        # In a session or group of its own, Ctrl-C, Ctrl-Z and a closed terminal do not reach it.
        apart: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
        paths = os.pathsep.join(map(os.path.abspath, sys.path))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", process.__name__],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=_terminal(),
            env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            **apart,
        )
        self._send(json.dumps(self._orders).encode() + b"\n")

    def _end(self) -> None:
        self._send(process.DONE)
        # It could still be acting, and that must be over before the bench is anyone else's.
        with self._process:
            pass

    def _beat(self) -> None:
        """On a thread, so that a slow meter or a waiting operator is no silence."""
        while not self._ended.wait(_BEAT_S):
            self._send(process.BEAT)

    def _send(self, message: bytes) -> None:
        with self._lock:
            with contextlib.suppress(OSError, ValueError):
                assert self._process.stdin is not None
                self._process.stdin.write(message)
            now = time.monotonic()
            if now - self._beat_at >= _PAUSE_S:
                self._paused_s += now - self._beat_at
            self._beat_at = now

    def _hear(self) -> str:
        assert self._process.stdout is not None
        return bytes(self._process.stdout.readline()).decode(errors="replace").strip()


def _terminal() -> int:
    """Where the program's own messages go, if that is a file."""
    try:
        return sys.stderr.fileno()
    except (AttributeError, OSError, ValueError):
        return subprocess.DEVNULL
