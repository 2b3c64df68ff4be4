"""Octave's own formats: the text that `save` writes by default, and `save -binary`."""

import math
import re

import numpy as np

from hil.formats.iq.arrays import Array, choose
from hil.formats.iq.common import Samples, Signal, Source

_NUMERIC = re.compile(r"(?:float |null_|(u?int(?:8|16|32|64)) )?(complex )?(scalar|matrix)")
_STORED = ("u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8", "u8", "i8")
_VARIABLE = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)


def is_octave_text(text: str) -> bool:
    return bool(_VARIABLE.search(text[:2000]))


def _inner(outer: str, kind: str, own: str, number: int) -> str:
    """The name of a member of a cell array or a structure."""
    return f"{outer}[{number}]" if kind == "cell" else f"{outer}.{own}"


def read_octave_text(source: Source, text: str) -> Signal:
    pieces = _VARIABLE.split(text)[1:]
    blocks = zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True)
    source.limit_structure(0, len(pieces) // 3)
    arrays: dict[str, Array] = {}

    def add(name: str, kind: str, body: str, depth: int) -> None:
        source.limit_structure(depth, 0)
        keys = {key: int(value) for key, value in re.findall(r"^[#%] (\w+): (\d+) *$", body, re.MULTILINE)}
        data = re.sub(r"^[#%].*", "", body, flags=re.MULTILINE).strip()
        if not (numeric := _NUMERIC.fullmatch(kind)) and kind not in ("cell", "struct", "scalar struct"):
            return
        shape = [keys.get("rows", 1), keys.get("columns", 1)]
        if "ndims" in keys:
            sizes, _, data = data.partition("\n")
            shape = [int(size) for size in sizes.split()[:64]]
        if numeric:
            values = np.array(re.sub("[(,)]", " ", re.sub(r"\bNA\b", "nan", data)).split(), np.float64)
            if len(values) != math.prod(shape) * (2 if numeric[2] else 1):
                raise source.cut_short(f"in {name}, which does not have the {math.prod(shape)} values that it states")
            values = values.view(np.complex128) if numeric[2] else values
            arrays[name] = Array.of(np.squeeze(values.reshape(shape, order="F" if "ndims" in keys else "C")))
            return
        for number in range(math.prod(shape) if kind == "cell" else keys.get("length", 0)):
            if not (member := next(blocks, None)):
                raise source.cut_short(f"in {name}")
            add(_inner(name, kind, member[0].strip(), number), member[1].strip(), member[2], depth + 1)

    for name, kind, body in blocks:
        add(name.strip(), kind.strip(), body, 0)
    return choose(source, arrays)


def read_octave_binary(source: Source) -> Signal:
    reader = _Binary(source)
    while reader.at < len(reader.data):
        reader.add("", "", 0, 0)
    return choose(source, reader.arrays)


class _Binary:
    def __init__(self, source: Source) -> None:
        self.source, self.data = source, source.file.read_bytes()
        self.order = "<" if self.data.startswith(b"Octave-1-L") else ">"
        self.at, self.visited = 11, 0
        self.arrays: dict[str, Array] = {}

    def take(self, code: str, count: int) -> Samples:
        dtype, start = np.dtype(self.order + code), self.at
        self.at += count * dtype.itemsize
        if count < 0 or self.at > len(self.data):
            raise self.source.cut_short("inside a variable")
        return np.frombuffer(self.data, dtype, count, start)

    def number(self, code: str = "i4") -> int:
        return int(self.take(code, 1)[0])

    def text(self) -> str:
        return self.take("u1", self.number()).tobytes().decode("latin-1")

    def shape(self) -> list[int]:
        """The number of dimensions is stored negated."""
        if not 0 < (count := -self.number()) <= 64:
            raise self.source.cut_short("in a variable's dimensions")
        return [int(size) for size in self.take("i4", count)]

    def add(self, outer: str, outer_kind: str, number: int, depth: int) -> None:
        self.visited += 1
        self.source.limit_structure(depth, self.visited)
        own, _description, _flags, kind = self.text(), self.text(), self.take("u1", 2), self.text()
        name = _inner(outer, outer_kind, own, number) if depth else own
        if numeric := _NUMERIC.fullmatch(kind):
            shape = self.shape() if numeric[3] == "matrix" else []
            code = np.dtype(numeric[1]).str[1:] if numeric[1] else _STORED[self.number("u1")]
            values = self.take(code, math.prod(shape) * (2 if numeric[2] else 1))
            values = values.astype(np.float64).view(np.complex128) if numeric[2] else values
            self.arrays[name] = Array.of(np.squeeze(values.reshape(shape, order="F")))
        elif kind in ("cell", "struct", "scalar struct"):
            size = 1 if kind == "scalar struct" else math.prod(self.shape())
            for member in range(size if kind == "cell" else self.number()):
                self.add(name, kind, member, depth + 1)
        elif kind.endswith("string") or kind == "bool matrix":
            self.take("u1", math.prod(self.shape()))
        elif kind in ("bool", "range", "double_range"):
            self.take("u1", 1 if kind == "bool" else 25)
        else:
            raise self.source.error(f"{name} is of the type {kind[:40]!r}, which is not read; save it with -v7 instead")
