"""MATLAB files up to v7, which IIO Oscilloscope and Octave also write.

SciPy reads only v4 here. Its reader for later files limits neither nesting nor unpacked size, and a damaged file can
crash the process.
"""

import itertools
import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from hil.formats.iq.arrays import Array, choose
from hil.formats.iq.common import Samples, Signal, Source

_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCTURE, _NUMERIC_CLASSES = 1, 2, range(6, 16)
_COMPLEX_FLAG = 0x800


def is_v5(head: bytes) -> bool:
    return head[124:128] in (b"\0\1IM", b"\1\0MI") and all(head[:4])


def read_v4(source: Source) -> Signal:
    from scipy.io import loadmat

    with source.file.open("rb") as file:
        if all(file.read(4)):
            raise source.cut_short("in its header, or is no MATLAB file")
        variables = loadmat(file, squeeze_me=True)
    return choose(source, {name: Array.of(np.asarray(values)) for name, values in variables.items()})


def read_v5(source: Source) -> Signal:
    data = memoryview(source.file.read_bytes())
    reader = _Reader(source, "<" if bytes(data[126:128]) == b"IM" else ">")
    for kind, body in reader.elements(data[128:]):
        if kind == _COMPRESSED:
            kind, body = next(reader.elements(reader.unpacked(body)))
        if kind != _MATRIX:
            raise source.cut_short("between its variables")
        reader.add(body, None, 0)
    return choose(source, reader.arrays)


class _Reader:
    def __init__(self, source: Source, order: str) -> None:
        self.source, self.order = source, order
        self.arrays: dict[str, Array] = {}
        self.unpacked_bytes = self.visited = 0

    def elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """The type and the bytes of each. Up to 4 bytes may share the tag, and others are padded to 8."""
        at = 0
        while at + 8 <= len(data):
            kind, length = struct.unpack_from(f"{self.order}II", data, at)
            if kind >> 16:
                yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
                at += 8
                continue
            if at + 8 + length > len(data):
                raise self.source.cut_short("inside a variable")
            yield kind, data[at + 8 : at + 8 + length]
            at += 8 + length + (0 if kind == _COMPRESSED else -length % 8)

    def unpacked(self, body: memoryview) -> memoryview:
        stream, data = zlib.decompressobj(), bytearray()
        for at in range(0, len(body), 2**14):
            data += stream.decompress(body[at : at + 2**14])
            self.source.limit_size(self.unpacked_bytes + len(data))
        self.unpacked_bytes += len(data)
        return memoryview(data)

    def numbers(self, parts: Iterator[tuple[int, memoryview]]) -> Samples:
        kind, body = next(parts, (0, b""))
        if kind not in _NUMBERS:
            raise self.source.cut_short("inside a variable")
        return np.frombuffer(body, self.order + _NUMBERS[kind])

    def add(self, matrix: memoryview, name: str | None, depth: int) -> None:
        """Note the numeric arrays in a variable. One at the top has no `name` yet, and carries its own."""
        self.visited += 1
        self.source.limit_structure(depth, self.visited)
        if not matrix:
            return
        parts = self.elements(matrix)
        flags = int(self.numbers(parts)[0])
        if (kind := flags & 0xFF) not in (_CELL, _STRUCTURE, *_NUMERIC_CLASSES):
            return
        shape, own = self.numbers(parts)[:64].tolist(), bytes(next(parts)[1]).decode("latin-1")
        if not (name := name or own):  # The nameless variable is MATLAB's store for objects.
            return
        if kind == _CELL:
            for number, (_, body) in enumerate(parts):
                self.add(body, f"{name}[{number}]", depth + 1)
        elif kind == _STRUCTURE:
            width, text = max(int(self.numbers(parts)[0]), 1), bytes(next(parts)[1])
            fields = [text[at : at + width].split(b"\0")[0].decode("latin-1") for at in range(0, len(text), width)]
            for number, (field, (_, body)) in enumerate(zip(itertools.cycle(fields), parts)):
                element = f"[{number // len(fields)}]" if math.prod(shape) > 1 else ""
                self.add(body, f"{name}{element}.{field}", depth + 1)
        else:
            values = self.numbers(parts)
            if flags & _COMPLEX_FLAG:
                real, imaginary = values, self.numbers(parts)
                if len(real) != len(imaginary):
                    raise self.source.cut_short(f"in {name}")
                values = np.empty(len(real), np.complex64 if real.dtype.char == "f" else np.complex128)
                values.real, values.imag = real, imaginary
            self.arrays[name] = Array.of(np.squeeze(values.reshape(shape, order="F")))
