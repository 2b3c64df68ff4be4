"""The most probable echo and taps, given the records so far, and what they predict.

The receiver hears H(f) = echo (1 + dispersion(f)) + the sum of tap exp(-loss - j lag - j delay f). The echo and each
control have a complex error for every state in which they were heard. Only |H| is measured.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import linalg

from hil.tuning import priors
from hil.tuning.heard import BANDS, Heard, Place, Tap
from hil.units import Complexes, Reals

_DEGREES = 4
_BAND_ERROR = 0.015
_GAIN_ERROR = 0.02
"""Of a record's amplitude: in each band alone, and in all together, as from a radio's gain steps."""
_DROOP = 0.1
"""Of the radio's filters at the band's edge, in nepers."""
_OUTLIER = 3.0
_ROUNDS = 40


class Errors:
    """One Gaussian process, with two parameters for each input at which it was heard."""

    def __init__(self, covariance: priors.Covariance, inputs: Reals, start: int) -> None:
        self._covariance = covariance
        self.inputs, heard = np.unique(inputs, axis=0, return_inverse=True)
        self.columns = start + np.arange(2 * len(self.inputs)).reshape(2, -1)
        self.of_record = self.columns[:, heard.ravel()]
        among = covariance(self.inputs[:, None], self.inputs[None])
        self.precision = np.linalg.inv(among + 1e-11 * np.eye(len(self.inputs)))

    def at(self, inputs: Reals, parameters: Reals, rng: np.random.Generator | None = None) -> Complexes:
        """By input, and by column of `parameters`. With `rng`, what the parameters leave open is drawn."""
        across = self._covariance(inputs[:, None], self.inputs[None])
        weights = across @ self.precision
        parts = weights @ parameters[self.columns]
        if rng:
            left = self._covariance(inputs[:, None], inputs[None]) - weights @ across.transpose(0, 2, 1)
            variances, axes = np.linalg.eigh(left)
            parts += axes * np.sqrt(np.maximum(variances, 0))[:, None] @ rng.standard_normal(parts.shape)
        return np.asarray(parts[0] + 1j * parts[1])


@dataclass(frozen=True, eq=False)
class Solution:
    parameters: Reals
    cost: float
    root: Reals
    """The upper Cholesky factor of the inverse of the parameters' covariance."""


def cholesky_root(curvature: Reals) -> Reals:
    """Far from the truth, rounding can leave the curvature indefinite. It is then damped until it has a factor."""
    diagonal = np.diag(np.abs(np.nan_to_num(curvature.diagonal(), nan=1.0)) + 1e-12)
    for damping in (0.0, 1e-12, 1e-8, 1e-4, 1.0) if np.isfinite(curvature).all() else ():
        with contextlib.suppress(linalg.LinAlgError):
            return np.asarray(linalg.cholesky(curvature + damping * diagonal, check_finite=False))
    return np.asarray(np.sqrt(diagonal))


