"""Stored records whose samples cannot be trusted. The test does not depend on the canceller that was chosen."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

from hil.analysis.experiment import Analysed, Task
from hil.analysis.samples import as_singles
from hil.cancellation.flaws import stuck_or_stale
from hil.cancellation.inspection import UNCANCELLED_SHARE, Problem, inspect
from hil.cancellation.periodic import Period
from hil.cancellation.screening import is_plainly_sound
from hil.capture.reader import Capture, Damaged
from hil.units import as_complex, from_db


@dataclass(frozen=True)
class Rejected:
    """A record that enters no result."""

    index: int
    reason: str
    """"samples" if some are lost or corrupt, or "nothing_cancels"."""
    text: str


def rejected_records(capture: Capture, analysed: Sequence[Analysed]) -> list[Rejected]:
    """Among these, and among the noise records."""
    problems = {one.index: one.problem for one in analysed}
    for index in capture.indices("noise"):
        with contextlib.suppress(Damaged):
            problems[index] = problem_in(capture, index)
    return [Rejected(index, one.kind, one.text) for index, one in sorted(problems.items()) if one]


def problem_of(task: Task) -> Problem | None:
    if task.inherited or not len(task.iq):
        return task.inherited
    if task.shared and is_plainly_sound(as_singles(task.iq, task.full_scale), task.shared.values):
        flaw = stuck_or_stale(task.iq, task.full_scale)
        return Problem("samples", str(flaw)) if flaw else None
    row, noise = task.row, None
    if task.noise:
        # The floor is measured in the signal's band, and the samples hold the noise of the whole rate.
        noise = task.noise.linear * task.campaign.waveform.oversampling
        echo_db = row["tx_power_achieved_dbm"] + row["receive_gain_db"] + row["echo_db"] - row["rx_full_scale_dbm"]
        if math.isfinite(echo_db):
            noise += UNCANCELLED_SHARE * row["rho_achieved"] * from_db(echo_db)
        noise *= task.full_scale**2
    return inspect(task.iq, task.full_scale, Period(as_complex(task.tx)), noise, row["far_waveform"] >= 0)


def problem_in(capture: Capture, index: int) -> Problem | None:
    """Lost or corrupt samples in a record that gives no result of its own: noise, or a sounding. Raises Damaged."""
    row, iq = capture.record(index)
    period = Period(as_complex(capture.waveform(row["waveform"]))) if row["waveform"] >= 0 else None
    return inspect(iq, capture.acquisition["rx_full_scale"], period) if len(iq) else None
