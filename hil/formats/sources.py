"""Other people's IQ: a SOURCE is `path` or `path:variable`. docs/cancellation.md lists the forms."""

import difflib
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.files import read_json
from hil.formats.csv_iq import read_csv_iq
from hil.formats.hdf5 import open_hdf5

Samples = NDArray[Any]
Loaders = Mapping[str, Callable[[], Any]]
_RAW = {"cf32": "<f4", "fc32": "<f4", "cfile": "<f4", "cf64": "<f8", "ci16": "<i2", "cs16": "<i2", "sc16": "<i2"}
_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_HDF5 = b"\x89HDF\r\n\x1a\n"


def read_source(source: str) -> Samples:
    """One row of samples, in the file's own units."""
    path, variable = _split(source)
    try:
        with path.open("rb") as file:
            head = file.read(520)
        if not head:
            raise InputError(f"{path}: is empty; check the file")
        return _as_row(_reader(path, variable, head)(path, variable), source)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path}: does not fit in memory, or its header is damaged; give a shorter file") from None
    except Exception as error:  # Each library has its own errors for a cut or foreign file.
        raise InputError(f"{path}: cannot be read ({error}); check that it is whole, or save it again") from error


def stated_rate_hz(source: str) -> float | None:
    """Of a source that `read_source` can read. Only SigMF has a place for the sample rate."""
    path = _split(source)[0]
    if _reader(path, "cf32", b"") is not _sigmf:
        return None
    if path.suffix.lower() in (".sigmf-meta", ".sigmf-data"):
        rate_hz = read_json(path.with_suffix(".sigmf-meta"))["global"].get("core:sample_rate")
    else:
        from sigmf import sigmffile

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            rate_hz = sigmffile.fromfile(path, autoscale=False).get_global_field("core:sample_rate")
    if rate_hz is not None and not (isinstance(rate_hz, int | float) and rate_hz > 0):
        raise InputError(f"{path}: core:sample_rate is {rate_hz!r}; make it a positive number, or remove it")
    return rate_hz


def _split(source: str) -> tuple[Path, str]:
    head, _, tail = source.rpartition(":")
    for text, variable in ((source, ""), (head, tail)):
        for path in (Path(text), Path(f"{text}.sigmf-meta")):
            if path.is_file():
                return path, variable.strip()
    raise InputError(f"{source}: no such file; give a path, or path:variable")


def _reader(path: Path, variable: str, head: bytes) -> Callable[[Path, str], Any]:
    suffix = path.suffix.lower().lstrip(".").removesuffix("_le")
    if suffix.startswith("sigmf") or ".sigmf." in path.name.lower():
        return _sigmf
    if head.startswith(_HDF5) or head[512:] == _HDF5:
        return _hdf5
    if head.startswith(b"\x93NUMPY") or (head.startswith(b"PK") and suffix not in _RAW):
        return _numpy
    if head.startswith(b"MATLAB") or suffix == "mat":
        return _matlab
    if suffix in _RAW or variable.lower().removesuffix("_le") in _RAW:
        return _raw
    if suffix in ("bin", "dat", "raw", "iq") and not head.isascii():
        raise InputError(f"{path}: does not say how its samples are stored; write {path}:cf32 or {path}:ci16")
    return read_csv_iq


def _as_row(values: Any, source: str) -> Samples:
    values = np.squeeze(np.asarray(values))
    if names := {name.lower(): name for name in values.dtype.names or ()}:
        for real, imaginary in _PARTS:
            if {real, imaginary} <= set(names):
                values = values[names[real]] + 1j * values[names[imaginary]]
                break
    if values.dtype.kind not in "iufc":
        raise InputError(f"{source}: holds {values.dtype}, not samples; name another variable")
    if values.ndim == 2 and 2 in values.shape and values.dtype.kind != "c":
        pairs = values if values.shape[1] == 2 else values.T
        values = pairs[:, 0] + 1j * pairs[:, 1]
    if values.ndim > 1:
        raise InputError(
            f"{source}: has shape {values.shape}; give one signal (complex, or I and Q columns), "
            "or pick a row as in path:name[0]"
        )
    return np.atleast_1d(values)


