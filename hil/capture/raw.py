"""Reading records straight from their place in a capture, which is many times as fast as opening it with HDF5."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil.capture import layout
from hil.units import Counts


@dataclass(frozen=True)
class RawRecords:
    """Where a capture's records lie, in bytes. The file is open only during a read, and is never locked."""

    path: Path
    done_at: int
    table_at: int
    iq_at: int
    iq_bytes: int
    """Of one record."""
    row_type: np.dtype[np.void]

    @classmethod
    def of(cls, path: Path, file: Any) -> "RawRecords | None":
        """`file` is the capture, opened with h5py. None if it is compressed, or holds no samples."""
        if "records/iq" not in file:
            return None
        done, table, iq = (file[f"records/{name}"] for name in ("done", "table", "iq"))
        done_at, table_at, iq_at = places = [dataset.id.get_offset() for dataset in (done, table, iq)]
        return None if None in places else cls(path, done_at, table_at, iq_at, 4 * iq.shape[1], table.dtype)

    def read(self, index: int, samples: int) -> tuple[np.void, Counts] | None:
        """A record's row and samples. None unless it is finished and passes its checksum; HDF5 can then tell why."""
        index, iq = int(index), np.empty((samples, 2), "<i2")
        try:
            with self.path.open("rb", buffering=0) as file:
                file.seek(self.done_at + index)
                if file.read(1) != b"\1":  # The flag first: a running campaign sets it only after the data.
                    return None
                file.seek(self.table_at + index * self.row_type.itemsize)
                stored = file.read(self.row_type.itemsize)
                file.seek(self.iq_at + index * self.iq_bytes)
                if len(stored) < self.row_type.itemsize or file.readinto(iq.ravel().data) != iq.nbytes:
                    return None
        except OSError:
            return None
        row = np.frombuffer(stored, self.row_type)[0]
        return (row, iq) if layout.record_checksum(stored, iq) == row["checksum"] else None
