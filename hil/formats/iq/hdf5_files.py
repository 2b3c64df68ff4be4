"""HDF5 files, which include those of MATLAB v7.3."""

import re
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from hil.formats.hdf5 import open_hdf5
from hil.formats.iq.arrays import Array, choose, rate_hz
from hil.formats.iq.common import Signal, Source

_BOOKKEEPING = re.compile(r"#.*|.*/(axis\d|block\d+_items)")
"""MATLAB's store for the contents of cells, and pandas' labels."""


def read_hdf5(source: Source) -> Signal:
    arrays: dict[str, Array] = {}
    rates: set[float | None] = set()
    visited = 0

    def add(name: str, item: Any, depth: int) -> None:
        nonlocal visited
        visited += 1
        source.limit_structure(depth, visited)
        rates.update(rate_hz(key, item.attrs[key]) for key in item.attrs if rate_hz(key, 1e6))
        if isinstance(item, h5py.Group):
            for key in item:
                inner = f"{name}/{key}".lstrip("/")
                linked = not isinstance(item.get(key, getlink=True), h5py.HardLink)
                if not linked and not _BOOKKEEPING.fullmatch(inner):
                    add(inner, item[key], depth + 1)
        elif not isinstance(item, h5py.Dataset) or item.shape is None or _is_matlab_text(item):
            return
        elif h5py.check_ref_dtype(item.dtype) is h5py.Reference:
            source.limit_structure(depth, visited + item.size)
            for number, reference in enumerate(np.ravel(item[()])):
                if reference:
                    add(f"{name}[{number}]", file[reference], depth + 1)
        else:
            arrays[name] = Array(item.shape, item.dtype, item.__getitem__)

    with open_hdf5(source.file) as file:
        add("", file, 0)
        signal = choose(source, arrays)
    rates.discard(None)
    return replace(signal, rate_hz=rates.pop()) if len(rates) == 1 and not signal.rate_hz else signal


def _is_matlab_text(item: Any) -> bool:
    """MATLAB stores text as integers, and an empty array as its dimensions."""
    return "MATLAB_empty" in item.attrs or item.attrs.get("MATLAB_class") in (b"char", "char")
