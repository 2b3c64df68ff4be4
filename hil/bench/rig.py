"""The live bench: applies the interlock's actions, takes readings, and recovers from faults."""

import contextlib
import time
from collections.abc import Callable, Collection, Hashable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from hil.bench.budget import require_safe, worst_loads
from hil.bench.chain import Chain
from hil.bench.drivers import Drivers
from hil.bench.interlock import SETTING, Action, Known, State, forget, note, order
from hil.bench.parts import Parts
from hil.bench.setting import read_control, set_control
from hil.errors import RunError
from hil.settings.bench import Bench
from hil.settings.campaign import Run
from hil.units import Counts
from instruments import DcReading, Identity, LinkError, SettingsLost

T = TypeVar("T")
Log = Callable[..., None]
Look = Callable[[Counts], object]
_NO_SAMPLES = np.zeros((0, 2), np.int16)
_FIRST_TRIES = 12
_SIGHTINGS = 3
"""An identity is believed once it has come this often. A reply can be cut in the same place twice."""
_UNCHANGED = 6
"""An operation that fails in the same words this often in a row has no passing fault."""


class Retake(Exception):
    """The readings of a point cannot be trusted."""


@dataclass(frozen=True, eq=False)
class Readings:
    iq: Counts
    sensors_w: dict[str, float]
    dc: DcReading | None
    read_back: Known


