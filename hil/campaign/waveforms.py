"""From [waveform] to one period, for the kinds that are not the paper's: a tone, a multisine or the user's file."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

from hil.bench.parts import Parts
from hil.campaign.axes import SweptAxis
from hil.cancellation.diagnosis import require_signal
from hil.errors import InputError, KeyProblem
from hil.formats.sources import read_signal
from hil.settings.campaign import WAVEFORM_AXIS, Campaign, FileRead, Waveform
from hil.units import Complexes, mean_power
from hil.waveform.frames import resample
from hil.waveform.tones import comb, phases_rad, tones

_KIND_OF_KEY = {"file": "file", "file_rate_hz": "file", "offset_hz": "tone"}
_KIND_OF_KEY |= dict.fromkeys(("count", "spacing_hz", "phases"), "multisine")
_LEAST_FILE_SAMPLES = 4
_MOST_OUT_OF_BAND = 0.01
_MOST_AT_CARRIER = 0.05
_SAME_RATE = 1e-6


@dataclass(frozen=True, eq=False)
class Recording:
    samples: Complexes
    """With no part above 1, so that no power overflows."""
    stated_rate_hz: float | None
    read: FileRead
    notes: tuple[str, ...] = ()
    """What the user should know about how the file was read."""

    def share_beyond(self, cycles_a_sample: float) -> float:
        powers = np.abs(fft.fft(self.samples)) ** 2
        return float(powers[np.abs(fft.fftfreq(len(powers))) > cycles_a_sample].sum() / powers.sum())


Recordings = Mapping[str, Recording]
"""By the value of waveform.file."""


def read_recordings(parts: Parts, campaign: Campaign, axes: Sequence[SweptAxis]) -> Recordings:
    """Each file that the campaign will send."""
    swept = {axis.key.removeprefix(WAVEFORM_AXIS): axis.values for axis in axes if axis.key.startswith(WAVEFORM_AXIS)}
    given = {*campaign.waveform.model_fields_set, *swept}

    def values(name: str) -> Sequence[Any]:
        return swept.get(name, [getattr(campaign.waveform, name)])

    def error(name: str, problem: str) -> InputError:
        return campaign.error("sweep." * (name in swept) + WAVEFORM_AXIS + name, problem)

    for name, kind in _KIND_OF_KEY.items():
        if name in given and "kind" not in given:
            raise error(name, f'is for another kind of waveform; set waveform.kind = "{kind}", or remove it')
    most, found = min(parts.drivers[name].max_samples // 2 for name in parts.radios), {}
    for name in filter(None, values("file")) if "file" in values("kind") else ():
        try:
            found[name] = _read(str(campaign.path.parent / Path(name).expanduser()), most)
        except InputError as problem:
            raise error("file", str(problem)) from None
    return found


def _read(source: str, most: int) -> Recording:
    signal = read_signal(source)
    values = signal.samples
    if len(values) > most:
        raise InputError(f"{source}: has {len(values):,} samples, and the radio takes {most:,}; give a shorter file")
    require_signal(values, source, _LEAST_FILE_SAMPLES)
    samples = np.ascontiguousarray(values, "<c16")
    read = FileRead(samples=len(samples), sha256=hashlib.sha256(samples.data).hexdigest())
    samples = samples / np.abs(samples.view("<f8")).max()
    if (share := abs(samples.mean()) ** 2 / mean_power(samples)) > _MOST_AT_CARRIER:
        raise InputError(
            f"{source}: {share:.0%} of its power lies on the carrier itself, which a receiver removes as its own "
            "offset; subtract its mean, or shift it in frequency"
        )
    return Recording(samples, signal.rate_hz, read, tuple(filter(None, (*signal.notes, signal.other_reading))))


def with_recordings(campaign: Campaign, recordings: Recordings) -> Campaign:
    """With what was read noted in [waveform]. The default oversampling gives way to a file that fills the band."""
    settings = campaign.waveform
    changes: dict[str, Any] = {"files_read": {name: one.read for name, one in recordings.items()}}
    chosen = {*settings.model_fields_set, *(key.removeprefix(WAVEFORM_AXIS) for key in campaign.sweep.axes)}
    only_files = settings.kind == "file" and f"{WAVEFORM_AXIS}kind" not in campaign.sweep.axes
    beyond = (one.share_beyond(0.5 / settings.oversampling) for one in recordings.values())
    if only_files and not chosen & {"oversampling", "file_rate_hz"} and max(beyond, default=0) > _MOST_OUT_OF_BAND:
        changes["oversampling"] = 1
    return campaign.model_copy(update={"waveform": settings.model_copy(update=changes)})


def own_period(settings: Waveform, recordings: Recordings) -> Complexes:
    """At the radio's sample rate. Raises KeyProblem."""
    if settings.kind == "file":
        return _from_file(settings, recordings[settings.file or ""])
    cycles = tone_cycles(settings)
    phases = phases_rad(settings.phases if settings.kind == "multisine" else "aligned", len(cycles), settings.seed)
    if len(phases) != len(cycles):
        raise KeyProblem("phases", f"lists {len(phases)} phases for {len(cycles)} tones; set waveform.count to match")
    return tones(settings.period, cycles, phases)


