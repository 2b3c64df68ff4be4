"""Other people's IQ: a SOURCE is `path` or `path:variable`. docs/iq-files.md lists the forms."""

import os
import re
import warnings
from pathlib import Path

from hil.errors import InputError
from hil.files import decode
from hil.formats.iq import gnuradio, matlab, octave, packed, raw, sigmf, wav
from hil.formats.iq.common import Samples, Signal, Source
from hil.formats.iq.hdf5_files import read_hdf5
from hil.formats.iq.numpy_files import read_npy, read_npz
from hil.formats.iq.text import read_text_iq

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HEAD_BYTES = 4096
_NOT_READ = {
    "is a pickle, which could run code and is never loaded; use numpy.save": ("pkl", "pickle", "pt", "joblib"),
    "is compressed in a form that is not read; unpack it": ("zst", "7z", "rar", "tar", "tgz"),
    "is in a format that is not read; save it as CSV, .npy or WAV": ("xls", "parquet", "feather", "flac", "mp3", "ogg"),
}


def read_signal(text: str) -> Signal:
    """The samples that a source names, with the sample rate if the file states one, and notes for the user."""
    path, variable = split_source(text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About NaN, which the users of the samples refuse in their own words.
            signal = _read(Source(path, variable, path, path.name.lower()), 0)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path}: does not fit in memory, or its header is damaged; give a shorter file") from None
    except Exception as error:  # Each library has its own errors for a cut or foreign file.
        reason = str(error)[:200] or "it ends too soon"
        raise InputError(f"{path}: cannot be read ({reason}); check that it is whole, or save it again") from error
    if not len(signal.samples):
        raise InputError(f"{text}: holds no samples; check the file")
    return signal


def read_source(source: str) -> Samples:
    """One row of samples, in the file's own units."""
    return read_signal(source).samples


def split_source(source: str) -> tuple[Path, str]:
    """The longest start that names a file, and the rest. Both may hold colons, as C:/a.mat:x[:,0] does."""
    for end in [len(source), *(found.start() for found in reversed(list(re.finditer(":", source))))]:
        for name in (source[:end], f"{source[:end]}.sigmf-meta"):
            if os.path.isfile(name):
                return Path(name), source[end + 1 :].strip()
    raise InputError(f"{source}: no such file; give a path, or path:variable")


def _read(source: Source, layers: int) -> Signal:
    """What a file begins with counts before its suffix, except for marks so short that raw samples may match them."""
    with source.file.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise source.error("is empty; check the file")
    bare = source.suffix == "sigmf-data" or (raw.is_typed(source) and not packed.has_packed_suffix(source))
    if packed.is_packed(head) and not bare and not source.name.endswith(".sigmf.zip"):
        if any(name.endswith(".npy") for name in packed.zip_members(source, head)):
            return read_npz(source)
        if layers == packed.MOST_LAYERS:
            raise source.error(f"is compressed more than {packed.MOST_LAYERS} times over; unpack it")
        with packed.unpacked(source, head) as inner:
            return _read(inner, layers + 1)
    if sigmf.is_sigmf(source):
        return sigmf.read_sigmf(source)
    if any(head[start:].startswith(_HDF5) for start in (0, 512, 1024, 2048)):
        return read_hdf5(source)
    if head.startswith(b"\x93NUMPY"):
        return read_npy(source)
    if matlab.is_v5(head) and (head.startswith(b"MATLAB") or source.suffix == "mat"):
        return matlab.read_v5(source)
    if head.startswith((b"Octave-1-L", b"Octave-1-B")):
        return octave.read_octave_binary(source)
    if wav.is_wav(head):
        return wav.read_wav(source)
    if gnuradio.has_headers(head):
        return gnuradio.read_gnuradio(source)
    if not source.variable[:1].isalpha() and sigmf.described_by(source):
        return sigmf.read_sigmf(source)
    if raw.is_typed(source):
        return raw.read_raw(source)
    if problem := next((problem for problem, suffixes in _NOT_READ.items() if source.suffix in suffixes), None):
        raise source.error(problem)
    if source.suffix in ("csv", "tsv", "txt") or _is_text(head):
        text = decode(source.file.read_bytes(), source.path)
        if octave.is_octave_text(text) and not re.fullmatch(r"[\d, ]+", source.variable):
            return octave.read_octave_text(source, text)
        return read_text_iq(source, text)
    if source.suffix in ("npy", "npz", "wav", "h5", "hdf5"):
        raise source.cut_short(f"at its start, or is no .{source.suffix} file")
    return matlab.read_v4(source) if source.suffix == "mat" else raw.read_raw(source)


def _is_text(head: bytes) -> bool:
    """Mostly printable ASCII with some digits, in any encoding. UTF-16 has a zero byte beside each such character."""
    letters = head.replace(b"\0", b"")
    printable = len(re.findall(rb"[\t\n\r -~]", letters))
    if b"\0" in head:
        return printable > 0.9 * len(letters) > 0.2 * len(head) and bool(re.search(rb"\d\0", head))
    if not re.search(rb"\d", head) and len(head) > 200 and not head.isascii():
        return False
    return printable > 0.6 * len(head) and len(re.findall(rb"[\x01-\x08\x0e-\x19\x7f]", head)) <= len(head) // 1000
