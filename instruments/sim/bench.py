"""Starts and stops all the simulated instruments of one bench."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from instruments.errors import SetupError
from instruments.sim.config import SimConfig
from instruments.sim.controls import attenuators
from instruments.sim.controls.settable import GenericControl, Operator
from instruments.sim.meters import dmm, keithley, power
from instruments.sim.meters.generic import GenericMeter
from instruments.sim.physics import Physics
from instruments.sim.radios import ad936x, adrv900x
from instruments.sim.radios.board import Board
from instruments.sim.transports.iiod import Iiod
from instruments.sim.transports.line import LineInstrument
from instruments.sim.transports.server import Delays

_BOARDS: dict[str, Callable[[Physics, str], Board]] = dict.fromkeys(ad936x.BOARDS, ad936x.Ad936xBoard)
_BOARDS |= {"adrv9002": adrv900x.Adrv9002Board, "adrv9009": adrv900x.Adrv9009Board}
_INSTRUMENTS: dict[str, Callable[[Physics, list[str], Delays], LineInstrument]] = {
    "rcdat": attenuators.Rcdat,
    "rc4dat": attenuators.Rc4dat,
    "weinschel-8320": attenuators.Weinschel8320,
    "j7211": attenuators.J7211,
    "u2000": power.PowerSensor,
    "e4418b": power.PowerMeter,
    "n1913a": power.N1913a,
    "nrp": power.Nrp,
    "keithley-2400": keithley.Keithley2400,
    "keithley-2450": keithley.Keithley2450,
    "34461a": dmm.Multimeter,
    "34465a": dmm.Multimeter,
}


class SimulatedBench:
    def __init__(self, config: SimConfig) -> None:
        self.physics = Physics(config)
        self.delays = Delays(config.delays)
        self.radios: dict[str, Iiod] = {}
        self.instruments: dict[str, LineInstrument] = {}
        self.operators: dict[str, Operator] = {}
        boxes: dict[str, list[str]] = {}
        for name, device in config.devices.items():
            boxes.setdefault(device.box or name, []).append(name)
        try:
            # Controls before radios, as on a bench that is switched on with care.
            for names in sorted(boxes.values(), key=lambda names: names[0] in self.physics.transmitters):
                self._serve(names)
        except BaseException:
            self.close()
            raise

    @property
    def addresses(self) -> dict[str, str]:
        return {name: served.address for name, served in self._served().items()}

    def close(self) -> None:
        with ThreadPoolExecutor(8) as pool:
            for server in {served.server for served in self._served().values()}:
                pool.submit(server.stop)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _served(self) -> dict[str, Iiod | LineInstrument]:
        return {**self.radios, **self.instruments}

    def _serve(self, names: list[str]) -> None:
        name = names[0]
        device = self.physics.config.devices[name]
        try:
            if device.driver in _BOARDS:
                self.radios[name] = Iiod(_BOARDS[device.driver](self.physics, name), self.delays, device.port)
            elif device.driver == "manual":
                self.operators |= {name: Operator(self.physics, name) for name in names}
            elif device.driver in (*_INSTRUMENTS, "scpi"):
                generic = GenericControl if name in self.physics.controls else GenericMeter
                box = _INSTRUMENTS.get(device.driver, generic)(self.physics, names, self.delays)
                self.instruments.update(dict.fromkeys(names, box))
            else:
                raise SetupError(
                    f'{name}: driver "{device.driver}" has no simulator; --set {name}.driver to one that has'
                )
        except OSError as error:
            raise SetupError(
                f"{name}: cannot listen on 127.0.0.1:{device.port} ({error}); choose another port"
            ) from error
