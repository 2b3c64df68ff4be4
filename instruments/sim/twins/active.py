"""Simulated parts that cap what leaves them."""

import math
from functools import partial

from instruments.sim import signals
from instruments.sim.signals import Envelope, amplitude
from instruments.sim.twins.base import Matrix, Paths, Stage, Twin, TwoPort, scaled

_MISMATCH: dict[int, complex] = {0: 1.0, 2: 0.012j, 4: -0.006}
"""An amplifier's memory, as taps by their delay in analog samples."""


class Amplifier(Twin):
    @property
    def inputs(self) -> range:
        return range(1, 2)

    def paths_db(self) -> Paths:
        return {(2, 1): self.part.number("gain_db")}

    def matrix(self, carrier_hz: float, setting: float) -> Matrix:
        return scaled(self.stated(carrier_hz), {(2, 1): self.error_db})

    def stages(self, matrix: Matrix) -> list[Stage]:
        gain = complex(matrix[1, 0])
        noise_factor = 10 ** (self.part.number("noise_figure_db", -math.inf) / 10)
        stage = Stage(
            1,
            2,
            gain,
            # The paper's amplifier does not distort. Only its record of overloads knows the ceiling.
            None if self.config.ideal else self._distort,
            amplitude(self.part.number("saturation_dbm", math.inf)),
            ripple=1.0 if self.config.ideal else sum(map(abs, _MISMATCH.values())),
            powered=True,
            noise_mw_per_hz=signals.THERMAL_MW_PER_HZ * max(abs(gain) ** 2 * noise_factor - 1, 0.0),
        )
        return [stage]

    def _distort(self, envelope: Envelope) -> Envelope:
        saturation_dbm = self.part.number("saturation_dbm", math.inf)
        return signals.compress(signals.circular_filter(envelope, _MISMATCH), saturation_dbm)


class Limiter(TwoPort):
    """Linear up to 3 dB below its leakage, in both directions."""

    def stages(self, matrix: Matrix) -> list[Stage]:
        ceiling = amplitude(self.part.number("leakage_dbm", math.inf))
        knee = ceiling * amplitude(-3.0)
        shape = partial(signals.limit, knee=knee, ceiling=ceiling)
        return [
            Stage(start, end, complex(matrix[end - 1, start - 1]), shape, ceiling, knee)
            for start, end in ((1, 2), (2, 1))
        ]
