"""A null frame, demodulated as an attached node would."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from hil.analysis.columns import ResultTable
from hil.analysis.experiment import Analysed, Analysis, Floors, Found, Task
from hil.analysis.uncertainty import DB_PER_NEPER, Estimate, Interval
from hil.cancellation.align import delayed, find_delay
from hil.capture.layout import Row
from hil.capture.reader import Capture
from hil.settings.campaign import Waveform
from hil.settings.swept import Swept
from hil.units import Complexes, as_complex, clipped, mean_power, to_db
from hil.waveform.frames import resample
from hil.waveform.null import SHARE, NullFrame, emulate
from hil.waveform.qam import constellation


@dataclass(frozen=True)
class NullPoint:
    """A depth is what unshaped signalling of the same power would put on the node's bins, over what is there."""

    index: int
    carrier_hz: float
    tx_power_dbm: float
    rho: float
    rho_achieved: float
    saturated: bool
    depth_db: float
    """With the receiver's noise and distortion in it."""
    depth_interval_db: Interval
    wrong_channel_depth_db: float
    estimate_limit_db: float
    """The depth that the estimate's error alone would allow."""
    noise_limit_db: float | None
    predicted_depth_db: float | None
    """From those two limits."""
    evm_off_db: float
    evm_on_db: float
    predicted_evm_on_db: float
    swept: Swept


class NullAnalysis(Analysis):
    kinds = ("null",)
    tables: ClassVar[dict[str, ResultTable]] = {
        "nulls": ResultTable(NullPoint, {"depth_db": "depth_interval_db"}, counts=True)
    }

    def analyse(self, task: Task, so_far: Analysed) -> Analysed:
        if task.row["kind"] != "null":
            return so_far
        rx, saturated = as_complex(task.iq) / task.full_scale, clipped(task.iq, task.full_scale)
        frame = NullFrame(**task.content)
        null = measure_null(task.index, task.row, rx, saturated, frame, task.noise, task.campaign.waveform)
        return replace(so_far, found=so_far.found | {"null": null})

    def results(self, capture: Capture, analysed: Sequence[Analysed], noise: Floors) -> Found:
        return {"nulls": [one.found["null"] for one in analysed if "null" in one.found]}

    def notes(self, capture: Capture, found: Found) -> list[str]:
        return ["The radio's own receiver stands in for the attached node, behind an emulated channel."]


def aligned(sent: Complexes, heard: Complexes) -> Complexes:
    """One received period on the sender's time axis. Each capture starts somewhere else."""
    return delayed(heard, -find_delay(sent, heard, range(len(heard)), cyclic=True))


def measure_null(
    index: int, row: Row, rx: Complexes, saturated: bool, frame: NullFrame, noise: Estimate | None, settings: Waveform
) -> NullPoint:
    grid, pilots = settings.grid, slice(1, len(frame.pilot_labels))  # The first has another section's tail in it.
    expected = np.zeros((settings.blocks, grid.block), np.complex128)
    expected[frame.section("pilots")] = frame.pilots(grid)
    expected = emulate(expected, frame.taps)
    heard = resample(aligned(resample(expected.ravel(), len(rx)), rx), expected.size).reshape(expected.shape)
    columns = np.stack([expected[pilots].ravel(), np.ones(expected[pilots].size)], axis=1)
    offset = np.linalg.lstsq(columns, heard[pilots].ravel())[0][1]  # The receiver's DC would fill bin 0.
    bins = (heard - offset) @ grid.demodulator(0).T

    gains = np.mean(bins[pilots] / constellation(4)[frame.pilot_labels[pilots, : bins.shape[1]]], axis=0)
    unshaped = SHARE * mean_power(gains)
    sent = constellation(settings.qam_order)[frame.ofdma_labels] * math.sqrt(SHARE * grid.subcarriers / len(gains))
    off, on = np.split(sent * gains, 2)

    def ratio_db(above: float, below: float) -> float:
        return to_db(above / below) if below else math.nan

    def power(values: Complexes) -> float:
        return mean_power(values.ravel())

    leaked, error_off = unshaped * float(frame.predicted_leak), power(bins[frame.section("ofdma")] - off)
    nulled = bins[frame.section("signalling")]
    depth_db = ratio_db(unshaped, power(nulled))
    by_block = np.mean(np.abs(nulled) ** 2, axis=1)
    half_width_db = 2 * DB_PER_NEPER * float(by_block.std(ddof=1) / (by_block.mean() or 1)) / math.sqrt(len(by_block))
    return NullPoint(
        index,
        **{key: row[key] for key in ("carrier_hz", "tx_power_dbm", "rho", "rho_achieved", "swept")},
        saturated=saturated,
        depth_db=depth_db,
        depth_interval_db=(depth_db - half_width_db, depth_db + half_width_db),
        wrong_channel_depth_db=ratio_db(unshaped, power(bins[frame.section("control")])),
        estimate_limit_db=ratio_db(unshaped, leaked),
        noise_limit_db=ratio_db(unshaped, noise.linear) if noise else None,
        predicted_depth_db=ratio_db(unshaped, leaked + noise.linear) if noise else None,
        evm_off_db=ratio_db(error_off, power(off)),
        evm_on_db=ratio_db(power(bins[frame.section("both")] - on), power(on)),
        predicted_evm_on_db=ratio_db(error_off + leaked, power(off)),
    )
