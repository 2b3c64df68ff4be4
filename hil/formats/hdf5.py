"""Opening an HDF5 file that someone may be writing."""

from pathlib import Path
from typing import Any

import h5py


def open_hdf5(path: Path) -> Any:
    """For reading, without a lock that could get in a writer's way."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # This process has it open already, and HDF5 wants the same flags.
