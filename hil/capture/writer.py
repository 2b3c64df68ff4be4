"""Writing a capture so that a kill at any moment leaves it whole.

HDF5 lays out the whole file once. After that the run writes only into the datasets' own bytes, with plain file
writes: no metadata changes, the HDF5 library holds no lock, and a full disk is an ordinary error.
"""

import errno
import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from hil import __version__
from hil.capture import layout
from hil.errors import InputError
from hil.files import new_file
from hil.units import Counts

_LOG_FULL = b'{"event": "log full", "text": "later events were not stored"}\n'


def require_space(path: Path, size: int) -> None:
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if (free := shutil.disk_usage(folder).free) < size:
        raise InputError(
            f"{path}: the capture needs {size / 1e6:,.0f} MB and the disk has {free / 1e6:,.0f} MB free; "
            "make room, or measure fewer points"
        )


def create(
    path: Path,
    plan: NDArray[np.void],
    samples: int,
    waveforms: tuple[int, int],
    setup: Mapping[str, Any],
    simulated: bool,
    content: np.dtype[np.void] | None = None,
    tuning_rows: int = 0,
) -> None:
    """Lay out an empty capture. `waveforms` is their number and length; `setup` holds text or JSON values."""
    size = layout.file_bytes(len(plan), samples, *waveforms, content.itemsize if content else 0)
    require_space(path, size)
    with new_file(path) as draft:
        with h5py.File(draft, "w") as file:
            file.attrs.update(
                format=layout.FORMAT,
                format_version=layout.VERSION,
                fdhil_version=__version__,
                created_utc=layout.utc_now(),
                simulated=simulated,
            )
            for name, value in setup.items():
                file[f"setup/{name}"] = value if isinstance(value, str) else json.dumps(value, indent=1)
            file["plan"] = plan
            listed = setup.get("acquisition", {})
            record = layout.record_dtype(len(listed.get("controls", ())), len(listed.get("sensors", ())))
            table = _allocate(file, "records/table", (len(plan),), record, "see the attribute of each field")
            table.attrs.update({name: meaning for name, (_, meaning) in layout.RECORD_FIELDS.items()})
            _allocate(file, "records/done", (len(plan),), "u1", "1 once the record is on disk")
            _allocate(file, "waveforms/done", waveforms[:1], "u1", "1 once the waveform is on disk")
            _allocate(file, "waveforms/checksum", waveforms[:1], "<u4", "CRC-32 of the samples, then of the content")
            _allocate(file, "waveforms/length", waveforms[:1], "<i4", "samples in one period; zeros follow")
            _allocate(file, "waveforms/samples", (*waveforms, 2), "<i2", "DAC counts, I and Q; full scale 32768")
            if content:
                _allocate(file, "waveforms/content", waveforms[:1], content, "what each waveform carries")
            _allocate(file, "log", (layout.log_bytes(len(plan)),), "u1", "UTF-8 lines of JSON, then zeros")
            if tuning_rows:
                row = layout.tuning_dtype(len(listed["controls"]))
                table = _allocate(file, "tuning/table", (tuning_rows,), row, "see the attribute of each field")
                table.attrs.update({name: meaning for name, (_, meaning) in layout.TUNING_FIELDS.items()})
                _allocate(file, "tuning/done", (tuning_rows,), "u1", "1 once the tuning record is on disk")
            if samples:
                _allocate(file, "records/iq", (len(plan), samples, 2), "<i2", "ADC counts, I and Q")
        _reserve(draft)


def _allocate(file: Any, name: str, shape: tuple[int, ...], dtype: Any, units: str) -> Any:
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    # Small datasets may reuse freed bytes of the file, so they are zeroed. The IQ is read only once done.
    creation.set_fill_time(h5py.h5d.FILL_TIME_NEVER if name == "records/iq" else h5py.h5d.FILL_TIME_ALLOC)
    dataset = file.create_dataset(name, shape, dtype, dcpl=creation)
    dataset.attrs["units"] = units
    return dataset


def _reserve(path: Path) -> None:
    """Claim the disk blocks now, where the system can."""
    if allocate := getattr(os, "posix_fallocate", None):
        with path.open("r+b") as file:
            try:
                allocate(file.fileno(), 0, path.stat().st_size)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise


