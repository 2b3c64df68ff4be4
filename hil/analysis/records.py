"""One record at a time: read it here, and analyse it in any process, which needs no access to the file."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from hil.analysis.experiment import Analysed, Floors, Task, analyses
from hil.analysis.rejection import problem_in, problem_of
from hil.analysis.samples import Method, in_band, shared_fit
from hil.analysis.uncertainty import Estimate, average
from hil.cancellation.inspection import Problem, inspect
from hil.cancellation.own import CancellerError
from hil.capture.reader import Capture, Damaged
from hil.model.montecarlo import Mapper
from hil.threads import one_thread
from hil.units import as_complex

_BATCH_SAMPLES, _LEAST_BATCHES = 2**20, 32
"""Records travel to a worker in batches of up to so many samples, if that leaves enough batches to share out."""


def analysed_records(capture: Capture) -> list[int]:
    """The finished records that give a result."""
    return capture.indices(*(kind for one in analyses().values() for kind in one.kinds))


def noise_power(capture: Capture, index: int) -> Estimate | None:
    """In the signal's band, against the ADC's full scale. None if its samples are corrupt."""
    iq, full_scale = capture.iq(index), capture.acquisition["rx_full_scale"]
    if inspect(iq, full_scale):
        return None
    return in_band(as_complex(iq) / full_scale, capture.campaign_at(index).waveform.oversampling)


def noise_floors(capture: Capture, damaged: dict[int, str]) -> dict[int, Estimate]:
    """For each receiver setting, the mean of the records taken with the transmitter off."""
    found: dict[int, list[Estimate]] = {}
    for index in capture.indices("noise"):
        try:
            if power := noise_power(capture, index):
                found.setdefault(capture.row(index)["floor"], []).append(power)
        except Damaged as error:
            damaged[index] = str(error)
    return {floor: average(powers) for floor, powers in found.items()}


def tasks(
    capture: Capture, indices: Iterable[int], method: Method, noise: Floors, damaged: dict[int, str]
) -> Iterator[Task]:
    """Records that fail their checksum go into `damaged` instead."""
    full_scale, own = capture.acquisition["rx_full_scale"], {}
    for index in indices:
        try:
            row, iq = capture.record(index)
            if row["waveform"] not in own:
                own = {row["waveform"]: capture.waveform_and_content(row["waveform"])}
            tx, content = own[row["waveform"]]
            if row["far_waveform"] >= 0:
                content = capture.waveform_and_content(row["far_waveform"])[1]
        except Damaged as error:
            damaged[index] = str(error)
        else:
            floor, inherited = noise.get(row["floor"]), _inherited(capture, index)
            yield Task(index, row, iq, full_scale, tx, content, floor, capture.campaign_at(index), method, inherited)


def _inherited(capture: Capture, index: int) -> Problem | None:
    """A record that is neither noise nor a result prepares the next, whose waveform is made from its samples."""
    own_kinds = {"noise", *(kind for one in analyses().values() for kind in one.kinds)}
    if index and capture.plan["kind"][index - 1].decode() not in own_kinds and index - 1 in capture.done:
        with contextlib.suppress(Damaged):
            if problem := problem_in(capture, index - 1):
                return Problem(problem.kind, f"it was made from record {index - 1}, in which {problem.text}")
    return None


def analyse(task: Task) -> Analysed:
    analysed = Analysed(task.index)
    with one_thread():
        # A null's waveform serves one record, and a far end's signal is not ours to fit.
        if task.row["far_waveform"] < 0 and task.row["kind"] != "null":
            task = replace(task, shared=shared_fit(task.tx, task.iq, task.full_scale))
        if problem := problem_of(task):
            return Analysed(task.index, problem=problem)
        for name in task.campaign.experiments:
            try:
                analysed = analyses()[name].analyse(task, analysed)
            except CancellerError as error:
                raise CancellerError(f"record {task.index}: {error}") from error.__cause__
    return analysed


def analyse_all(
    capture: Capture, indices: Sequence[int], method: Method, noise: Floors, damaged: dict[int, str], mapper: Mapper
) -> list[Analysed]:
    """A batch carries its waveform and settings once. Each of its records is still analysed alone."""
    longest = int(capture.plan["samples"].max(initial=1))
    size = max(1, min(_BATCH_SAMPLES // longest, len(indices) // _LEAST_BATCHES))
    waiting = tasks(capture, indices, method, noise, damaged)
    batches = iter(lambda: list(itertools.islice(waiting, size)), [])
    return [one for batch in mapper(_analyse_batch, batches) for one in batch]


def _analyse_batch(batch: list[Task]) -> list[Analysed]:
    return [analyse(task) for task in batch]


def analyse_one(capture: Capture, index: int, method: Method) -> Analysed | None:
    """None if it is damaged or rejected."""
    found = map(analyse, tasks(capture, [index], method, noise_floors(capture, {}), {}))
    return next((one for one in found if not one.problem), None)
