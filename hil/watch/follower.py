"""Keeps up with a growing capture: each record is analysed once, and the page's content is made anew."""

import itertools
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from hil.analysis.experiment import Analysed
from hil.analysis.records import analyse, analysed_records, noise_floors, tasks
from hil.analysis.replay import assemble
from hil.analysis.samples import Method
from hil.capture.reader import Capture
from hil.errors import InputError
from hil.report.charts import Replayed
from hil.report.experiment import live_charts, sections
from hil.report.page import render

_BATCH_S = 5.0
"""The longest that the page waits for a backlog to be analysed."""
_PACE_RECORDS = 50
_SILENT_S = 60.0
_ENDS = ("started", "resumed", "stopped", "finished")


class Follower:
    def __init__(self, path: Path) -> None:
        self._path, self._method = path, Method()
        self._forget("")

    def _forget(self, created_utc: str) -> None:
        self._created_utc = created_utc
        self._analysed: dict[int, Analysed] = {}
        self._damaged: dict[int, str] = {}
        self._floors: list[int] = []
        self._drawn: tuple[object, str] = (None, "")

    def update(self) -> dict[str, str]:
        """The page's two parts, as HTML."""
        if not self._path.exists():
            return self.problem(f"Waiting for {self._path}, which does not exist yet.")
        try:
            capture = Capture(self._path)
            if capture.created_utc != self._created_utc:  # Another capture under the same name.
                self._forget(capture.created_utc)
            behind = self._catch_up(capture)
            return {"status": _status(capture, behind), "results": self._results(capture)}
        except InputError as error:
            return self.problem(str(error))

    def problem(self, text: str) -> dict[str, str]:
        return {"status": render("watch_status.html", problem=text), "results": ""}

    def _catch_up(self, capture: Capture) -> int:
        """Newest first. Returns how many records are still to do."""
        if (floors := capture.indices("noise")) != self._floors:
            # What the experiments found holds the noise floor, which each new noise record refines.
            fresh = {capture.row(index)["floor"] for index in set(floors) - set(self._floors)}
            self._floors = floors
            self._analysed = {
                index: one
                for index, one in self._analysed.items()
                if not (one.found or one.problem) or capture.row(index)["floor"] not in fresh
            }
        self._damaged = {}  # A resumed run takes them again.
        waiting = [index for index in analysed_records(capture) if index not in self._analysed]
        if not waiting:
            return 0
        deadline = time.monotonic() + _BATCH_S
        for task in tasks(capture, waiting[::-1], self._method, noise_floors(capture, {}), self._damaged):
            self._analysed[task.index] = analyse(task)
            if time.monotonic() > deadline:
                break
        return sum(index not in self._analysed and index not in self._damaged for index in waiting)

    def _results(self, capture: Capture) -> str:
        state = (len(capture.done), len(self._analysed), len(self._damaged))
        if state != self._drawn[0]:
            analysed = [self._analysed[index] for index in sorted(self._analysed)]
            damaged = dict(self._damaged)
            run = Replayed(capture, assemble(capture, analysed, noise_floors(capture, damaged), damaged, self._method))
            charts = live_charts(run)
            charts += [chart for section in sections(run) for chart in itertools.islice(section.charts(), 1)]
            charts = [chart for chart in charts if any(series.x for series in chart.series)]
            self._drawn = (state, render("watch_results.html", run=run, charts=charts))
        return self._drawn[1]


def _status(capture: Capture, behind: int) -> str:
    events = capture.log()
    return render(
        "watch_status.html",
        problem="",
        capture=capture,
        state=_state(capture, events),
        behind=behind,
        faults=[event for event in events if event["event"] == "fault"],
    )


def _state(capture: Capture, events: list[dict[str, Any]]) -> str:
    """From the file's own times: a run that was killed leaves no word of it."""
    if capture.complete:
        return "Finished."
    last = next((event for event in reversed(events) if event["event"] in _ENDS), None)
    if last and last["event"] == "stopped":
        return f"Stopped: {last['text']}"
    began = last["time_utc"] if last else capture.created_utc
    taken = sorted(t for index in capture.done[-_PACE_RECORDS:] if (t := capture.row(index)["time_utc"]) >= began)
    times = [datetime.fromisoformat(text) for text in taken or [began]]
    pace_s = (times[-1] - times[0]).total_seconds() / max(1, len(times) - 1)
    silent_s = (datetime.now(UTC) - times[-1]).total_seconds()
    if silent_s > max(_SILENT_S, 5 * pace_s):
        return (
            f"Nothing new for {timedelta(seconds=round(silent_s))}. The run is waiting, or was killed; "
            "if it was, run `hil off`."
        )
    left = timedelta(seconds=round(pace_s * (len(capture.plan) - len(capture.done))))
    return f"Running, about {left} left." if pace_s else "Running."
