"""Any passive part with a Touchstone file: a hybrid, a duplexer, a filter."""

from pydantic import Field

from hil.network.part import Stated

MAX_PORTS = 32


class Network(Stated):
    touchstone: str = Field(min_length=1)

    port_count = -1  # Its file says.
    needs = ()
