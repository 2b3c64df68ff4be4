"""What differs between the benches, settings and calibrations of several captures."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hil.capture.reader import Capture
from hil.report.charts import Replayed
from hil.report.tables import NONE, Table
from hil.settings.flat import differences

_LONGEST_CELL = 90


def labels(paths: Sequence[Path]) -> list[str]:
    """The shortest ends of the paths that tell them apart."""
    parts = [path.absolute().parts for path in paths]
    for depth in range(1, max(map(len, parts)) + 1):
        if len(set(names := ["/".join(one[-depth:]) for one in parts])) == len(paths):
            return names
    return [f"{number}: {path.name}" for number, path in enumerate(paths, 1)]


def setup_differences(captures: Sequence[Capture]) -> dict[str, list[Any]]:
    """By dotted key: its value in each capture, or None where one lacks it."""
    return differences([_setup(capture) for capture in captures])


def _setup(capture: Capture) -> dict[str, Any]:
    setup = capture.setup
    # Through today's models, so that a key which one release lacked does not count as a difference.
    bench = capture.bench.model_dump(mode="json")
    if not capture.simulated:
        del bench["simulation"]
    calibration = setup["calibration"]
    if calibration:
        by_carrier = {f"{at['carrier_hz'] / 1e6:g} MHz": at for at in calibration["carriers"]}
        calibration = calibration | {"carriers": by_carrier}
    shared = {name: setup[name] for name in ("instruments", "files_sha256", "versions")}
    return {
        "simulated": capture.simulated,
        "calibrated": calibration is not None,
        "bench": bench,
        "campaign": capture.campaign.model_dump(mode="json"),
        "calibration": calibration,
    } | shared


def differences_table(runs: Sequence[Replayed]) -> Table:
    """A calibration's many values are listed only where there are two to compare."""
    shown = {
        key: values
        for key, values in setup_differences([run.capture for run in runs]).items()
        if not key.startswith("calibration.") or key.endswith("created_utc") or values.count(None) < len(values) - 1
    }
    rows = [[key, *map(_cell, values)] for key, values in shown.items()]
    return Table(["Key", *(run.label for run in runs)], [row for row in rows if set(row[1:]) != {NONE}])


def _cell(value: Any) -> str:
    if value is None or value == "":
        return NONE
    text = value if isinstance(value, str) else json.dumps(value)
    if len(text) <= _LONGEST_CELL:
        return text
    return f"{text[: _LONGEST_CELL - 20]}... (#{hashlib.sha256(text.encode()).hexdigest()[:6]})"
