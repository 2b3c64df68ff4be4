"""The records that a campaign asks for, in an order that makes slow or bursty changes least often."""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

from hil.bench.parts import Parts
from hil.campaign.axes import Cost, SweptAxis
from hil.campaign.steering import Steering
from hil.campaign.steps import Step
from hil.campaign.variants import Variant, last_answer
from hil.settings.campaign import Campaign

MAX_RECORDS = 100_000
MAX_BYTES = 200 * 10**9


def check_size(
    campaign: Campaign, axes: Sequence[SweptAxis], steering: Sequence[Steering], samples: int, auto_gain: bool
) -> None:
    """From the counts alone, so that a vast campaign is refused before any of it is listed."""
    points = last_answer(one.count(campaign) for one in steering) or 0
    each = points + sum(one.extra_records(campaign, points) for one in steering)
    variants = math.prod(len(axis.values) for axis in axes)
    floors = math.prod(len(axis.values) for axis in axes if axis.moves_noise)
    records = len(campaign.sweep.carrier_hz) * (variants * each + (variants * each if auto_gain else 2 * floors))
    if records > MAX_RECORDS or records * 4 * samples > MAX_BYTES:
        raise campaign.error(
            "sweep",
            f"{records:,} records{f' of {samples:,} samples' * bool(samples)} are past the limit of {MAX_RECORDS:,} "
            f"records or {MAX_BYTES // 10**9} GB; split the campaign, or take fewer values or repeats",
        )


def list_steps(
    parts: Parts,
    campaign: Campaign,
    axes: Sequence[SweptAxis],
    variants: Sequence[Variant],
    steering: Sequence[Steering],
) -> list[Step]:
    """From the outside in: sample rate and bandwidth, the carrier, manual controls, waveforms, other axes, points.

    With automatic gain, each point is followed by the noise at the gain that it took.
    """

    def runs(indices: Iterable[int], cost: Cost) -> list[list[int]]:
        keys = [axis.key for axis in axes if axis.cost == cost]
        return [list(run) for _, run in itertools.groupby(indices, lambda i: [variants[i].swept[key] for key in keys])]

    def points(carrier_hz: float, index: int) -> list[Step]:
        swept, signal = variants[index].swept, variants[index].signal
        floor = floors[(carrier_hz, *(swept[axis.key] for axis in axes if axis.moves_noise))]
        samples = signal.samples if parts.receiver else 0
        start = Step("point", carrier_hz, waveform=signal.slot, variant=index, floor=floor, samples=samples)
        found = (one.points(campaign, start) for one in reversed(steering))
        return next(steps for steps in found if steps is not None)

    floors: defaultdict[Hashable, int] = defaultdict(itertools.count().__next__)
    slots: defaultdict[Hashable, int] = defaultdict(itertools.count(1 + max(v.signal.slot for v in variants)).__next__)
    steps: list[Step] = []
    for tuned, carrier_hz in itertools.product(runs(range(len(variants)), Cost.BURST), campaign.sweep.carrier_hz):
        block: list[Step] = []
        for by_hand in runs(tuned, Cost.OPERATOR):
            own = [step for index in by_hand for step in points(carrier_hz, index)]
            block += _by_rho(own) if parts.split_is_manual else own
        for one in steering:
            block = one.arrange(campaign, block, slots)
        if parts.at(carrier_hz, variants[tuned[0]].on_bench).auto_gain:
            aside = {kind for one in steering for kind in one.side_kinds}
            steps += [one for step in block for one in ([step] if step.kind in aside else [step, _noise(step, 0)])]
        else:
            steps += _with_noise(block) if parts.receiver else block
    return steps


def _by_rho(steps: list[Step]) -> list[Step]:
    """Each rho once, in the order in which they first come."""
    groups: dict[str, list[Step]] = {}
    for step in steps:
        groups.setdefault(repr(step.rho), []).append(step)  # As text, since a rho that is still open is NaN.
    return [step for group in groups.values() for step in group]


def _noise(step: Step, repeat: int) -> Step:
    return Step("noise", step.carrier_hz, repeat=repeat, variant=step.variant, floor=step.floor, samples=step.samples)


def _with_noise(steps: list[Step]) -> list[Step]:
    """A record with the transmitter off before the first and after the last use of each receiver setting."""
    last = {step.floor: index for index, step in enumerate(steps)}
    first = {step.floor: index for index, step in reversed(list(enumerate(steps)))}
    found = []
    for index, step in enumerate(steps):
        if first[step.floor] == index:
            found.append(_noise(step, 0))
        found.append(step)
        if last[step.floor] == index:
            found.append(_noise(step, 1))
    return found