class Model:
    """The parameters are the filters' droop, the dispersion, the taps' delays, and then each of `errors`."""

    def __init__(self, taps: Sequence[Tap], half_band_hz: float, records: Sequence[Heard], places: list[Place]) -> None:
        self.taps, self._places = taps, places
        self.values = [values for tap in taps for values in (tap.loss, tap.lag)]
        self._delays = 2 * np.pi * half_band_hz * np.array([tap.delay_s for tap in taps])
        spreads = [
            np.array([_DROOP]),
            np.tile(priors.dispersion(_DEGREES), 2),
            priors.delay(self._delays, half_band_hz),
        ]
        self.shared = 1 + 2 * _DEGREES + len(taps)
        choices = np.array([record.choice for record in records])
        inputs = [np.array([self.echo_input(record.place, record.epoch) for record in records])]
        inputs += [values[choices[:, i], None] for i, values in enumerate(self.values)]
        covariances: list[priors.Covariance] = [priors.echo]
        covariances += [one for tap in taps for one in (priors.attenuator(tap.loss), priors.phase_shifter(tap.lag))]
        self.errors: list[Errors] = []
        self.size = self.shared
        for covariance, heard in zip(covariances, inputs, strict=True):
            self.errors.append(Errors(covariance, heard, self.size))
            self.size += self.errors[-1].columns.size
        blocks = [block for one in self.errors for block in one.precision]
        self._precision = linalg.block_diag(np.diag(np.concatenate(spreads) ** -2.0), *blocks)
        self._stated = np.array([[record.place.echo, *record.place.taps] for record in records], np.complex128)
        self._stated[:, 1:] *= self.factors(choices)
        self._at = np.array([record.bands.places for record in records])
        self._legendre = legendre.legvander(self._at, _DEGREES)[..., 1:]
        self._heard = np.sqrt([record.gains for record in records])
        used = np.array([record.bands.shares > 0 for record in records])
        noise = np.array([record.noise / BANDS / np.maximum(record.bands.shares, 0.01) for record in records])
        typical = np.sqrt([[record.gain] for record in records])
        unsure = np.hypot(self._heard, 0.3 * typical) + 0.3 * noise / np.sqrt(self._heard**2 + noise) / _BAND_ERROR
        self._weights = used / (_BAND_ERROR * np.maximum(unsure, 1e-30))
        counts = used.sum(axis=1, keepdims=True)
        self._common = used * (1 - (1 + counts * (_GAIN_ERROR / _BAND_ERROR) ** 2) ** -0.5) / counts

    def echo_input(self, place: Place, epoch: int) -> Reals:
        return np.array([np.log(abs(place.echo / self._places[0].echo)), self._places.index(place), epoch])

    def factors(self, choices: NDArray[np.intp]) -> Complexes:
        """By choice and tap, as stated."""
        return np.stack(
            [np.exp(-t.loss[choices[:, 2 * i]] - 1j * t.lag[choices[:, 2 * i + 1]]) for i, t in enumerate(self.taps)], 1
        )

    def shapes(self, parameters: Reals, at: Reals) -> Complexes:
        """By path, frequency and column of `parameters`: the echo's response and then each tap's, but for the droop."""
        dispersion = parameters[1 : 1 + _DEGREES] + 1j * parameters[1 + _DEGREES : 1 + 2 * _DEGREES]
        delays = self._delays[:, None] + parameters[1 + 2 * _DEGREES : self.shared]
        echo = 1 + legendre.legvander(at, _DEGREES)[:, 1:] @ dispersion
        return np.concatenate([echo[None], np.exp(-1j * at[None, :, None] * delays[:, None])])

    def continued(self, earlier: "Model", parameters: Reals) -> Reals:
        """An earlier model's solution as parameters of this one."""
        found = np.zeros(self.size)
        found[: self.shared] = parameters[: self.shared]
        for now, then in zip(self.errors, earlier.errors, strict=True):
            values = then.at(now.inputs, parameters[:, None])[:, 0]
            found[now.columns] = values.real, values.imag
        return found

    def turned(self, phases: Sequence[float]) -> Reals:
        """The parameters of parts that are as stated, with these phases for the taps."""
        found = np.zeros(self.size)
        for attenuator, phase in zip(self.errors[1::2], phases, strict=True):
            found[attenuator.columns[1]] = phase
        return found

    def solve(self, parameters: Reals) -> Solution:
        """Gauss-Newton on the normal equations, which is several times faster here than SciPy's solvers."""
        cost = self._cost(parameters)
        for _ in range(_ROUNDS):
            misfit, jacobian = self._misfit(parameters, True)
            trust = 1 / (1 + (misfit / _OUTLIER) ** 2) ** 0.5
            root = cholesky_root((jacobian.T * trust) @ jacobian + self._precision)
            gradient = jacobian.T @ (trust * misfit) + self._precision @ parameters
            step = linalg.cho_solve((root, False), gradient, check_finite=False)
            trials = ((self._cost(parameters - step * 0.4**n), 0.4**n) for n in range(6))
            lower, share = next((trial for trial in trials if trial[0] < cost), (cost, 0.0))
            parameters, cost, gained = parameters - share * step if share else parameters, lower, cost - lower
            if gained < 0.05:
                break
        return Solution(parameters, cost, root)

    def _cost(self, parameters: Reals) -> float:
        with np.errstate(all="ignore"):
            softened = 2 * _OUTLIER**2 * (np.sqrt(1 + (self._misfit(parameters)[0] / _OUTLIER) ** 2) - 1)
        return float(softened.sum() + parameters @ self._precision @ parameters)

    def _misfit(self, parameters: Reals, with_jacobian: bool = False) -> tuple[Reals, Reals]:
        """In standard deviations, by record and band."""
        at, errors = self._at, [np.array([1, 1j]) @ parameters[one.of_record] for one in self.errors]
        gains = self._stated.T * np.exp([errors[0], *np.add(errors[1::2], errors[2::2])])
        paths = gains[..., None, None] * self.shapes(parameters[:, None], at.ravel()).reshape(-1, *at.shape)
        total, droop = paths.sum(axis=0), np.exp(parameters[0] * at.mean(axis=-1) ** 2)
        size = np.sqrt(np.mean(np.abs(total) ** 2, axis=-1)) + 1e-30
        misfit = (size * droop - self._heard) * self._weights
        misfit -= self._common * misfit.sum(axis=1, keepdims=True)
        if not with_jacobian:
            return misfit.ravel(), np.zeros(0)
        along = total.conj() * (droop * self._weights / size / 2)[..., None]
        jacobian, records = np.zeros((*size.shape, self.size)), np.arange(len(size))
        jacobian[..., 0] = size * droop * at.mean(axis=-1) ** 2 * self._weights
        dispersion = np.einsum("rbp,rbpd->rbd", along * gains[0][:, None, None], self._legendre)
        jacobian[..., 1 : 1 + 2 * _DEGREES] = np.concatenate([dispersion.real, -dispersion.imag], axis=-1)
        jacobian[..., 1 + 2 * _DEGREES : self.shared] = np.moveaxis((along * paths[1:] * at).sum(axis=-1).imag, 0, -1)
        for index, one in enumerate(self.errors):
            moved = (along * paths[(index + 1) // 2]).sum(axis=-1)
            jacobian[records, :, one.of_record[0]], jacobian[records, :, one.of_record[1]] = moved.real, -moved.imag
        jacobian -= self._common[..., None] * jacobian.sum(axis=1, keepdims=True)
        return misfit.ravel(), jacobian.reshape(misfit.size, -1)
