"""Simulated passive parts that have no setting."""

from itertools import permutations

from instruments.sim.signals import amplitude
from instruments.sim.twins.base import Matrix, Paths, Twin, TwoPort, both_ways

_LEAKS = ((3, 1), (1, 2), (2, 3))


class Pad(TwoPort):
    @property
    def delay_s(self) -> float:
        return 0.0 if self.part.matrix else self.part.number("delay_s")


class Isolator(Twin):
    def paths_db(self) -> Paths:
        return {(2, 1): self._loss_db(), (1, 2): self._isolation_db()}

    def errors_db(self) -> Paths:
        return {(2, 1): self.error_db}


class Circulator(Twin):
    """It has no error, so that the analysis can be compared with the stated leakage."""

    def paths_db(self) -> Paths:
        through = dict.fromkeys(((2, 1), (3, 2), (1, 3)), self._loss_db())
        return through | dict.fromkeys(_LEAKS, self.part.number("leakage_db"))

    def stated(self, carrier_hz: float) -> Matrix:
        matrix = super().stated(carrier_hz)
        if self.config.leakage_db is not None:
            for end, start in _LEAKS:
                matrix[end - 1, start - 1] = amplitude(self.config.leakage_db)
        return matrix


class Divider(Twin):
    def paths_db(self) -> Paths:
        return both_ways({(2, 1): self._loss_db(), (3, 1): self._loss_db(), (3, 2): self._isolation_db()})

    def errors_db(self) -> Paths:
        return both_ways({(2, 1): self.error_db, (3, 1): self.error_db})


class Coupler(Twin):
    def paths_db(self) -> Paths:
        return both_ways({(2, 1): self._loss_db(), (3, 1): self._loss_db("coupling_db"), (3, 2): self._isolation_db()})

    def errors_db(self) -> Paths:
        label = "coupling" if self.name == self.part.kind else f"{self.name} coupling"
        return both_ways({(2, 1): self.error_db, (3, 1): self.error(label, self.part.number("tolerance_db"))})


class Measured(Twin):
    """Known by its file alone. One error serves all its paths."""

    def errors_db(self) -> Paths:
        return dict.fromkeys(permutations(self.inputs, 2), self.error_db)
