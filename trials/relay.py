"""Reaches a simulated radio in another process without libiio, of which the Windows trial may have no build."""

import threading
from multiprocessing.managers import BaseManager

from instruments.radios.ad936x import Pluto
from instruments.sim.local_port import LocalPort

_KEY = b"fdhil trial"


class _Client(BaseManager):
    pass


class _Host(BaseManager):
    pass


_Client.register("port")


class RelayedPluto(Pluto):
    def __init__(self, settings):
        super().__init__(settings, _LatePort(settings.address))


class _LatePort:
    """A driver's constructor may touch nothing, so this connects on first use."""

    def __init__(self, address):
        self._address, self._proxy = address, None

    def __getattr__(self, name):
        if self._proxy is None:
            (client := _Client(("127.0.0.1", int(self._address.rpartition(":")[2])), _KEY)).connect()
            self._proxy = client.port()
        return getattr(self._proxy, name)


def serve(board, folder):
    """The settings that reach the board, for a process that has `folder` on its path."""
    port = LocalPort(board)
    _Host.register("port", lambda: port)
    server = _Host(("127.0.0.1", 0), _KEY).get_server()
    threading.Thread(target=server.serve_forever, daemon=True).start()
    (info := folder / "relay-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: relay\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[fdhil.radio]\nrelayed = {__name__}:RelayedPluto\n")
    return ["radio.driver=relayed", f"radio.uri=ip:127.0.0.1:{server.address[1]}"]
