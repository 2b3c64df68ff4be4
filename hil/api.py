"""The functions behind `hil.NAME`. What drives instruments is imported late, so that replay needs none of it."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from hil.analysis import replay as analysis
from hil.cancellation.choice import Asked
from hil.capture.reader import Capture
from hil.parallel import workers
from hil.settings.bench import Bench
from hil.settings.campaign import Campaign

FileName = str | os.PathLike[str]


def load_bench(path: FileName, overrides: Mapping[str, Any] | None = None) -> Bench:
    """`overrides` are by dotted key, as with --set: {"simulation.preset": "paper"}."""
    return Bench.load(Path(path), overrides)


def load_campaign(path: FileName, overrides: Mapping[str, Any] | None = None) -> Campaign:
    """`overrides` are by dotted key, as with --set: {"sweep.repeats": 3}."""
    return Campaign.load(Path(path), overrides)


def run(
    campaign: Campaign,
    bench: Bench,
    out: FileName,
    *,
    simulate: bool = False,
    resume: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Capture:
    """Measure, under the same interlock as `hil run`. `progress` gets the finished records and their total."""
    from hil.campaign.plan import make_plan
    from hil.campaign.runner import run_plan

    if not (isinstance(campaign, Campaign) and isinstance(bench, Bench)):
        raise TypeError("write hil.run(hil.load_campaign(...), hil.load_bench(...), out)")
    return run_plan(make_plan(bench, campaign), Path(out), bool(simulate), resume, progress or (lambda *count: None))


def open_capture(path: FileName) -> Capture:
    """Settings and readings now; samples when they are asked for."""
    return Capture(Path(path))


def replay(
    capture: Capture | FileName,
    *,
    canceller: Asked = "auto",
    mode: str = "static",
    jobs: int = 1,
    dask: str | None = None,
) -> analysis.Results:
    """Analyse a capture, as `hil replay` does. The results do not depend on `jobs` or `dask`.

    `canceller` is a name or a function `(tx, rx_train, train) -> estimate`, or a list of those to compare.
    """
    opened = capture if isinstance(capture, Capture) else open_capture(capture)
    with workers(jobs, dask) as mapper:
        return analysis.replay(opened, canceller, mode, mapper)