def _pick(path: Path, variable: str, loaders: Loaders, sizes: Mapping[str, int]) -> Any:
    """The named array, or the only one. `name[3]` is a row of it."""
    name, row = variable.lstrip("/"), None
    if name not in loaders and (match := re.fullmatch(r"(.*)\[(\d+)\]", name)):
        name, row = match[1], int(match[2])
    long = [key for key, size in sizes.items() if size > 4]
    if not name and len(long) == 1:
        name = long[0]
    if name not in loaders:
        close = difflib.get_close_matches(name, list(loaders), 1)
        problem = f"has no variable {name}" if name else f"holds {len(long)} arrays"
        hint = f"write {path}:{(close or long)[0]}" if close or long else "check the file"
        raise InputError(f"{path}: {problem}; {hint}. It holds: {', '.join(list(loaders)[:20]) or 'nothing'}")
    values = loaders[name]()
    if row is not None and row >= len(values):
        raise InputError(f"{path}: {name} has rows 0 to {len(values) - 1}, not {row}; choose one of them")
    return values[()] if row is None else values[row]


def _from_arrays(path: Path, variable: str, arrays: Mapping[str, Any]) -> Any:
    loaders = {name: (lambda array=array: array) for name, array in arrays.items()}
    return _pick(path, variable, loaders, {name: array.size for name, array in arrays.items()})


def _numpy(path: Path, variable: str) -> Any:
    if not zipfile.is_zipfile(path) or path.suffix == ".npy":
        return _from_arrays(path, variable, {"": np.load(path, allow_pickle=False)})
    with np.load(path, allow_pickle=False) as archive:
        loaders = {name: (lambda name=name: archive[name]) for name in archive.files}
        sizes = {name: (archive.zip.getinfo(f"{name}.npy").file_size - 128) // 4 for name in archive.files}
        return _pick(path, variable, loaders, sizes)


def _matlab(path: Path, variable: str) -> Any:
    from scipy.io import loadmat

    def fields(prefix: str, structure: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        for name, value in structure.items():
            if isinstance(value, Mapping):
                yield from fields(f"{prefix}{name}.", value)
            elif not name.startswith("__") and not isinstance(value, list):
                yield prefix + name, np.asarray(value)

    return _from_arrays(path, variable, dict(fields("", loadmat(path, simplify_cells=True))))


def _hdf5(path: Path, variable: str) -> Any:
    with open_hdf5(path) as file:
        found: dict[str, Any] = {}
        file.visititems(lambda name, item: found.update({name: item}) if hasattr(item, "dtype") else None)
        found = {name: item for name, item in found.items() if not name.startswith("#")}  # MATLAB's own records.
        if variable.replace(".", "/") in found:  # A MATLAB structure is a group.
            variable = variable.replace(".", "/")
        return _from_arrays(path, variable, found)


def _raw(path: Path, variable: str) -> Any:
    form = (variable or path.suffix[1:]).lower().removesuffix("_le")
    if form not in _RAW:
        raise InputError(f"{path}: a raw file has no variable {variable}; give the path alone, or :cf32 or :ci16")
    if path.stat().st_size % (2 * np.dtype(_RAW[form]).itemsize):
        raise InputError(f"{path}: is not a whole number of {form} samples; it is cut short, or of another type")
    parts = np.fromfile(path, _RAW[form])
    return parts.view("<c16") if form == "cf64" else parts.astype("<f4", copy=False).view("<c8")


def _sigmf(path: Path, variable: str) -> Any:
    from sigmf import sigmffile

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About metadata that the samples do not depend on.
        if path.suffix.lower() in (".sigmf-meta", ".sigmf-data"):
            meta = path.with_suffix(".sigmf-meta")
            metadata = read_json(meta)
            if (data := sigmffile.get_dataset_filename_from_metadata(meta, metadata)) is None:
                raise InputError(f"{meta}: has no .sigmf-data file beside it; copy both files")
            recording = sigmffile.SigMFFile(metadata, data, autoscale=False)
        else:
            recording = sigmffile.fromfile(path, autoscale=False)
        segments = len(recording.get_captures())
        if variable and not (variable.isdigit() and int(variable) < segments):
            raise InputError(f"{path}: has capture segments 0 to {segments - 1}, not {variable}; name one, or none")
        if recording.num_channels != 1:
            raise InputError(f"{path}: has {recording.num_channels} channels; save the one to use by itself")
        return recording.read_samples_in_capture(int(variable)) if variable else recording.read_samples()