class Rig:
    def __init__(self, parts: Parts, drivers: Drivers, limits: Run, build: Callable[[Bench, str], Any]) -> None:
        """`build` makes a meter's driver anew, when an axis changes its options."""
        self.parts, self.drivers, self.limits, self._build = parts, drivers, limits, build
        self._options = {name: section.options for name, section in parts.bench.instruments.items()}
        self.log: Log = lambda *event, **details: None
        self.stop_requested: Callable[[], bool] = lambda: False
        self.before_rf: Callable[[], None] = lambda: None
        self.interruption: Callable[[], str] = str
        """Says what happened if the run has been suspended since it was last asked."""
        self.identities: dict[str, Identity] = {}
        self.faults = 0
        """Since `take` last began."""
        self._known: Known = {}
        self._read_back: Known = {}
        self._broken: set[str] = set()
        self._failures: dict[tuple[str, Hashable], list[str]] = {}

    def connect(self) -> None:
        """Identify every instrument, and change nothing."""
        for name, driver in self.drivers.items():
            seen: list[Identity] = []
            began = time.monotonic()
            for attempt in range(_FIRST_TRIES + 1):
                try:
                    identity = driver.connect()
                except LinkError as error:
                    driver.close()
                    if attempt == _FIRST_TRIES or time.monotonic() - began > 15:
                        raise RunError(f"{name} does not answer ({error}); `hil doctor` can help") from error
                    continue
                seen.append(identity)
                if seen.count(identity) == _SIGHTINGS:
                    self.identities[name] = identity
                    break
            else:
                raise RunError(f"{name} gives no steady identity; `hil doctor` can help")

    def examine(self) -> None:
        """Refuse now what would make the run fail later."""
        for name in self._having("examine"):
            self.call(name, lambda driver: driver.examine())

    def zero_sensors(self) -> None:
        """With the transmitters off."""
        for name in self.parts.radios:
            forget(self._known, name)
            self.call(name, lambda radio: radio.stop())
            note(self.parts, self._known, Action(name, "stopped", True))
        for name in self.parts.sensors:
            self.faults = 0
            self.call(name, lambda sensor: sensor.zero())

    def log_settings(self, event: str) -> None:
        """Of every instrument, the settings that bear on a reading."""
        for name in self._having("snapshot"):
            self.faults = 0
            self.log(event, instrument=name, settings=self.call(name, lambda driver: driver.snapshot()))

    def take(self, state: State, samples: int, meters: bool | Collection[str] = True, look: Look = id) -> Readings:
        """Go to a state, and return readings that were all taken while the bench held it.

        `meters` is all that are wired, none, or some by name. `look` is given each capture while the meters
        still integrate; the last one that it gets is the one returned.
        """
        meters = self.parts.meters * meters if isinstance(meters, bool) else meters
        require_safe(self.parts, worst_loads(self.parts, [(state.situation(), "at the next point")]))
        self.faults = 0
        self._failures.clear()
        self.before_rf()
        while True:
            try:
                self._reach(state)
                self._adjust(state.chain, meters)
                return self._read(state, samples, meters, look)
            except Retake:
                continue

    def call(self, name: str, operation: Callable[[Any], T]) -> T:
        """Run an operation on an instrument's driver until it succeeds."""
        while True:
            with contextlib.suppress(Retake):
                return self._once(name, operation, operation)

    def _having(self, method: str) -> list[str]:
        return [name for name, driver in self.drivers.items() if hasattr(driver, method)]

    def _reach(self, state: State) -> None:
        for name in self.parts.radios:
            if name in self._broken:
                self._mend(name)
        actions = order(self.parts, self._known, state)
        for action in actions:
            self._known.pop(action[:2], None)
            self._read_back[action[:2]] = self._once(action.instrument, _operation(action), action.setting)
            note(self.parts, self._known, action)
        if actions:
            time.sleep(self.limits.settle_s)

    def _adjust(self, chain: Chain, meters: Collection[str]) -> None:
        """The meters' own settings, which do not bear on safety."""
        for name in meters:
            if (options := getattr(chain.bench, name).options) != self._options[name]:
                self.drivers[name], self._options[name] = self._build(chain.bench, name), options
                self._once(name, lambda meter: meter.connect(), "connect")
            if getattr(self.drivers[name], "settable_load", False):
                self.drivers[name].set_load_ohm(chain.load_ohm)

    def _read(self, state: State, samples: int, meters: Collection[str], look: Look) -> Readings:
        parts = self.parts
        operations: dict[str, Callable[[Any], Any]] = {
            name: (lambda meter: meter.read())
            if name == parts.dc_meter
            else (lambda s: s.read_power_w(state.carrier_hz))
            for name in meters
        }
        # The meters integrate while the radio captures.
        with ThreadPoolExecutor(len(operations) or 1) as pool:
            futures: dict[str, Future[Any]] = {
                name: pool.submit(operation, self.drivers[name])
                for name, operation in operations.items()
                if name not in self._broken
            }
            try:
                iq = self._once(parts.radio, lambda r: r.receive(samples), "receive") if samples else _NO_SAMPLES
                look(iq)
            finally:
                wait(futures.values())
        values = {}
        for name, operation in operations.items():
            try:
                if name in futures:
                    values[name] = futures[name].result()
            except LinkError as error:
                self._fault(name, error, operation)
            if name not in values:
                values[name] = self.call(name, operation)
        # An instrument that restarted in the meantime may have given no other sign of it.
        for name in parts.radios:
            self._once(name, lambda radio: radio.verify(), "verify")
        for name, setting in state.settings.items():
            read = self._read_back[name, SETTING] = self.call(name, read_control)
            if abs(read - setting) > 1e-6:
                unit = f" {parts.controls[name].setting_unit}".rstrip()
                self._fault(name, SettingsLost(f"reads {read:g}{unit}, not {setting:g}{unit}"), "read back")
                raise Retake
            self._failures.pop((name, "read back"), None)
        self._notice_interruption()
        if order(self.parts, self._known, state):  # Recovery has changed the bench under these readings.
            raise Retake
        dc = values.pop(parts.dc_meter or "", None)
        return Readings(iq, values, dc, dict(self._read_back))

    def _once(self, name: str, operation: Callable[[Any], T], what: Hashable) -> T:
        """`what` tells this operation from the instrument's others."""
        self._obey_stop()
        self._notice_interruption()
        if name in self._broken:
            self._mend(name)
        try:
            result = operation(self.drivers[name])
        except LinkError as error:
            self._fault(name, error, what)
            raise Retake from None
        self._failures.pop((name, what), None)
        return result

    def _notice_interruption(self) -> None:
        """The guardian may have changed any setting in the meantime."""
        if text := self.interruption():
            self.log("fault", f"{text.rstrip('.')}; retaken", instrument="run")
            self.faults += 1
            self._known.clear()
            self._broken |= set(self.drivers)
            for driver in self.drivers.values():
                driver.close()
            raise Retake

    def _obey_stop(self) -> None:
        if self.stop_requested():
            raise RunError(
                "Stopped by `hil off` or the guardian. Finished points are kept, and --resume takes the rest"
            )

    def _fault(self, name: str, error: LinkError, what: Hashable) -> None:
        self.faults += 1
        self.log("fault", str(error), instrument=name)
        self._broken.add(name)
        self.drivers[name].close()
        if isinstance(error, SettingsLost):
            forget(self._known, name)
        self._known.pop((name, "waveform"), None)  # A radio's buffer ends with its link.
        if self.faults > self.limits.retries:
            raise RunError(f"{name}: {error}; gave up after {self.faults} faults at one point") from error
        failures = self._failures.setdefault((name, what), [])
        failures.append(str(error))
        if failures[-_UNCHANGED:] == [str(error)] * _UNCHANGED:
            raise RunError(
                f"{name}: {error}. That came back unchanged {_UNCHANGED} times, so trying again will not help; "
                "`hil doctor` may"
            ) from error

    def _mend(self, name: str) -> None:
        """Reconnect, check that it is the same instrument, and find out whether a radio has restarted."""
        driver, began, strangers = self.drivers[name], time.monotonic(), list[Identity]()
        for attempt in range(10**6):
            self._obey_stop()
            try:
                identity = driver.connect()
                if identity != self.identities[name]:
                    strangers.append(identity)
                    if strangers.count(identity) == _SIGHTINGS:
                        raise RunError(f"{name} is now {identity}, but the run began with {self.identities[name]}")
                    raise LinkError(f"unexpected identity {identity}")
                if name in self.parts.radios:
                    try:
                        driver.verify()
                    except SettingsLost:
                        forget(self._known, name)
                self._broken.discard(name)
                self.log("reconnected", instrument=name)
                return
            except LinkError as error:
                driver.close()
                if attempt >= _FIRST_TRIES and time.monotonic() - began > self.limits.reconnect_s:
                    raise RunError(f"{name} does not come back ({error}); `hil doctor` can help") from error
                if attempt == 4:
                    self._mute_for_the_wait()
                time.sleep(min(0.001 * 2 ** min(attempt, 12), self.limits.reconnect_s / 30))

    def _mute_for_the_wait(self) -> None:
        """No RF while an instrument is away."""
        for name in self.parts.radios:
            if self._known.get((name, "tx_enabled")) and name not in self._broken:
                forget(self._known, name)
                self._once(name, lambda radio: radio.stop(), "stopped")


def _operation(action: Action) -> Callable[[Any], Any]:
    if action.setting == "stopped":
        return lambda radio: radio.stop()
    if action.setting == "waveform":
        return lambda radio: radio.transmit(action.value.samples)
    if action.setting == SETTING:
        return lambda control: set_control(control, action.value)
    return lambda driver: getattr(driver, f"set_{action.setting}")(action.value)
