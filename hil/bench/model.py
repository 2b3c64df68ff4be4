"""A bench file with the files that it names, as circuits."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from hil.bench.drivers import build_driver
from hil.bench.setting import steps_of
from hil.errors import InputError, KeyProblem
from hil.files import read_bytes
from hil.formats.control_table import read_control_table
from hil.formats.rectifier import RectifierTable, read_rectifier_table
from hil.formats.tables import MAX_FILE_BYTES, ControlTable, Response
from hil.formats.touchstone import read_touchstone
from hil.network import belief
from hil.network.bound import Bound
from hil.network.circuit import Circuit
from hil.network.control import Control, Table
from hil.network.element import ANY, Element, Setting
from hil.network.part import Part, Stated
from hil.network.wiring import Wire
from hil.settings.bench import Bench
from hil.units import Reals, from_db

MAX_SETTINGS = 2**16
"""Of one control."""
_USUAL_HZ = 1.8e9
_UNSATURATED = 1e-12
"""A share of a burst at which no limiter hides which setting gives the receiver the least."""
_CANDIDATES = 33
_VERSION_1_ROUGH_DB = 2.0
"""In a bench file of version 1, a number beside a Touchstone file had no effect, so it may be only roughly right."""


@dataclass(frozen=True)
class Hookup:
    """Where the cables are. Only a calibration moves them, and it ends every port that it opens with a load."""

    wires: tuple[Wire, ...] | None = None
    """None is the bench file's wiring."""
    pads_db: tuple[tuple[str, float], ...] = ()
    """Further pads, each before the part that is named."""


@dataclass(frozen=True, eq=False)
class Wired:
    circuit: Circuit
    bound: Bound

    @cached_property
    def limits_mw(self) -> dict[str, Reals]:
        """Of the mean and of the peak, by part."""
        parts = [element.part for element in self.circuit.elements.values()]
        limits = {"mean": [p.mean_limit_dbm for p in parts], "peak": [p.peak_limit_dbm for p in parts]}
        return {kind: np.array([np.inf if x is None else from_db(x) for x in xs]) for kind, xs in limits.items()}


