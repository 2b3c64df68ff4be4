"""An RF power sensor, and the meter on the rectifier's DC side."""

from hil.network.part import Limited, VisaDriven
from hil.quantities import Ohm


class PowerSensor(Limited, VisaDriven):
    role = "power_meter"


class DcMeter(VisaDriven):
    """It carries no RF, so it has no port."""

    load_ohm: Ohm | None = None

    role = "dc_meter"
    port_count = 0
    single = True
