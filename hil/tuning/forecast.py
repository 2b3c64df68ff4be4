"""The settings worth trying, and the range of what each would leave."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from hil.tuning.fit import Model, Solution
from hil.tuning.heard import Bands, Place
from hil.units import Complexes, Reals

_DRAWS = 96
_LOOKED_AT = 2500
_KEPT = 120
_MOST_NEIGHBOURS = 15


@dataclass(frozen=True, eq=False)
class Forecast:
    choices: NDArray[np.intp]
    gains: Reals
    """The power gain from P to the receiver, by choice and by draw from all that the records allow."""


def forecast(
    model: Model, solution: Solution, place: Place, epoch: int, bands: Bands, rng: np.random.Generator
) -> Forecast:
    best = solution.parameters[:, None]
    draws = best + linalg.solve_triangular(solution.root, rng.standard_normal((len(best), _DRAWS)), check_finite=False)
    at, weights = bands.places.ravel(), np.repeat(bands.weights, 2) / 2
    weights = weights * np.exp(2 * best[0] * at**2)
    shapes, where = model.shapes(best, at)[..., 0], model.echo_input(place, epoch)[None]
    echo_error = model.errors[0].at(where, best)[0]
    echo = place.echo * np.exp(echo_error)
    errors = [one.at(values[:, None], best)[:, 0] for one, values in zip(model.errors[1:], model.values, strict=True)]

    def tap_gains(choices: NDArray[np.intp]) -> Complexes:
        own = np.stack([error[choices[:, i]] for i, error in enumerate(errors)], axis=1)
        return np.asarray(place.taps * model.factors(choices) * np.exp(own[:, ::2] + own[:, 1::2]))

    choices = _around_the_null(model, place, errors, echo * shapes[0] * weights**0.5, shapes[1:] * weights**0.5)
    choices = choices[np.argsort(np.abs(echo * shapes[0] + tap_gains(choices) @ shapes[1:]) ** 2 @ weights)[:_KEPT]]
    # The draws act to first order, as in the fit that gave their covariance.
    moved = np.zeros((len(choices), len(errors), _DRAWS), np.complex128)
    for i, (one, values) in enumerate(zip(model.errors[1:], model.values, strict=True)):
        settings, index = np.unique(choices[:, i], return_inverse=True)
        moved[:, i] = (one.at(values[settings, None], draws, rng) - errors[i][settings, None])[index]
    gains, bent = tap_gains(choices), model.shapes(draws, at) - shapes[..., None]
    total = echo * (shapes[0, :, None] * (1 + model.errors[0].at(where, draws, rng) - echo_error) + bent[0])
    total = total + np.einsum("ctd,tf->cfd", gains[..., None] * (1 + moved[:, ::2] + moved[:, 1::2]), shapes[1:])
    total += np.tensordot(gains, bent[1:], 1)
    return Forecast(choices, weights @ np.abs(total) ** 2)


def _around_the_null(
    model: Model, place: Place, errors: list[Complexes], echo: Complexes, taps: Complexes
) -> NDArray[np.intp]:
    """Every combination of the settings that lie nearest to the taps' best gains."""
    logs = [
        error - values * (1j if i % 2 else 1)
        for i, (error, values) in enumerate(zip(errors, model.values, strict=True))
    ]
    most = np.abs(place.taps) * np.exp([one.real.max() for one in logs[::2]])
    # Taps of like delays would cancel best with large opposite gains, whose steps are then large too.
    ridge = max(np.ptp(values) / len(values) for values in model.values) ** 2 / 50
    for _ in range(40 if len(taps) > 1 else 1):
        wanted = np.linalg.solve(taps.conj() @ taps.T + ridge * np.eye(len(taps)), -taps.conj() @ echo)
        if np.all(np.abs(wanted) <= most):
            break
        ridge *= 1.5
    count, nearest = min(int(_LOOKED_AT ** (1 / len(errors))), _MOST_NEIGHBOURS), []
    for aim, attenuator, shifter in zip(np.log(wanted / place.taps + 1e-30), logs[::2], logs[1::2], strict=True):
        turns = np.zeros(1, np.intp)
        for _ in range(2):
            losses = np.argsort(np.abs((aim - shifter[turns[0]] - attenuator).real))[:count]
            turns = np.argsort(np.abs(np.angle(np.exp(aim - attenuator[losses[0]] - shifter))))[:count]
        nearest += [losses, turns]
    return np.array(list(itertools.product(*nearest)))
