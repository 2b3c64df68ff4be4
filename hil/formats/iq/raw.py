"""Files of bare samples: GNU Radio's file sink, UHD, rtl_sdr, hackrf_transfer and iio_readdev."""

import re
from dataclasses import replace

import numpy as np

from hil.formats.iq.common import Signal, Source
from hil.formats.iq.frames import read_frames, sample_type

_ALIASES = {"cfile": "cf32", "complex": "cf32", "complex64": "cf32", "complex128": "cf64"}
_GQRX = re.compile(r"gqrx_\d+_\d+_\d+_([1-9]\d*)_fc\.raw")
_CHANNEL = re.compile(r"(.*)\[(\d{1,4})/(\d{1,4})\]")
_PROBE_BYTES = 2**16


def type_name(word: str) -> str:
    """SigMF's name for a sample type, which UHD calls fc32 or sc16 and others cs16. Empty if it is none."""
    name = _ALIASES.get(word.lower(), word.lower())
    name = re.sub("^fc", "cf", re.sub("^(sc|cs)", "ci", re.sub("^uc", "cu", name)))
    return name if sample_type(name) else ""


def _asked(source: Source) -> tuple[str, int, int]:
    """The type, the channel, and the number of channels."""
    match = _CHANNEL.fullmatch(source.variable)
    return (match[1], int(match[2]), int(match[3])) if match else (source.variable, 0, 1)


def _implied(source: Source) -> str:
    return "cf32" if _GQRX.fullmatch(source.name) else type_name(source.suffix)


def is_typed(source: Source) -> bool:
    return bool(type_name(_asked(source)[0]) or _implied(source))


def read_raw(source: Source) -> Signal:
    word, channel, channels = _asked(source)
    if not (form := sample_type(type_name(word) if word else _implied(source))):
        if _implied(source):
            raise source.error(f"a raw file has no variable {word}; {source.hint('')}")
        raise source.error(f"is not text, and does not say how its samples are stored; {_advice(source)}")
    if channel >= channels:
        raise source.error(f"channels count from 0, so {channels} channels have no number {channel}; choose a lower")
    number, lanes = form
    if number.kind == "u":
        number = replace(number, zero=(256**number.size_bytes - 1) / 2)
    with source.file.open("rb") as file:
        picked = range(channel * lanes, (channel + 1) * lanes)
        samples = read_frames(source, file, [(0, file.seek(0, 2))], number, lanes * channels, picked)
    gqrx = _GQRX.fullmatch(source.name)
    return Signal(samples, float(gqrx[1]) if gqrx else None)


def _advice(source: Source) -> str:
    channels = "For the first of two interleaved channels, add [0/2] to the type"
    if likely := _likely_type(source):
        return f"they look like {likely}, so {source.hint(likely)}. {channels}"
    return (
        "add the type to the path: :cf32 for GNU Radio, :ci16 for UHD and iio_readdev, :cu8 for rtl_sdr, "
        f":ci8 for HackRF. {channels}"
    )


def _likely_type(source: Source) -> str:
    """The type under which the first bytes that are not silence look like a signal. Empty if that is unclear."""
    with source.file.open("rb") as file:
        while (data := file.read(_PROBE_BYTES)) and not data.strip(b"\0"):
            pass
        data += file.read(_PROBE_BYTES)
    blocks = np.frombuffer(data[: len(data) // 16 * 16], np.uint8).reshape(-1, 16)
    blocks = blocks[blocks.any(axis=1)]
    if len(blocks) < 16:
        return ""
    for name, code in (("cf32", "<f4"), ("cf64", "<f8")):
        sizes = np.abs(blocks.view(code))
        usual = (sizes > 1e-12) & (sizes < 1e10)
        if usual[:, 0].any() and np.isfinite(sizes).all() and usual.sum() > 0.95 * np.count_nonzero(sizes):
            return name
    # The high byte of an integer varies less than its low byte, so the spreads repeat with the integer's size.
    spreads = blocks.view(np.int8).reshape(-1, 4).std(axis=0) + 0.1
    alike = np.abs(np.log(spreads[:, None] / spreads)) < 0.25
    if alike.all():
        signed, unsigned = spreads.mean(), blocks.std()
        return "ci8" if signed < 0.7 * unsigned else "cu8" if unsigned < 0.7 * signed else ""
    return "ci16" if alike[0, 2] and alike[1, 3] and spreads[1] < spreads[0] else ""
