"""NumPy's .npy and .npz files. No pickle is ever loaded."""

import contextlib
import math
import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from hil.formats.iq.arrays import Array, choose
from hil.formats.iq.common import Signal, Source

_Opener = Callable[[], contextlib.AbstractContextManager[IO[bytes]]]


def read_npy(source: Source) -> Signal:
    return choose(source, _arrays(source, "", lambda: source.file.open("rb"), source.file.stat().st_size))


def read_npz(source: Source) -> Signal:
    arrays: dict[str, Array] = {}
    with zipfile.ZipFile(source.file) as archive:
        source.limit_structure(0, len(archive.infolist()))
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                arrays |= _arrays(source, member.filename[:-4], partial(archive.open, member), member.file_size)
        return choose(source, arrays)


def _arrays(source: Source, name: str, opened: _Opener, size_bytes: int) -> dict[str, Array]:
    with opened() as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        spare_bytes = size_bytes - file.tell() - math.prod(shape) * dtype.itemsize

    def load(index: tuple[Any, ...]) -> Any:
        if spare_bytes < 0:
            raise source.cut_short("before the end of its samples")
        source.limit_size(size_bytes)
        with opened() as file:
            values = npy.read_array(file, allow_pickle=False)
            if file.read(6) == npy.MAGIC_PREFIX:
                raise source.error("holds several arrays, saved one after another; join them, or use numpy.savez")
        return np.asarray(values[index])

    return {name: Array(shape, dtype, load)}
