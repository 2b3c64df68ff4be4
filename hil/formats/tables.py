"""Measured data of parts: Touchstone files and attenuator tables."""

import gzip
import io
import lzma
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.files import decode, read_bytes, read_text
from hil.formats.delimited import read_table
from hil.units import Reals


def _at(path: Path, frequencies_hz: Reals, values: Reals, frequency_hz: float) -> Reals:
    """Interpolate rows of `values` in frequency, never beyond the measured range."""
    low, high = frequencies_hz[0], frequencies_hz[-1]
    if not low - 1e3 <= frequency_hz <= high + 1e3:
        raise InputError(
            f"{path}: covers {low / 1e6:g} to {high / 1e6:g} MHz, not {frequency_hz / 1e6:g} MHz; "
            "measure the part there, or change the carrier"
        )
    position = float(np.interp(frequency_hz, frequencies_hz, np.arange(len(values))))
    below = int(position)
    above = min(below + 1, len(values) - 1)
    return np.asarray(values[below] + (position - below) * (values[above] - values[below]))


@dataclass(frozen=True, eq=False)
class Response:
    """|S| in dB against frequency."""

    path: Path
    frequencies_hz: Reals
    s_db: Reals

    def gain_db(self, port: int, frequency_hz: float) -> float:
        """From port 1 to `port`."""
        if port > self.s_db.shape[1]:
            raise InputError(f"{self.path}: has {self.s_db.shape[1]} port(s), and this part needs S{port}1")
        return float(_at(self.path, self.frequencies_hz, self.s_db[:, port - 1, 0], frequency_hz))


def read_touchstone(path: Path) -> Response:
    from skrf.io.touchstone import Touchstone  # Not skrf.Network, which would first try to unpickle the file.

    stream = io.StringIO(read_text(path))
    stream.name = path.name.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies_hz, s = Touchstone(stream).get_sparameter_arrays()
        if not len(s) or not np.isfinite(s).all() or (np.diff(frequencies_hz) <= 0).any():
            raise ValueError("it needs finite values at rising frequencies")
    except Exception as error:  # The parser raises whatever the bad line happens to cause.
        raise InputError(f"{path}: is not a readable Touchstone file ({error}); export it again") from error
    return Response(path, frequencies_hz, 20 * np.log10(np.maximum(np.abs(s), 1e-15)))


@dataclass(frozen=True, eq=False)
class AttenuatorTable:
    """Attenuation above that of the 0 dB setting: a row a frequency, a column a setting."""

    path: Path
    frequencies_hz: Reals
    settings_db: Reals
    values_db: Reals

    def at(self, frequency_hz: float) -> Reals:
        return _at(self.path, self.frequencies_hz, self.values_db, frequency_hz)


def read_attenuator_table(path: Path) -> AttenuatorTable:
    data = read_bytes(path)
    try:
        if data.startswith(b"\xfd7zXZ"):
            data = lzma.decompress(data)
        elif data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except (lzma.LZMAError, OSError, EOFError) as error:
        raise InputError(f"{path}: cannot be unpacked ({error}); copy it again") from error
    table = read_table(decode(data, path), path)
    form = "its header is a label and the settings in dB from 0; each row is a frequency in Hz and the attenuations"
    settings = np.array([table.number(cell) for cell in table.header[1:]], dtype=np.complex128).real
    if len(settings) < 2 or len(settings) + 1 != table.values.shape[1] or not np.isfinite(settings).all():
        raise InputError(f"{path}: is no attenuator table: {form}")
    rows = table.values.real[np.argsort(table.values[:, 0].real)]
    order = np.argsort(settings)
    values = rows[:, 1:][:, order]
    if settings[order[0]] != 0 or np.median(values[:, -1] - values[:, 0]) <= 0:
        raise InputError(f"{path}: attenuations must be positive and start at the 0 dB setting: {form}")
    return AttenuatorTable(path, rows[:, 0], settings[order], values - values[:, :1])
