"""The combinations of the axes' values, each with the settings and the waveform that it puts in force."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from hil.bench.parts import Parts
from hil.campaign.axes import SweptAxis, problem_text
from hil.campaign.steering import StandIn, Steering
from hil.campaign.waveforms import Recordings, own_period
from hil.errors import KeyProblem
from hil.settings.campaign import PAPERS_KIND, WAVEFORM_AXIS, Campaign
from hil.settings.swept import Swept, swept_text
from hil.waveform.frames import Waveform, period_to_dac, resample, to_dac
from hil.waveform.peaks import limit_papr
from instruments import RangeError, Steps

T = TypeVar("T")


def last_answer(answers: Iterable[T | None]) -> T | None:
    return next((answer for answer in reversed(list(answers)) if answer is not None), None)


@dataclass(frozen=True, eq=False)
class Signal:
    """One set of waveform settings. Variants that differ only on the bench share it, and so share one upload."""

    slot: int
    """Its row of /waveforms."""
    campaign: Campaign
    """With these waveform settings in force."""
    steering: Sequence[Steering]
    recordings: Recordings

    @cached_property
    def samples(self) -> int:
        """In one record."""
        return last_answer(one.record_samples(self.campaign) for one in self.steering) or self.campaign.waveform.period

    @cached_property
    def waveform(self) -> Waveform:
        settings = self.campaign.waveform
        if settings.kind == PAPERS_KIND:
            frames = (one.frame(self.campaign) for one in reversed(self.steering))
            frame = next(frame for frame in frames if frame is not None)
            if settings.max_papr_db == "none":
                return to_dac(frame, settings.oversampling)
            period = resample(frame.ravel(), settings.period)
        else:
            period = own_period(settings, self.recordings)
        if settings.max_papr_db != "none":
            try:
                period = limit_papr(period, settings.max_papr_db, settings.oversampling)
            except ValueError as error:
                raise KeyProblem("max_papr_db", str(error)) from None
        return period_to_dac(period)

    @cached_property
    def stand_in(self) -> StandIn | None:
        return last_answer(one.stand_in(self.campaign, self.waveform) for one in self.steering)


@dataclass(frozen=True, eq=False)
class Variant:
    swept: Swept
    on_bench: Swept
    """The part of `swept` that is no waveform setting."""
    signal: Signal


def list_variants(
    parts: Parts, campaign: Campaign, axes: Sequence[SweptAxis], steering: Sequence[Steering], recordings: Recordings
) -> list[Variant]:
    """In the order of the axes, the last of which changes fastest. Without axes there is one."""
    signals: dict[str, Signal] = {}
    variants = []
    for values in itertools.product(*(axis.values for axis in axes)):
        swept = {axis.key: value for axis, value in zip(axes, values, strict=True)}
        of_waveform = {key: value for key, value in swept.items() if key.startswith(WAVEFORM_AXIS)}
        if (name := repr(of_waveform)) not in signals:
            try:
                signals[name] = Signal(len(signals), campaign.at(of_waveform), steering, recordings)
            except ValueError as error:
                text = problem_text(error)
                key = next((key for key in of_waveform if key.removeprefix(WAVEFORM_AXIS) in text), min(of_waveform))
                raise campaign.error(f"sweep.{key}", f"at {swept_text(of_waveform)}: {text}") from None
            _check_radios(parts, campaign, signals[name])
            _check_waveform(campaign, signals[name], of_waveform)
        variants.append(Variant(swept, {k: v for k, v in swept.items() if k not in of_waveform}, signals[name]))
    return variants


def _line(campaign: Campaign, key: str) -> str:
    return f"sweep.{key}" if key in campaign.sweep.axes else key


def _check_waveform(campaign: Campaign, signal: Signal, swept: Swept) -> None:
    """Makes it now, unless it is the paper's own, which cannot fail."""
    settings = signal.campaign.waveform
    try:
        if settings.kind != PAPERS_KIND or settings.max_papr_db != "none":
            _ = signal.waveform
    except KeyProblem as problem:
        at = f"at {swept_text(swept)}: " * bool(swept)
        raise campaign.error(_line(campaign, WAVEFORM_AXIS + problem.key), at + problem.text) from None


def _check_radios(parts: Parts, campaign: Campaign, signal: Signal) -> None:
    def check(steps: Steps, value: float, key: str, what: str, name: str) -> None:
        try:
            steps.check(value, what)
        except RangeError as error:
            raise campaign.error(_line(campaign, key), f"{error}, which is what the {name} takes; change it") from None

    settings = signal.campaign.waveform
    length_key = "waveform.file" if settings.kind == "file" else "waveform.blocks"
    for name in parts.radios:
        driver: Any = parts.drivers[name]
        check(driver.sample_rate_hz, settings.sample_rate_hz, "waveform.sample_rate_hz", "the value", name)
        check(Steps(0, driver.bandwidth_hz.high), settings.signal_hz, "waveform.oversampling", "the bandwidth", name)
        check(Steps(1, driver.max_samples // 2), signal.samples, length_key, "the number of samples", name)
        try:
            if check_period := getattr(driver, "check_period", None):
                check_period(settings.period, settings.sample_rate_hz)
        except RangeError as error:
            raise campaign.error(
                _line(campaign, length_key), f"{error}; change it or waveform.sample_rate_hz"
            ) from None
