"""Starts and stops all the simulated instruments of one bench."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from instruments.errors import SetupError
from instruments.sim.config import SimConfig
from instruments.sim.controls import attenuators
from instruments.sim.controls.settable import GenericControl, Operator
from instruments.sim.foreign import ForeignInstrument
from instruments.sim.meters import b2900, dmm, keithley, power
from instruments.sim.meters.generic import GenericMeter
from instruments.sim.physics import Physics
from instruments.sim.radios import ad936x, adrv900x
from instruments.sim.radios.board import Board
from instruments.sim.transports.hislip import HislipServer
from instruments.sim.transports.iiod import Iiod
from instruments.sim.transports.lan import HttpServer, SocketServer
from instruments.sim.transports.line import LineInstrument
from instruments.sim.transports.prologix import Adapter
from instruments.sim.transports.serial_line import SerialServer
from instruments.sim.transports.server import Delays
from instruments.sim.transports.vxi11 import Vxi11Server

_BOARDS: dict[str, Callable[[Physics, str], Board]] = dict.fromkeys(ad936x.BOARDS, ad936x.Ad936xBoard)
_BOARDS |= {"adrv9002": adrv900x.Adrv9002Board, "adrv9009": adrv900x.Adrv9009Board}
_INSTRUMENTS: dict[str, Callable[[Physics, list[str], Delays], LineInstrument]] = {
    "rcdat": attenuators.Rcdat,
    "rc4dat": attenuators.Rc4dat,
    "rc8dat": attenuators.Rc8dat,
    "ztdat": attenuators.Ztdat,
    "weinschel-8320": attenuators.Weinschel8320,
    "j7211": attenuators.J7211,
    "u2000": power.PowerSensor,
    "u8481a": power.U8481a,
    "l2051xa": power.L2051xa,
    "e4418b": power.PowerMeter,
    "n1913a": power.N1913a,
    "nrp": power.Nrp,
    "keithley-2400": keithley.Keithley2400,
    "keithley-2450": keithley.Keithley2450,
    "keithley-2600": keithley.Keithley2600,
    "b2900": b2900.B2900,
    "34401a": dmm.Hp34401a,
    "34461a": dmm.Multimeter,
    "34465a": dmm.Multimeter34465a,
}
_SERVERS: dict[str, Callable[[LineInstrument, int], SocketServer | Vxi11Server | HislipServer | SerialServer]] = {
    "socket": SocketServer,
    "http": SocketServer,  # For the instruments that have no web interface.
    "vxi11": Vxi11Server,
    "hislip": HislipServer,
    "serial": SerialServer,
}


class SimulatedBench:
    def __init__(self, config: SimConfig) -> None:
        self.physics = Physics(config)
        self.delays = Delays(config.delays)
        self.radios: dict[str, Iiod] = {}
        self.instruments: dict[str, LineInstrument] = {}
        self.operators: dict[str, Operator] = {}
        self._adapters: dict[str, Adapter] = {}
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
            if device.simulate:
                self._attach(ForeignInstrument(self.physics, names, self.delays))
            elif device.driver in _BOARDS:
                self.radios[name] = Iiod(_BOARDS[device.driver](self.physics, name), self.delays, device.port)
            elif device.driver == "manual":
                self.operators |= {name: Operator(self.physics, name) for name in names}
            elif device.driver in (*_INSTRUMENTS, "scpi"):
                generic = GenericControl if name in self.physics.controls else GenericMeter
                self._attach(_INSTRUMENTS.get(device.driver, generic)(self.physics, names, self.delays))
            else:
                raise SetupError(
                    f'{name}: driver "{device.driver}" has no simulator; --set {name}.driver to one that has'
                )
        except OSError as error:
            raise SetupError(
                f"{name}: cannot listen on 127.0.0.1:{device.port} ({error}); choose another port"
            ) from error

    def _attach(self, box: LineInstrument) -> None:
        device, transport = box.device, self.physics.config.transport
        if "gpib_address" in device.options:
            if device.adapter not in self._adapters:
                usb = "ASRL" in device.adapter and sys.platform != "win32"  # Windows has no pseudo-terminal.
                self._adapters[device.adapter] = Adapter(usb, device.port)
            adapter = self._adapters[device.adapter]
            adapter.attach(box, device.options["gpib_address"])
            box.server, box.address = adapter, adapter.address
        else:
            web = device.http or (transport == "http" and isinstance(box, attenuators.Rcdat))
            server = HttpServer(box, device.port) if web else _SERVERS[transport](box, device.port)
            box.server, box.address = server, server.address
        self.instruments.update(dict.fromkeys(box.names, box))
