"""One simulated twin for each kind of part."""

from instruments.sim.twins import active, adjustable, ends, fixed
from instruments.sim.twins.base import Twin

TWINS: dict[str, type[Twin]] = {
    "radio": ends.Radio,
    "far_end": ends.FarEnd,
    "receiver": Twin,
    "antenna": ends.Antenna,
    "load": Twin,
    "power_sensor": Twin,
    "rectifier": ends.Rectifier,
    "amplifier": active.Amplifier,
    "limiter": active.Limiter,
    "pad": fixed.Pad,
    "isolator": fixed.Isolator,
    "circulator": fixed.Circulator,
    "divider": fixed.Divider,
    "coupler": fixed.Coupler,
    "network": fixed.Measured,
    "attenuator": adjustable.Attenuator,
    "phase_shifter": adjustable.PhaseShifter,
    "switch": adjustable.Switch,
    "splitter": adjustable.Splitter,
}
