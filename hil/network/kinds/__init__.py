"""The kinds of part, by the name that a section's `kind` gives. Each has a simulated twin in `instruments.sim`."""

from hil.network.kinds.amplifier import Amplifier
from hil.network.kinds.antenna import Antenna, Load
from hil.network.kinds.attenuator import Attenuator
from hil.network.kinds.circulator import Circulator
from hil.network.kinds.coupler import Coupler
from hil.network.kinds.divider import Divider
from hil.network.kinds.isolator import Isolator
from hil.network.kinds.limiter import Limiter
from hil.network.kinds.meters import DcMeter, PowerSensor
from hil.network.kinds.network import Network
from hil.network.kinds.pad import Pad
from hil.network.kinds.phase_shifter import PhaseShifter
from hil.network.kinds.radio import FarEnd, Radio, Receiver
from hil.network.kinds.rectifier import Rectifier
from hil.network.kinds.splitter import Splitter
from hil.network.kinds.switch import Switch
from hil.network.part import Part

KINDS: dict[str, type[Part]] = {
    "radio": Radio,
    "receiver": Receiver,
    "far_end": FarEnd,
    "amplifier": Amplifier,
    "pad": Pad,
    "isolator": Isolator,
    "limiter": Limiter,
    "circulator": Circulator,
    "divider": Divider,
    "coupler": Coupler,
    "network": Network,
    "attenuator": Attenuator,
    "phase_shifter": PhaseShifter,
    "switch": Switch,
    "splitter": Splitter,
    "antenna": Antenna,
    "load": Load,
    "power_sensor": PowerSensor,
    "rectifier": Rectifier,
    "dc_meter": DcMeter,
}
