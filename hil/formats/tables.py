"""Measured data of parts: Touchstone files and controls' tables of true values."""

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
from hil.units import Complexes, Reals


@dataclass(frozen=True, eq=False)
class _AgainstFrequency:
    path: Path
    frequencies_hz: Reals

    def nearest_hz(self, frequency_hz: float) -> float:
        return float(np.clip(frequency_hz, self.frequencies_hz[0], self.frequencies_hz[-1]))

    def _between(self, frequency_hz: float) -> tuple[int, int, float]:
        """The rows on either side, and how far towards the second. Nothing is extrapolated."""
        low, high = self.frequencies_hz[0], self.frequencies_hz[-1]
        if not low - 1e3 <= frequency_hz <= high + 1e3:
            raise InputError(
                f"{self.path}: covers {low / 1e6:g} to {high / 1e6:g} MHz, not {frequency_hz / 1e6:g} MHz; "
                "measure the part there, or change the carrier"
            )
        position = float(np.interp(frequency_hz, self.frequencies_hz, np.arange(len(self.frequencies_hz))))
        return int(position), min(int(position) + 1, len(self.frequencies_hz) - 1), position - int(position)


@dataclass(frozen=True, eq=False)
class Response(_AgainstFrequency):
    s: Complexes
    """By frequency, port reached and port fed."""

    @property
    def ports(self) -> int:
        return int(self.s.shape[1])

    def at(self, frequency_hz: float) -> Complexes:
        """Interpolated in dB and in phase, so that a delay between two rows does not look like a loss."""
        below, above, part = self._between(frequency_hz)
        first, second = self.s[below], self.s[above]
        phase = np.angle(first) + part * np.angle(second * first.conj())
        return np.asarray(np.abs(first) ** (1 - part) * np.abs(second) ** part * np.exp(1j * phase))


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
    return Response(path, frequencies_hz, np.asarray(s, np.complex128))


@dataclass(frozen=True, eq=False)
class ControlTable(_AgainstFrequency):
    """A control's true values: a row a frequency, a column a setting."""

    settings: Reals
    values: Reals

    def at(self, frequency_hz: float) -> Reals:
        below, above, part = self._between(frequency_hz)
        return np.asarray(self.values[below] + part * (self.values[above] - self.values[below]))


def read_control_table(path: Path, attenuator: bool = True) -> ControlTable:
    """An attenuator's values count from that of its 0 dB setting."""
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
    if not attenuator:
        form = "its header is a label and the settings; each row is a frequency in Hz and the true values"
    settings = np.array([table.number(cell) for cell in table.header[1:]], dtype=np.complex128).real
    if len(settings) < 2 or len(settings) + 1 != table.values.shape[1] or not np.isfinite(settings).all():
        raise InputError(f"{path}: is no {'attenuator' if attenuator else 'control'} table: {form}")
    rows = table.values.real[np.argsort(table.values[:, 0].real)]
    order = np.argsort(settings)
    values = rows[:, 1:][:, order]
    if attenuator and (settings[order[0]] != 0 or np.median(values[:, -1] - values[:, 0]) <= 0):
        raise InputError(f"{path}: attenuations must be positive and start at the 0 dB setting: {form}")
    return ControlTable(path, rows[:, 0], settings[order], values - values[:, :1] * attenuator)