class Model:
    def __init__(self, bench: Bench) -> None:
        self.bench, self.cables = bench, bench.cables
        self.files: dict[str, str] = {}
        """SHA-256 of each named file, by its key."""
        self.rf_parts: dict[str, Part] = {**self.cables.parts, **{n: p for n, p in bench.parts.items() if p.ports}}
        self.controls = {name: part for name, part in self.rf_parts.items() if isinstance(part, Control)}
        self.steps = {name: self._settings(name) for name in self.controls}
        self._measured = {
            name: self._response(name, part)
            for name, part in self.rf_parts.items()
            if isinstance(part, Stated) and part.touchstone
        }
        self.responses = {name: response.with_ports(order) for name, (response, order) in self._measured.items()}
        """With the part's own ports."""
        self.tables = {name: self._table(name, part) for name, part in self.controls.items() if part.table}
        self.rectifier_table = self._rectifier_table()
        self._wired: dict[tuple[float | None, Hookup], Wired] = {}
        self._safe: dict[Hookup, dict[str, float]] = {}
        self._elements: dict[float | None, dict[str, Element]] = {}

    def wired(self, carrier_hz: float | None, hookup: Hookup = Hookup()) -> Wired:
        """Without a carrier, each part is taken as near to a usual one as its data go."""
        if (carrier_hz, hookup) not in self._wired:
            if carrier_hz not in self._elements:
                self._elements[carrier_hz] = {name: self._element(name, carrier_hz) for name in self.rf_parts}
            wires = self.cables.wires if hookup.wires is None else hookup.wires
            circuit = Circuit(self._elements[carrier_hz], wires, dict(hookup.pads_db))
            wired = Wired(circuit, Bound(circuit))
            if carrier_hz and (loop := wired.bound.oscillation()):
                raise self.bench.error(
                    "wiring",
                    f"the {loop[0]} is in a loop whose gain can reach {loop[1]:+.1f} dB at {carrier_hz / 1e6:g} MHz, "
                    f"so it could oscillate; put an isolator or a pad of over {int(loop[1]) + 1} dB into the loop",
                    self.cables.entries[loop[0]],
                )
            self._wired[carrier_hz, hookup] = wired
        return self._wired[carrier_hz, hookup]

    @property
    def safe(self) -> dict[str, float]:
        """The setting in which each control is left."""
        return self.safe_in(Hookup())

    def safe_in(self, hookup: Hookup) -> dict[str, float]:
        """The setting in which each control meets a radio's calibration bursts.

        An attenuator closes. A switch or a splitter can only send the power elsewhere, so it takes the setting
        that gives the receiver the least, among those at which a burst harms no part. A phase shifter has none.
        """
        if hookup in self._safe:
            return self._safe[hookup]
        safe = {name: float(self.steps[name][-1]) for name, part in self.controls.items() if part.closes}
        steering = [name for name, part in self.controls.items() if part.scales and not part.closes]
        for name in steering * min(2, len(steering)):
            steps = self.steps[name]
            tried = steps[np.unique(np.linspace(0, len(steps) - 1, _CANDIDATES).round().astype(int))]
            safe[name] = min(tried.tolist(), key=lambda value: self._harm(hookup, {**safe, name: value}))
        return self._safe.setdefault(hookup, safe)

    def named(self, key: str, name: str) -> Path:
        path = self.bench.path.parent / name.replace("\\", "/")
        if not path.is_file():
            raise self.bench.error(key, f"{path} does not exist; paths start from the bench file's folder")
        self.files[key] = hashlib.sha256(read_bytes(path, MAX_FILE_BYTES)).hexdigest()
        return path

    def in_order(self, settings: Iterable[tuple[str, Setting]]) -> tuple[tuple[str, Setting], ...]:
        """A setting for every control. One that is not given may be anything."""
        given = dict(settings)
        return tuple((name, given.get(name, ANY)) for name in self.controls)

    def _harm(self, hookup: Hookup, settings: dict[str, float]) -> tuple[float, ...]:
        wired = self.wired(None, hookup)
        names = wired.circuit.names
        # Twice the power stands for the burst's tolerances, which a limiter takes away again.
        bursts_mw = np.array([[2 * from_db(getattr(self.bench, n).max_output_dbm)] for n in wired.circuit.sources])
        both_mw = bursts_mw * [1, _UNSATURATED]
        peaks_mw, weak_mw = wired.bound.exposure(self.in_order(settings.items()), both_mw, peak=True).mw.T
        excess = peaks_mw / wired.limits_mw["peak"]
        receiver = self.bench.one("receiver")
        at_receiver_mw = weak_mw[names.index(receiver)] if receiver else 0.0
        return tuple(float(f"{x:.4g}") for x in (np.maximum(excess - 1, 0).sum(), at_receiver_mw, excess.sum()))

    def _settings(self, name: str) -> Reals:
        steps = steps_of(build_driver(self.bench, name))
        if not steps.step or (steps.high - steps.low) / steps.step >= MAX_SETTINGS:
            raise self.bench.error(name, f"has more than {MAX_SETTINGS:,} settings; give it a larger step")
        return steps.values()

    def _response(self, name: str, part: Stated) -> tuple[Response, belief.Order]:
        """With the file's own ports, and which of them are the part's."""
        response = read_touchstone(self.named(f"{name}.touchstone", part.touchstone))
        ports = self.cables.ports(name) if name in self.cables.parts else part.ports
        if response.ports < ports:
            raise InputError(f"{response.path}: has {response.ports} port(s), and the {name} needs S{ports}1")
        if response.ports > ports and part.ports < 0:
            fix = f'cable it, or end it with "{name}.{ports + 1} -> load"'
            raise self.bench.error("wiring", f"port {name}.{ports + 1} is left open; {fix}", self.cables.entries[name])
        order = part.touchstone_ports or tuple(range(1, ports + 1))
        if not len(order) == len(set(order)) == ports or max(order) > response.ports:
            raise self.bench.error(
                f"{name}.touchstone_ports",
                f"is {list(order)}; for each of the {name}'s {ports} port(s), name a different one of the "
                f"{response.ports} in {response.path}",
            )
        return response.both_ways() if belief.reciprocal(part) else response, order

    def _check_response(self, name: str, part: Stated, carrier_hz: float) -> None:
        response, order = self._measured[name]
        rough_db = _VERSION_1_ROUGH_DB if self.bench.version == 1 else 0.0
        try:
            belief.check(part, response.at(carrier_hz), order, carrier_hz, rough_db)
        except KeyProblem as problem:
            raise self.bench.error(f"{name}.{problem.key}", f"{response.path}: {problem.text}") from None

    def _table(self, name: str, part: Control) -> ControlTable:
        table, steps = read_control_table(self.named(f"{name}.table", part.table), part.closes), self.steps[name]
        try:
            table = replace(table, values=part.true_values(table.values))
        except ValueError as error:
            raise InputError(f"{table.path}: {error}") from None
        if not part.closes and not table.settings[0] <= steps[0] <= steps[-1] <= table.settings[-1]:
            raise self.bench.error(
                f"{name}.table",
                f"covers the settings {table.settings[0]:g} to {table.settings[-1]:g}, and the {name} takes "
                f"{steps[0]:g} to {steps[-1]:g}; complete the table, or narrow options.min and options.max",
            )
        return table

    def _rectifier_table(self) -> RectifierTable | None:
        if (name := self.bench.one("rectifier")) and (file := getattr(self.bench, name).table):
            return read_rectifier_table(self.named(f"{name}.table", file))
        return None

    def _element(self, name: str, carrier_hz: float | None) -> Element:
        part, response, table = self.rf_parts[name], self.responses.get(name), self.tables.get(name)
        if carrier_hz and response and isinstance(part, Stated):
            self._check_response(name, part, carrier_hz)
        measured = response.at(carrier_hz or response.nearest_hz(_USUAL_HZ)) if response else None
        true = Table(table.settings, table.at(carrier_hz or table.nearest_hz(_USUAL_HZ))) if table else None
        ports = self.cables.ports(name) if name in self.cables.parts else part.ports
        try:
            return Element(part, ports, carrier_hz or _USUAL_HZ, measured, self.steps.get(name), true)
        except ValueError as error:
            raise self.bench.error(f"{name}.touchstone", str(error)) from None
