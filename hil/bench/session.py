"""A bench from first contact to safe again: locks, simulator, drivers, signals and shutdown."""

import contextlib
import functools
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from hil.bench.drivers import Ask, build_driver, require_addresses
from hil.bench.guardian import Guardian
from hil.bench.lock import exclusive
from hil.bench.parts import Parts
from hil.bench.rig import Rig
from hil.bench.shutdown import SignalGuard, make_safe
from hil.bench.simulate import libiio_usable, simulated_driver, start_simulator
from hil.errors import RunError
from hil.settings.campaign import Run
from instruments import InstrumentError
from instruments.sim.bench import SimulatedBench


@dataclass(frozen=True)
class Session:
    rig: Rig
    simulator: SimulatedBench | None
    radio_link: str
    """"libiio", or "in-process" for a simulated radio on a machine without it."""

    @property
    def simulated(self) -> bool:
        """Also when the bench file points at `hil sim`: its instruments say what they are."""
        return self.simulator is not None or any(identity.simulated for identity in self.rig.identities.values())


@contextlib.contextmanager
def open_bench(
    parts: Parts,
    simulate: bool | SimulatedBench,
    limits: Run,
    ask: Ask = input,
    stream: int = 0,
    also: Collection[str] = (),
    note: Path | None = None,
) -> Iterator[Session]:
    """However the block ends, the transmitters go off and the controls to their safe settings.

    A sensor that is wired nowhere is left alone, unless it is in `also`. The guardian writes into `note` if it acts.
    """
    bench, guard = parts.bench, SignalGuard()
    names = [n for n, part in bench.instruments.items() if n in parts.cables.parts or not part.ports or n in also]
    with contextlib.ExitStack() as stack:
        simulator, wire = None, True
        stop_requested: Callable[[], bool] = bool
        if simulate:
            simulator = stack.enter_context(start_simulator(parts, stream)) if simulate is True else simulate
            wire = libiio_usable()
            build = functools.partial(simulated_driver, simulator=simulator, wire=wire, ask=ask)
        else:
            require_addresses(bench, names)
            stop_requested = stack.enter_context(exclusive(map(bench.address, names)))
            build = functools.partial(build_driver, ask=ask)
        drivers, safe = {name: build(bench, name) for name in names}, parts.safe
        # A simulator inside this process dies with it, and leaves nothing to guard.
        guardian = None if simulate else stack.enter_context(Guardian(bench, drivers, safe, note))
        stack.enter_context(guard.installed())
        rig, cause = Rig(parts, drivers, limits, build), ""

        def should_stop() -> bool:
            guard.check()
            return stop_requested()

        rig.stop_requested = should_stop
        if guardian:
            rig.before_rf, rig.interruption = guardian.arm, guardian.interruption
        try:
            try:
                rig.connect()
                rig.examine()
                yield Session(rig, simulator, "libiio" if wire else "in-process")
            finally:
                guard.shielded = True
        except BaseException as error:
            cause = f"{str(error) or 'interrupted'}\n"
            if isinstance(error, InstrumentError):
                raise RunError(str(error)) from error
            raise
        finally:
            if failed := make_safe(bench, drivers, safe):
                lines = "".join(f"\n  {name}: {problem}" for name, problem in failed.items())
                raise RunError(f"{cause}NOT CONFIRMED SAFE; switch the amplifier off, then run `hil off`:{lines}")
