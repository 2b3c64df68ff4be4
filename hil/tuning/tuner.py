"""Which setting to try next, and when to stop."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hil.tuning.fit import Model, Solution
from hil.tuning.forecast import forecast
from hil.tuning.heard import BANDS, Bands, Choice, Heard, Place, Tap
from hil.units import from_db

_WORTH_DB = 1.5
_WORTH_CHANCE = 0.03
"""Tuning ends when the chance is below this that any other setting leaves `_WORTH_DB` less than the best one."""
_DOUBT_DB = 4.0
"""A fit to a mirror image of the truth is wrongly sure. So where single steps matter, each setting beside the best one
is tried too, unless a good fit forecasts it to be worse by more than this."""
_LEAST_TRIES = 4
"""With fewer at a place, a mirror image of the truth may fit as well."""
_REMEMBERED = 20
"""Records for each tap, beside the opening ones."""
_LOST = 1.3
"""A fit whose squared misfit for each band and record is above this may have followed a mirror image."""
_OPENING_LAGS = (0.0, math.pi / 2)


def most_records(taps: int) -> int:
    """Before any one point."""
    return 25 + 35 * (taps - 1)


@dataclass(frozen=True)
class Try:
    choice: Choice
    most: float
    """The highest power gain from P to the receiver that it is likely to give."""


class Tuner:
    """For one carrier and bandwidth. All that it knows is in the records that it is given."""

    def __init__(self, taps: Sequence[Tap], half_band_hz: float) -> None:
        self._taps, self._half_band_hz = taps, half_band_hz
        self.closed: Choice = tuple(index for tap in taps for index in (len(tap.loss) - 1, 0))
        self.epoch = 0
        self._opening = 1 + len(_OPENING_LAGS) * len(taps)
        self._records: list[Heard] = []
        self._places: list[Place] = []
        self._best: dict[Place, Heard] = {}
        self._tried: dict[tuple[Place, int], set[Choice]] = {}
        self._fitted: tuple[Model, Solution] | None = None

    def add(self, heard: Heard) -> None:
        self.epoch = heard.epoch
        self._records.append(heard)
        self._know(heard.place)
        self._tried.setdefault((heard.place, heard.epoch), set()).add(heard.choice)
        best = self._best.get(heard.place)
        if not best or best.epoch < heard.epoch or heard.gain < best.gain:
            self._best[heard.place] = heard
        if len(self._records) > self._opening + _REMEMBERED * len(self._taps):
            del self._records[self._opening]

    def best(self, place: Place) -> Heard | None:
        """The record with the least power, of the last epoch in which the place was heard."""
        return self._best.get(place)

    def next(self, place: Place, bands: Bands, noise: float) -> Try | None:
        """None once no other setting is worth a record. `noise` is as a share of the point's P."""
        self._know(place)
        if len(self._records) < self._opening:
            return self._open(place)
        rng = np.random.default_rng([self.epoch, *self._records[-1].choice])
        model, solution = self._fit(rng)
        coming = forecast(model, solution, place, self.epoch, bands, rng)
        best = self._best.get(place)
        tried = self._tried.get((place, self.epoch), set())
        if best and best.epoch == self.epoch:
            gained_db = 10 * np.log10((best.gain + noise) / (coming.gains + noise))
            beside = np.abs(coming.choices - best.choice).sum(axis=1) == 1
            steep = np.any(np.median(gained_db[beside], axis=1) < -_WORTH_DB)
            gained_db[[tuple(choice) in tried for choice in coming.choices.tolist()]] = -np.inf
            least = _LEAST_TRIES + (2 * self._opening if place == self._places[0] and not self.epoch else 0)
            unlikely = (gained_db.max(axis=0) > _WORTH_DB).mean() < _WORTH_CHANCE
            if (unlikely and (len(tried) >= least or best.gain < noise)) or np.isinf(gained_db).all():
                doubtful = beside & (gained_db.max(axis=1) > (-np.inf if self._lost(solution) else -_DOUBT_DB))
                if not (steep and doubtful.any()):
                    return None
                gained_db[~doubtful] = -np.inf
            index = np.logaddexp(gained_db, 0).mean(axis=1).argmax()
        else:
            index = np.log(coming.gains).mean(axis=1).argmin()
        return Try(tuple(coming.choices[index].tolist()), float(coming.gains[index].max()) * from_db(3))

    def _know(self, place: Place) -> None:
        if place not in self._places:
            self._places.append(place)

    def _open(self, place: Place) -> Try:
        """The echo alone, and then with each tap at its size and at two phases."""
        if not self._records:
            return Try(self.closed, abs(2 * place.echo) ** 2)
        first, choice = self._records[0], list(self.closed)
        size = math.sqrt(first.gain + first.noise) * abs(place.echo / first.place.echo)
        index, turn = divmod(len(self._records) - 1, len(_OPENING_LAGS))
        tap = self._taps[index]
        choice[2 * index] = int(np.abs(abs(place.taps[index]) * np.exp(-tap.loss) - size).argmin())
        choice[2 * index + 1] = int(np.abs(tap.lag - tap.lag.min() - _OPENING_LAGS[turn]).argmin())
        return Try(tuple(choice), (2.5 * size) ** 2)

    def _fit(self, rng: np.random.Generator) -> tuple[Model, Solution]:
        """Magnitudes leave mirror images of the truth, so each fit also starts from a few places nearby."""
        if self._fitted is None:
            model = Model(self._taps, self._half_band_hz, self._records[: self._opening], self._places)
            self._fitted = model, self._from_cold(model)
        model = Model(self._taps, self._half_band_hz, self._records, self._places)
        found = model.solve(model.continued(self._fitted[0], self._fitted[1].parameters))
        away = 2 * linalg.solve_triangular(found.root, rng.standard_normal(model.size), check_finite=False)
        others = [model.solve(found.parameters + sign * away) for sign in (1, -1)]
        if self._lost(found):
            others.append(self._from_cold(model))
        self._fitted = model, min([found, *others], key=lambda one: one.cost)
        return self._fitted

    def _lost(self, solution: Solution) -> bool:
        return solution.cost > _LOST * BANDS * len(self._records)

    def _from_cold(self, model: Model) -> Solution:
        phases = itertools.product(np.arange(3) * 2 * np.pi / 3, repeat=len(self._taps))
        return min((model.solve(model.turned(one)) for one in phases), key=lambda one: one.cost)