class Writer:
    """It follows the file's own datasets and fields, so it also continues a capture of an earlier version."""

    def __init__(self, path: Path) -> None:
        self._place: dict[str, tuple[int, int]] = {}
        with h5py.File(path, "r", locking=False) as file:
            for group in file.keys() & {"records", "waveforms", "tuning"}:
                for dataset in file[group].values():
                    if dataset.id.get_offset() is None:
                        raise InputError(f"{path}: is a compressed copy and cannot grow; resume the original")
                    self._place[dataset.name[1:]] = (dataset.id.get_offset(), dataset.nbytes // len(dataset))
            self._blank = np.zeros((), file["records/table"].dtype)
            self._content = file["waveforms/content"].dtype if "content" in file["waveforms"] else None
            if "tuning" in file:
                self._tuning_row = np.zeros((), file["tuning/table"].dtype)
                self._tuning_used = int(file["tuning/done"][()].sum())
                self._tuning_rows = len(file["tuning/done"])
            log = file["log"][()].tobytes()
            self._place["log"] = (file["log"].id.get_offset(), 1)
        self._fields = set(self._blank.dtype.names or ())
        for name in self._fields:
            if self._blank[name].dtype.kind == "f":
                self._blank[name] = np.nan
        self._log_size, self._log_used = len(log), len(log.rstrip(b"\0"))
        self._line_open = not log[: self._log_used].endswith(b"\n") and self._log_used > 0
        self._file = path.open("r+b", buffering=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def add_record(self, index: int, values: layout.Row, iq: Counts) -> None:
        if unknown := values.keys() - layout.RECORD_FIELDS.keys():
            raise ValueError(f"the capture format has no field {unknown.pop()}")
        row = self._blank.copy()
        for name in values.keys() & self._fields:
            if row[name].ndim:
                row[name][: len(values[name])] = values[name]
            else:
                row[name] = values[name]
        if "samples" in self._fields:
            row["samples"] = len(iq)
        row["checksum"] = layout.record_checksum(row.tobytes(), iq)
        parts = {"iq": self._padded("records/iq", iq)} if len(iq) else {}
        self._commit("records", index, **parts, table=row.tobytes())

    def add_tuning(self, values: layout.Row) -> None:
        """After the last one."""
        if self._tuning_used == self._tuning_rows:
            raise OSError(errno.ENOSPC, "its table of tuning records is full")
        row = self._tuning_row
        for name, value in values.items():
            row[name] = value
        row["checksum"] = layout.row_checksum(row.tobytes())
        self._commit("tuning", self._tuning_used, table=row.tobytes())
        self._tuning_used += 1

    def add_waveform(self, index: int, samples: Counts, content: NDArray[np.void] | None = None) -> None:
        """A waveform that no finished record uses may be replaced."""
        parts = {"samples": self._padded("waveforms/samples", samples)}
        if "waveforms/length" in self._place:
            parts["length"] = len(samples).to_bytes(4, "little")
        if self._content is not None:
            parts["content"] = layout.pack_content(content, self._content)
        checksum = layout.waveform_checksum(samples, parts.get("content", b"")).to_bytes(4, "little")
        self._write("waveforms/done", index, b"\0")
        self._commit("waveforms", index, **parts, checksum=checksum)

    def log(self, event: str, text: str = "", **details: object) -> None:
        entry = {"time_utc": layout.utc_now(), "event": event, "text": text[:400], **details}
        line = b"\n" * self._line_open + json.dumps(entry).encode() + b"\n"
        room = self._log_size - self._log_used - len(_LOG_FULL)
        if room >= 0:
            line = line if len(line) <= room else _LOG_FULL
            self._write("log", self._log_used, line)
            self._log_used, self._line_open = self._log_used + len(line), False

    def _padded(self, dataset: str, samples: Counts) -> bytes:
        return samples.astype("<i2", copy=False).tobytes().ljust(self._place[dataset][1], b"\0")

    def _commit(self, group: str, index: int, **parts: bytes) -> None:
        """The data reach the disk before the flag that vouches for them."""
        for name, data in parts.items():
            if len(data) != self._place[f"{group}/{name}"][1]:
                raise ValueError(f"{group}/{name}: {len(data)} bytes do not fill one row")
            self._write(f"{group}/{name}", index, data)
        os.fsync(self._file.fileno())
        self._write(f"{group}/done", index, b"\1")

    def _write(self, dataset: str, index: int, data: bytes) -> None:
        offset, stride = self._place[dataset]
        self._file.seek(offset + index * stride)
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]
