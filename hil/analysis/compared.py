"""Several cancellers side by side, on the same records of one capture."""

import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from hil.analysis.experiment import Analysed, Floors
from hil.analysis.samples import Cancelled
from hil.capture.reader import Capture


@dataclass(frozen=True)
class ComparedRecord:
    index: int
    cancellation_db: float | None
    tracked_cancellation_db: float | None
    residual_over_noise_db: float | None
    time_s: float


@dataclass(frozen=True)
class Compared:
    """The figures in dB are medians over the records. None is what the data cannot show."""

    canceller: str
    cancellation_db: float | None
    tracked_cancellation_db: float | None
    residual_over_noise_db: float | None
    time_s: float
    """Spent fitting and estimating, over all the records. Alignment and scoring are not counted."""
    records: list[ComparedRecord]


def compare(capture: Capture, analysed: Mapping[str, Sequence[Analysed]], noise: Floors) -> list[Compared]:
    """On the records that did not clip, and for which every canceller has a result."""
    usable = {
        str(name): {
            one.index: one.samples
            for one in own
            if one.samples and one.samples.cancellation_db is not None and not one.samples.saturated
        }
        for name, own in analysed.items()
    }
    shared = sorted(set.intersection(*map(set, usable.values())))
    floors = {index: noise.get(capture.row(index)["floor"]) for index in shared}

    def record(index: int, samples: Cancelled) -> ComparedRecord:
        floor = floors[index]
        over_db = (samples.residual - floor).value_db if samples.residual and floor else None
        return ComparedRecord(index, samples.cancellation_db, samples.tracked_cancellation_db, over_db, samples.time_s)

    return [_summed(name, [record(index, own[index]) for index in shared]) for name, own in usable.items()]


def _summed(name: str, records: list[ComparedRecord]) -> Compared:
    return Compared(
        name,
        _median(one.cancellation_db for one in records),
        _median(one.tracked_cancellation_db for one in records),
        _median(one.residual_over_noise_db for one in records),
        sum(one.time_s for one in records),
        records,
    )


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.median(known) if known else None