def tone_cycles(settings: Waveform) -> list[int]:
    """Each tone's cycles in one period."""
    step_hz, edge = settings.sample_rate_hz / settings.period, settings.period / (2 * settings.oversampling)
    if settings.kind == "tone":
        key = "offset_hz"
        cycles = [round(edge / 4 if settings.offset_hz is None else settings.offset_hz / step_hz)]
        too_low = f"a receiver removes a tone on the carrier as its own offset; put it {step_hz:g} Hz or more away"
    else:
        key, spacing_hz = "count" if settings.spacing_hz is None else "spacing_hz", settings.spacing_hz
        half = int(edge / (settings.count + 1)) if spacing_hz is None else round(spacing_hz / step_hz / 2)
        cycles = comb(settings.count, half)
        too_low = f"this period holds no tones closer than {2 * step_hz:g} Hz; change it, or raise waveform.blocks"
    if not all(cycles):
        raise KeyProblem(key, too_low)
    if (widest := max(map(abs, cycles))) >= edge:
        raise KeyProblem(
            key,
            f"puts a tone {widest * step_hz:.12g} Hz from the carrier, and the signal's band ends at "
            f"{settings.signal_hz / 2:.12g} Hz; bring it closer, or raise waveform.sample_rate_hz",
        )
    return cycles


def rounding_warning(settings: Waveform) -> str | None:
    """If a frequency that was asked for had to move."""
    key = {"tone": "offset_hz", "multisine": "spacing_hz"}.get(settings.kind)
    if key is None or (asked_hz := getattr(settings, key)) is None:
        return None
    cycles = tone_cycles(settings)
    sent_hz = (cycles[1] - cycles[0] if cycles[1:] else cycles[0]) * settings.sample_rate_hz / settings.period
    if np.isclose(sent_hz, asked_hz, rtol=1e-9):
        return None
    return f"waveform.{key} = {asked_hz:.12g} is sent as {sent_hz:.12g} Hz, so that whole cycles fill one period."


def _from_file(settings: Waveform, recording: Recording) -> Complexes:
    stated_hz, rate_hz = recording.stated_rate_hz, settings.file_rate_hz or settings.sample_rate_hz
    if stated_hz and not settings.file_rate_hz and abs(stated_hz / rate_hz - 1) > _SAME_RATE:
        raise KeyProblem(
            "file",
            f"{settings.file} states a sample rate of {stated_hz:.12g} Hz, and the radio runs at {rate_hz:.12g} Hz; "
            f"set waveform.sample_rate_hz to the file's, or resample it with waveform.file_rate_hz = {stated_hz:.12g}",
        )
    if (share := recording.share_beyond(settings.signal_hz / 2 / rate_hz)) > _MOST_OUT_OF_BAND:
        raise KeyProblem(
            "file",
            f"{share:.0%} of the power of {settings.file} lies outside the signal's band of {settings.signal_hz:.12g} "
            "Hz, where the radio's filters would cut it; widen the band, which is waveform.sample_rate_hz over "
            f"waveform.oversampling, or play it more slowly with waveform.file_rate_hz = {settings.signal_hz:.12g}",
        )
    samples, count = recording.samples, settings.file_samples
    if count < _LEAST_FILE_SAMPLES:
        raise KeyProblem("file_rate_hz", f"leaves {count} sample(s) at the radio's rate; lower it")
    return np.tile(samples if count == len(samples) else resample(samples, count), settings.period // count)
