"""WAV recordings, with I on the left channel and Q on the right. RF64 is the form for files over 4 GiB."""

import re
import struct
from typing import IO

from hil.formats.iq.common import MOST_HINTS, Signal, Source
from hil.formats.iq.frames import Number, read_frames

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZE = 0xFFFFFFFF


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read_wav(source: Source) -> Signal:
    """`variable` is a channel, or two with a comma between, from 0."""
    with source.file.open("rb") as file:
        order = ">" if file.read(12).startswith(b"RIFX") else "<"
        layout, start, length = _chunks(source, file, order)
        code, channels, rate_hz, _, frame_bytes, bits = struct.unpack_from(f"{order}HHIIHH", layout)
        if code == _EXTENSIBLE:
            code = struct.unpack_from(f"{order}I", layout, 24)[0]
        size = frame_bytes // max(channels, 1)
        if size not in {_PCM: (1, 2, 3, 4, 8), _FLOAT: (4, 8)}.get(code, ()):
            raise source.error(f"holds neither PCM nor floating-point samples (format {code}); save it uncompressed")
        if size * channels != frame_bytes or not 0 < bits <= 8 * size:
            raise source.cut_short("in its format chunk")
        number = Number("u", 1, zero=128) if size == 1 else Number("f" if code == _FLOAT else "i", size, order)
        notes = []
        rest = file.seek(0, 2) - start
        if length > rest or not _ends_cleanly(file, start + length, length % 2, order):
            # A recorder fills in the length when it closes the file, which a pipe or a kill prevents.
            if 0 < length < rest:
                raise source.error(
                    f"its header gives {length:,} bytes of samples, and {rest - length:,} more follow that are no WAV "
                    "chunk; repair the header, for instance with sox --ignore-length"
                )
            length = rest - rest % frame_bytes
            notes.append(
                f"{source.path}: was cut short or not closed, so its header has the wrong length. "
                f"All {length // frame_bytes:,} whole samples in it were read."
            )
        samples = read_frames(source, file, [(start, length)], number, channels, _picked(source, channels))
    return Signal(samples, float(rate_hz) or None, tuple(notes))


def _chunks(source: Source, file: IO[bytes], order: str) -> tuple[bytes, int, int]:
    """The format chunk, and where the samples start and how many bytes they are said to take."""
    layout, long_length = b"", _UNKNOWN_SIZE
    while len(header := file.read(8)) == 8:
        name, length = struct.unpack(f"{order}4sI", header)
        start = file.tell()
        if name == b"data" and len(layout) >= 16:
            return layout, start, long_length if length == _UNKNOWN_SIZE else length
        if name == b"fmt ":
            layout = file.read(min(length, 40))
        elif name == b"ds64":
            long_length = struct.unpack("<QQ", file.read(16))[1]
        file.seek(start + length + length % 2)
    raise source.cut_short("before its samples")


def _ends_cleanly(file: IO[bytes], at: int, padding: int, order: str) -> bool:
    """Whether the end of the file, or another chunk, follows the samples."""
    left = file.seek(0, 2) - at - padding
    file.seek(at + padding)
    header = file.read(8)
    if left <= 0 or header.startswith((b"ID3", b"TAG")):
        return True
    return left >= 8 and bool(re.match(rb"[\w ]{4}", header)) and struct.unpack(f"{order}I", header[4:])[0] <= left


def _picked(source: Source, channels: int) -> list[int]:
    if not source.variable and channels <= 2:
        return list(range(channels))
    if re.fullmatch(r"\d{1,5}( *, *\d{1,5})?", source.variable):
        picked = [int(part) for part in source.variable.split(",")]
        if max(picked) < channels:
            return picked
    pairs = [f"{first},{first + 1}" for first in range(0, min(channels - 1, 2 * MOST_HINTS), 2)]
    raise source.error(f"is a WAV file with {channels} channel(s); to name I and Q, {source.hint(*pairs or [''])}")
