"""The simulated receiver: from the power at its connector to ADC counts."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from instruments.protocols import Samples
from instruments.sim import signals
from instruments.sim.flow import CrossModulation
from instruments.sim.physics import Physics, Transmitter
from instruments.sim.radios import front_end
from instruments.sim.signals import Envelope, amplitude
from instruments.sim.waves import Signal

_CONVERTER_NOISE_DBFS = -62.0
_KINDS = ("radio", "far_end")


@dataclass(frozen=True)
class Tuning:
    carrier_hz: float
    rate_hz: float
    bandwidth_hz: float
    gain_db: float | None
    """None under automatic gain control."""
    full_scale: int


@dataclass(frozen=True)
class _Scene:
    """Everything that a buffer depends on, at the moment it was filled."""

    tuning: Tuning
    sources: dict[str, tuple[Transmitter, Signal]]
    """By the kind of the part that sends."""
    crossed: CrossModulation | None
    """What the radio's own signal does to the far end's on their way here."""
    noise_mw_per_hz: float
    """What amplifiers add to the receiver's own."""
    rho_p_dbm: float


class Stream:
    """An open RX buffer. The kernel's queue fills at once, and then holds old samples until they are read."""

    def __init__(self, physics: Physics, rng: np.random.Generator, tuning: Tuning, queued: int) -> None:
        self._physics, self._rng = physics, rng
        self._name = physics.receiver or ""
        twin = physics.twins[self._name]
        self._sensitivity_db = twin.error_db - twin.part.number("full_scale_dbm")
        self._queue = deque([self._look(tuning)] * queued)
        # No timestamps and no common start: where the waveforms stand is arbitrary. The paper's two
        # servers, though, are block-synchronous.
        self._start = {kind: rng.uniform(0, 2**20) for kind in _KINDS}
        self._phase = {kind: rng.uniform(0, 2 * np.pi) for kind in _KINDS}
        self._elapsed = 0

    def read(self, count: int, tuning: Tuning) -> Samples:
        with self._physics.lock:
            self._physics.captures += 1
            self._queue.append(self._look(tuning))
        scene = self._queue.popleft()
        tuning = scene.tuning
        ideal, volts = self._physics.ideal, np.zeros(count, np.complex128)
        jitters = {} if ideal else self._jitters(scene, count)
        for kind in scene.sources:
            arrived = self._arrive(scene, kind, count, jitter=jitters.get(kind, 0.0))
            volts += self._cross(scene, arrived) if kind == "far_end" else arrived
        self._elapsed += count
        gain_db = tuning.gain_db
        if gain_db is None:
            rms = math.sqrt(signals.power(volts).mean()) * amplitude(self._sensitivity_db)
            gain_db = float(np.clip(20 * math.log10(0.2 / max(rms, 1e-9)), -3, 71))
        level = (volts if ideal else front_end.distort(volts, gain_db)) * amplitude(gain_db + self._sensitivity_db)
        figure_db = front_end.BEST_NOISE_FIGURE_DB if ideal else front_end.noise_figure_db(gain_db)
        thermal_mw = (signals.THERMAL_MW_PER_HZ * 10 ** (figure_db / 10) + scene.noise_mw_per_hz) * tuning.rate_hz
        noise = 10 ** (_CONVERTER_NOISE_DBFS / 10) + thermal_mw * 10 ** ((gain_db + self._sensitivity_db) / 10)
        if ideal:
            level = self._obey_paper(scene, level, noise + 1 / (6 * tuning.full_scale**2))
        else:
            level = level + (0.001 + 0.0017j) * level.conj() + (0.0007 - 0.0004j)
        counts = (level + signals.gaussian(self._rng, count, noise)) * tuning.full_scale
        pairs = np.rint(counts.view(np.float64).reshape(-1, 2))
        return np.clip(pairs, -tuning.full_scale, tuning.full_scale - 1).astype(np.int16)

    def _look(self, tuning: Tuning) -> _Scene:
        physics = self._physics
        with physics.lock:
            sources, crossed = {}, None
            for name, (signal, modulation) in physics.received(self._name).items():
                if abs(physics.transmitters[name].carrier_hz - tuning.carrier_hz) < tuning.rate_hz / 2:
                    sources[physics.config.parts[name].kind] = physics.transmitters[name], signal
                    crossed = crossed or modulation
            forward_mw = physics.forward_mw() if physics.ideal else 0.0  # Only the paper's receiver knows of rho P.
            rho_p_dbm = 10 * math.log10(max(forward_mw and forward_mw * physics.rho(), 1e-30))
            return _Scene(tuning, sources, crossed, physics.noise_mw_per_hz(self._name, tuning.carrier_hz), rho_p_dbm)

    def _jitters(self, scene: _Scene, count: int) -> dict[str, NDArray[np.float64]]:
        """By source, its synthesizer's phase less the receiver's. What the radio's two share drops out of its own."""
        config, tuning = self._physics.config, scene.tuning

        def draw(carrier_hz: float) -> NDArray[np.float64]:
            return signals.phase_noise(self._rng, count, tuning.rate_hz, carrier_hz, config.phase_noise_deg)

        jitters = {kind: draw(transmitter.carrier_hz) for kind, (transmitter, _) in scene.sources.items()}
        own, apart = draw(tuning.carrier_hz), math.sqrt(1 - config.phase_noise_shared)
        if "far_end" in jitters:
            jitters["far_end"] += apart * own
            if config.phase_noise_shared:
                jitters["far_end"] += math.sqrt(config.phase_noise_shared) * draw(tuning.carrier_hz)
        if "radio" in jitters:
            jitters["radio"] = apart * (jitters["radio"] + own)
        return jitters

    def _cross(self, scene: _Scene, far: Envelope) -> Envelope:
        """The far end's signal, as the radio's own envelope modulates it in an LNA or a limiter."""
        if not scene.crossed or "radio" not in scene.sources:
            return far
        transmitter = scene.sources["radio"][0]
        step = transmitter.rate_hz / scene.tuning.rate_hz
        direct, mirrored = (
            signals.sample(
                signals.receive_spectrum(wave.spectrum, transmitter.rate_hz, scene.tuning.bandwidth_hz),
                self._start["radio"] + step * self._elapsed,
                len(far),
                step,
            )
            for wave in (scene.crossed.direct, scene.crossed.mirrored)
        )
        return np.asarray(far * (1 + direct) + far.conj() * mirrored)

    def _arrive(
        self, scene: _Scene, kind: str, count: int, lag: float = 0.0, jitter: NDArray[np.float64] | float = 0.0
    ) -> Envelope:
        (transmitter, signal), tuning, ideal = scene.sources[kind], scene.tuning, self._physics.ideal
        passed = signals.receive_spectrum(signal.spectrum, transmitter.rate_hz, None if ideal else tuning.bandwidth_hz)
        clock = 1 + self._physics.config.clock_offset_ppm * 1e-6 * (kind == "far_end")
        step = clock * transmitter.rate_hz / tuning.rate_hz
        start = self._start["radio" if ideal else kind] + lag + step * self._elapsed
        values = signals.sample(passed, start, count, step)
        offset = (transmitter.carrier_hz * clock - tuning.carrier_hz) / tuning.rate_hz
        phase = self._phase[kind] + 2 * np.pi * offset * (self._elapsed + np.arange(count))
        return np.asarray(values * np.exp(1j * (phase + jitter)))

    def _obey_paper(self, scene: _Scene, level: Envelope, noise: float) -> Envelope:
        """Above P_th, add what the paper says no canceller removes; above P_sat, overdrive the converter."""
        config = self._physics.config
        slack_db = 0.01  # Rounding in the DAC must not move rho P = P_th across the step.
        if "radio" in scene.sources and scene.rho_p_dbm > config.p_th_dbm + slack_db:
            # The transmit signal from half a period away: the same covariance, out of any canceller's reach.
            transmitter, signal = scene.sources["radio"]
            spectrum = signals.power(signals.receive_spectrum(signal.spectrum, transmitter.rate_hz, None))
            period = len(spectrum)
            residual = self._arrive(scene, "radio", len(level), period / 2 - len(level))
            # N0 is the noise within the signal's own band.
            distance = np.abs(np.arange(period) - period // 2)
            share = np.cumsum(np.bincount(distance, spectrum)) / spectrum.sum()
            band = max(2 * int(np.searchsorted(share, 0.9999)), 1) / period
            wanted = noise * band * 10 ** ((scene.rho_p_dbm - config.p_th_dbm) / 10)
            level = level + residual * math.sqrt(wanted / signal.mean_mw)
        if scene.rho_p_dbm > config.p_sat_dbm + slack_db:
            level = level * max(1.0, 0.7 / float(np.sqrt(np.mean(np.abs(level) ** 2)) + 1e-12))
        return level
