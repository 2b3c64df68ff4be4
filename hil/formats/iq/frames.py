"""Interleaved binary samples, as raw, WAV and SigMF files hold them. A frame is one number from each lane."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from hil.formats.iq.common import Samples, Source

_CHUNK_BYTES = 2**18


@dataclass(frozen=True)
class Number:
    kind: str
    """f, i or u: floating, signed or unsigned."""
    size_bytes: int
    order: str = "<"
    zero: float = 0.0
    """The stored value that stands for no signal."""

    def decoded(self, data: bytes) -> Samples:
        if self.size_bytes != 3:
            return np.frombuffer(data, f"{self.order}{self.kind}{self.size_bytes}")
        triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
        wide = np.zeros((len(triples), 4), np.uint8)
        wide[:, 1:] = triples if self.order == "<" else triples[:, ::-1]
        return np.asarray(wide.view("<i4").ravel() >> 8)


def sample_type(name: str) -> tuple[Number, int] | None:
    """The number and the lanes of one channel, for a name in SigMF's style such as ci16_le or rf32."""
    match = re.fullmatch(r"([cr])(f(?:16|32|64)|[iu](?:8|16|32|64)|i24)(_le|_be)?", name)
    if not match:
        return None
    return Number(match[2][0], int(match[2][1:]) // 8, ">" if match[3] == "_be" else "<"), 1 + (match[1] == "c")


def read_frames(
    source: Source, file: IO[bytes], spans: Sequence[tuple[int, int]], number: Number, lanes: int, picked: Sequence[int]
) -> Samples:
    """Join the spans, each a start and a length in bytes. One picked lane gives real samples, and two give I and Q.

    The file is converted a piece at a time, so the result is the only whole copy.
    """
    frame_bytes, end = lanes * number.size_bytes, file.seek(0, 2)
    for start, length in spans:
        if min(start, length) < 0 or start + length > end:
            raise source.cut_short("before the end of its samples")
        if length % frame_bytes:
            raise source.error(
                f"is not a whole number of samples of {frame_bytes} bytes; it is cut short, or of another type"
            )
    single = number.size_bytes <= (4 if number.kind == "f" else 3)
    total = sum(length for _, length in spans) // frame_bytes
    parts: Any = np.empty((total, len(picked)), np.float32 if single else np.float64)
    done, step = 0, max(_CHUNK_BYTES // frame_bytes, 1) * frame_bytes
    for start, length in spans:
        file.seek(start)
        for offset in range(0, length, step):
            frames = number.decoded(file.read(min(step, length - offset))).reshape(-1, lanes)
            for column, lane in enumerate(picked):
                parts[done : done + len(frames), column] = frames[:, lane]
            done += len(frames)
    if done != total:
        raise source.cut_short("before the end of its samples")
    if number.zero:
        parts -= number.zero
    samples: Samples = parts.view(np.complex64 if single else np.complex128) if len(picked) == 2 else parts
    return samples[:, 0]
