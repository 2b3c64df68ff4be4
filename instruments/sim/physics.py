"""The one physical state behind all simulated instruments, and its record of overloads."""

import threading
import zlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from instruments.errors import SetupError
from instruments.sim.circuit import Circuit, Moved
from instruments.sim.config import SimConfig, Wire
from instruments.sim.drift import EchoWalk
from instruments.sim.exposure import Overload, find_overloads
from instruments.sim.flow import CrossModulation, Emission, Flow, Modulator, Transmitter
from instruments.sim.rectifying import DcSource
from instruments.sim.splitting import most_gain, receiver_gains
from instruments.sim.twins import TWINS
from instruments.sim.twins.adjustable import Adjustable, Attenuator
from instruments.sim.twins.ends import FarEnd, Radio, Rectifier
from instruments.sim.waves import Recent, Signal, Wave

__all__ = ["Overload", "Physics", "Transmitter"]

_BURST = np.ones(16, np.complex128)


class Physics:
    def __init__(self, config: SimConfig) -> None:
        self.config = config
        self.ideal = config.ideal
        self.lock = threading.RLock()
        self.overloads: list[Overload] = []
        self.captures = 0
        self._moved = Moved()
        self._walk = EchoWalk(config.echo_drift, np.random.default_rng([config.seed, zlib.crc32(b"echo drift")]))
        self._errors: dict[str, float] = {}
        wired = {name: part for name, part in config.parts.items() if part.ports}
        for name, part in wired.items():
            if part.kind not in TWINS:
                raise SetupError(f'{name}: the kind "{part.kind}" has no simulator')
        self.twins = {name: TWINS[part.kind](name, part, config, self.error) for name, part in wired.items()}
        self.controls = {name: twin for name, twin in self.twins.items() if isinstance(twin, Adjustable)}
        self.settings = {name: twin.at_power_up for name, twin in self.controls.items()}
        self.radio, self.receiver = config.one("radio"), config.one("receiver")
        radios = [(name, twin) for name, twin in self.twins.items() if isinstance(twin, Radio)]
        self._radios = dict(sorted(radios, key=lambda radio: isinstance(radio[1], FarEnd)))
        self.transmitters = dict.fromkeys(self._radios, Transmitter())
        self._rectifier = next((twin for twin in self.twins.values() if isinstance(twin, Rectifier)), None)
        self._load_ohm = self._rectifier.stated_ohm if self._rectifier else None
        # A run mutes and unmutes at every point, and comes back to the same gains.
        self._modulators: Recent[Modulator] = Recent(6)
        self._emissions: Recent[Emission] = Recent(6)
        self._shaped: Recent[Wave] = Recent(10)
        self._flows: Recent[Flow] = Recent(4)
        self._most_gains: Recent[float] = Recent(64)
        self._rectified: Recent[DcSource] = Recent(1)
        self._circuit = Circuit(config, self.twins, config.wires, {})

    def rng(self, name: str) -> np.random.Generator:
        """Noise of its own for each instrument, so that the order of their exchanges does not matter."""
        return np.random.default_rng([self.config.seed, zlib.crc32(name.encode()), 1 + self.config.stream])

    def error(self, name: str, bound: float) -> float:
        """This bench's fixed error of that name: uniform within its stated bound."""
        if name not in self._errors:
            draw = np.random.default_rng([self.config.seed, zlib.crc32(name.encode())]).uniform(-1, 1)
            self._errors[name] = float(draw) * self.config.part_errors
        return bound * self._errors[name]

    # Changes of state

    def set_transmitter(self, name: str, transmitter: Transmitter) -> None:
        with self.lock:
            self.transmitters[name] = transmitter
            self._expose()

    def burst(self, name: str) -> None:
        """A calibration tone at full power, whatever the gain. It is too short to heat anything."""
        with self.lock:
            before = self.transmitters[name]
            self.transmitters[name] = replace(before, samples=_BURST, gain_db=0.0)
            self._expose(kinds=("peak",))
            self.transmitters[name] = before
            self._settle()

    def set_control(self, name: str, setting: float) -> None:
        with self.lock:
            self.settings[name] = self.controls[name].glitch(self.settings[name], setting)
            self._expose(kinds=("peak",))
            self.settings[name] = setting
            self._expose()

    def set_load(self, ohm: float) -> None:
        """The resistance across the rectifier, on which its reflection depends."""
        with self.lock:
            self._load_ohm = ohm
            self._expose()

    def rewire(self, wires: tuple[Wire, ...], pads_db: Mapping[str, float] | None = None) -> None:
        """Move the cables. Ports that are left out are matched; `pads_db` puts one more pad before a part."""
        with self.lock:
            self._circuit = Circuit(self.config, self.twins, tuple(wires), pads_db or {})
            self._expose()

    # The true values

    @property
    def carrier_hz(self) -> float:
        """The radio's, or the far end's on a bench without a radio."""
        return next(iter(self.transmitters.values()), Transmitter()).carrier_hz

    def attenuation_db(self, name: str, setting_db: float | None = None) -> float:
        """What an attenuator adds to its insertion loss."""
        attenuator = self.controls[name]
        assert isinstance(attenuator, Attenuator)
        return attenuator.attenuation_db(self.carrier_hz, self.settings[name] if setting_db is None else setting_db)

    def forward_mw(self) -> float:
        """The paper's P: the radio's mean power into the `power_at` part."""
        with self.lock:
            own = self._live().get(self.radio or "")
            ports = self._circuit.inputs.get(self.config.power_at, [])
            return max((own.arriving(port).mean_mw for port in ports), default=0.0) if own else 0.0

    def power_mw(self, part: str) -> float:
        """The largest mean power arriving at any one input of a part."""
        with self.lock:
            flows, ports = self._live().values(), self._circuit.inputs.get(part, [])
            return max((sum((flow.arriving(port).mean_mw for flow in flows), 0.0) for port in ports), default=0.0)

    def rho(self) -> float:
        """The receiver's gain over the most that the `split` controls can give it. It is 1 where they have no say."""
        with self.lock:
            if not (self.receiver and self.config.split):
                return 1.0
            controls = [self.controls[name] for name in self.config.split]
            others = tuple(item for item in self.settings.items() if item[0] not in self.config.split)
            for end, gain in enumerate(receiver_gains(self._circuit, self.receiver, self.carrier_hz)):
                key = (self._circuit, self.carrier_hz, others, end)
                if most := self._most_gains.get(key, partial(most_gain, gain, self.settings, controls)):
                    return min(gain(self.settings) / most, 1.0)
            return 1.0

    def arriving(self, part: str) -> dict[str, Signal]:
        """By transmitter, each signal that reaches a part's port 1."""
        with self.lock:
            port = self._circuit.index[part, 1]
            return {name: signal for name, flow in self._live().items() if (signal := flow.arriving(port))}

    def received(self, part: str) -> dict[str, tuple[Signal, CrossModulation | None]]:
        """As `arriving`, for a capture, which hears the echo drift even without a change of state."""
        with self.lock:
            port = self._circuit.index[part, 1]
            flows = self._live(replace(self._moved, echo_gain=self._walk.gain(self.captures)))
            return {
                name: (signal, flow.cross_modulation(port))
                for name, flow in flows.items()
                if (signal := flow.arriving(port))
            }

    def noise_mw_per_hz(self, part: str, carrier_hz: float) -> float:
        """What the amplifiers add to the thermal noise at a part's port 1."""
        with self.lock:
            if all(twin.part.keys.get("noise_figure_db") is None for twin in self.twins.values()):
                return 0.0
            solution = self._circuit.solve(carrier_hz, self.settings, moved=self._moved)
            gains = np.abs(solution.small_signal[self._circuit.index[part, 1], solution.ends :]) ** 2
            return float(gains @ [placed.stage.noise_mw_per_hz for placed in solution.stages])

    def dc_source(self) -> DcSource:
        """The rectifier's output, as it is driven now."""
        with self.lock:
            rectifier = self._rectifier
            if not rectifier or not (mean_mw := self.power_mw(rectifier.name)):
                return DcSource.linear(0.0, 1.0)
            strongest = max(self.arriving(rectifier.name).values(), key=lambda signal: signal.mean_mw)
            return self._rectified.get((strongest, mean_mw), partial(rectifier.source, strongest, mean_mw))

    def rectifier_source(self) -> tuple[float, float]:
        """Open-circuit volts and ohms of the resistive source that has the rectifier's best load and power."""
        volts, ohm = self.dc_source().best
        return 2 * volts, ohm

    def _emission(self, name: str) -> Emission | None:
        now = self.transmitters[name]
        if now.samples is None:
            return None
        modulator = self._modulators.get(id(now.samples), partial(Modulator, now.samples, self.ideal))
        emit = partial(Emission, modulator, now.gain_db, self._radios[name].full_scale)
        return self._emissions.get((name, modulator, now.gain_db), emit)

    def _reflection(self, moved: Moved) -> float:
        """The rectifier's, at the level that small-signal gains would bring it if it were matched."""
        if self.ideal or not self._rectifier or not self._load_ohm:
            return 0.0
        port, level_mw = self._circuit.index[self._rectifier.name, 1], 0.0
        for name, now in self.transmitters.items():
            if emission := self._emission(name):
                gains = self._circuit.solve(now.carrier_hz, self.settings, moved=moved).small_signal
                level_mw += float(abs(gains[port, self._circuit.ends.index(name)]) * emission.bound[0]) ** 2
        return self._rectifier.reflection(level_mw, self._load_ohm) if level_mw else 0.0

    def _live(self, moved: Moved | None = None) -> dict[str, Flow]:
        """The flow of each transmitter that is on."""
        flows: dict[str, Flow] = {}
        for name, now in self.transmitters.items():
            if emission := self._emission(name):
                solution = self._circuit.solve(now.carrier_hz, self.settings, now.rate_hz, moved or self._moved)
                blocker = next(iter(flows.values()), None)
                follow = partial(Flow, solution, self._circuit.ends.index(name), emission, self._shaped, blocker)
                flows[name] = self._flows.get((solution, emission, blocker), follow)
        return flows

    def _settle(self) -> None:
        # Drift catches up at changes of state only, or a reading would depend on whether it beat the capture.
        moved = Moved(self.config.drift_db * self.captures / 100, self._walk.gain(self.captures))
        self._moved = replace(moved, rectifier_reflection=self._reflection(moved))

    def _expose(self, kinds: tuple[str, ...] = ("mean", "peak")) -> None:
        self._settle()
        self.overloads += find_overloads(self._circuit, list(self._live().values()), kinds)
