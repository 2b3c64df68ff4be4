"""One part at one carrier: its scattering matrix for each setting, as wired and at the top of its tolerances."""

import cmath
import copy
import math
from dataclasses import replace

import numpy as np

from hil.network.control import Control, Effect, Table
from hil.network.part import Part, Path
from hil.units import Complexes, Reals

Setting = float | str
ANY = "any"
"""A control's setting while it switches, or before it has been set: each path at its strongest."""
BLOCKED = "blocked"
"""A control that passes nothing, to find out what depends on it."""


def amplitude(gain_db: float) -> float:
    return float(10 ** (gain_db / 20))


class Element:
    def __init__(
        self,
        part: Part,
        ports: int,
        carrier_hz: float,
        measured: Complexes | None = None,
        settings: Reals | None = None,
        table: Table | None = None,
    ) -> None:
        """`measured` is the matrix from the part's Touchstone file, and `settings` all that a control takes."""
        settings = np.zeros(1) if settings is None else settings
        self.part, self.ports, self.settings = part, ports, settings
        stated = part.paths(carrier_hz)
        self.paths = stated if measured is None else _from_file(stated, measured[:ports, :ports])
        self._effect = part.effect(settings, table) if isinstance(part, Control) else Effect()
        self._index: dict[Setting, int] = {value: i for i, value in enumerate(settings.tolist())}
        self._index |= {ANY: len(settings), BLOCKED: len(settings) + 1}
        self.usable = np.ones(len(settings), bool)
        """The settings that may be chosen for a rho: with a table, none between its entries."""
        if table:
            listed = np.isin(np.round(settings, 3), np.round(table.settings, 3))
            self.usable = listed | (settings > table.settings[-1]) | (settings == settings[-1])
        self._wired, self._top = _extended(self.matrices()), _extended(self._tops())

    def blocked(self) -> "Element":
        """The same part, passing nothing at any setting."""
        other = copy.copy(self)
        other.paths, other._wired = [], np.zeros_like(self._wired)
        return other

    def wired(self, setting: Setting = 0.0) -> Complexes:
        return np.asarray(self._wired[self._index[setting]])

    def top(self, setting: Setting = 0.0) -> Reals:
        return np.asarray(self._top[self._index[setting]].real)

    def matrices(self, step_error: float = 0.0, error: str | None = None, error_db: float = 0.0) -> Complexes:
        """By setting. The steps are off by `step_error` times their bound; the paths named `error`, by `error_db`."""
        base = np.zeros((self.ports, self.ports), np.complex128)
        for path in self.paths:
            gain_db = path.gain_db + error_db * (path.error == error)
            base[path.end - 1, path.start - 1] = cmath.rect(amplitude(gain_db), path.phase_rad)
        effect = self._effect
        lag_rad = np.radians(effect.lag_deg + step_error * effect.lag_error_deg)
        factors = 10 ** (-(effect.loss_db + step_error * effect.loss_error_db) / 20) * np.exp(-1j * lag_rad)
        return self._padded(self._scaled(base, factors))

    def _tops(self) -> Complexes:
        base, part = np.zeros((self.ports, self.ports), np.complex128), self.part
        for path in self.paths:
            base[path.end - 1, path.start - 1] = amplitude(path.gain_db + part.gain_tolerance_db)
        tops = self._scaled(base, np.asarray(10 ** ((self._effect.loss_error_db - self._effect.loss_db) / 20)))
        tops = self._padded(tops if part.active else np.minimum(tops.real, 1) + 0j)
        tops[:, 0, 0] = np.maximum(tops[:, 0, 0].real, amplitude(part.worst_return_db()))
        return tops

    def _scaled(self, base: Complexes, factors: Complexes | Reals) -> Complexes:
        """A setting acts between port 1 and each other port, both ways."""
        matrices = np.repeat(base[None], len(self.settings), axis=0)
        matrices[:, 1:, 0] *= factors
        matrices[:, 0, 1:] *= factors
        return matrices

    def _padded(self, matrices: Complexes) -> Complexes:
        matrices[:, 0, :] *= amplitude(-self.part.pad_db)
        matrices[:, :, 0] *= amplitude(-self.part.pad_db)
        return matrices


def _extended(matrices: Complexes) -> Complexes:
    """With the matrices of ANY and BLOCKED."""
    return np.concatenate([matrices, [np.abs(matrices).max(axis=0), np.zeros(matrices.shape[1:])]])


def _from_file(stated: list[Path], measured: Complexes) -> list[Path]:
    """Many analysers feed one port only, so a path from another port that the file lacks is taken from its twin."""
    errors = {(path.start, path.end): path.error for path in stated}
    found = {}
    for (end, start), value in np.ndenumerate(measured):
        if abs(value) > 1e-12:
            ends = (start + 1, end + 1)
            error = errors.get(ends, f"S{max(ends)}{min(ends)}")
            found[ends] = Path(*ends, 20 * math.log10(abs(value)), error, cmath.phase(value))
    for path in stated:
        if (path.start, path.end) not in found:
            twins = [other for other in found.values() if other.error == path.error]
            reverse = [other for other in twins if (other.end, other.start) == (path.start, path.end)]
            if not reverse and path.start == 1:
                raise ValueError(f"S{path.end}{path.start} is zero, so it was not measured; measure that path")
            found[path.start, path.end] = replace((reverse or twins or [path])[0], start=path.start, end=path.end)
    return list(found.values())
