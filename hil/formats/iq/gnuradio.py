"""GNU Radio's file meta sink, which puts a header before each segment of samples."""

import re
import struct
from typing import Any

from hil.formats.iq.common import Signal, Source, is_rate
from hil.formats.iq.frames import Number, read_frames

_HEADER_BYTES = 149
_VALUES = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
"""A header is a serialised dictionary, in which a value begins with one of these tags. True is 0, and false 1."""
_NUMBERS = (("i", 1), ("i", 2), ("i", 4), ("i", 4), ("i", 8), ("f", 4), ("f", 8))


def _key(name: str) -> bytes:
    return struct.pack(">BH", 2, len(name)) + name.encode()


def has_headers(head: bytes) -> bool:
    return bool(re.match(b"[\x07\x09]\x07\x02", head)) and _key("strt") in head[:_HEADER_BYTES]


def _field(header: bytes, name: str) -> Any:
    at = header.index(_key(name)) + len(_key(name))
    return header[at] == 0 if header[at] < 2 else struct.unpack_from(_VALUES[header[at]], header, at + 1)[0]


def read_gnuradio(source: Source) -> Signal:
    spans, forms, at = [], set(), 0
    with source.file.open("rb") as file:
        end = file.seek(0, 2)
        while at < end:
            file.seek(at)
            if not has_headers(header := file.read(_HEADER_BYTES)) or _field(header, "strt") < _HEADER_BYTES:
                raise source.cut_short(f"at byte {at}, where a GNU Radio header should be")
            spans.append((at + _field(header, "strt"), max(_field(header, "bytes"), 0)))
            forms.add(tuple(_field(header, name) for name in ("type", "cplx", "rx_rate")))
            at = sum(spans[-1])
        if len(forms) > 1:
            raise source.error("changes its sample rate or type on the way; record each setting to a file of its own")
        kind, is_complex, rate_hz = forms.pop()
        lanes = 1 + bool(is_complex)
        samples = read_frames(source, file, spans, Number(*_NUMBERS[kind]), lanes, range(lanes))
    if source.variable:
        raise source.error(f"states its own type, and has no variable {source.variable}; {source.hint('')}")
    return Signal(samples, rate_hz if is_rate(rate_hz) and rate_hz != 1 else None)  # 1 is the sink's default.
