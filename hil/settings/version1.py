"""The one bench that version 1 of the file described. It is the default wherever a file does not say otherwise."""

from collections.abc import Collection

from hil.errors import KeyProblem

POWER_AT = "circulator"
SPLIT = ("rx_attenuator", "harvest_attenuator")
KINDS = dict.fromkeys(SPLIT, "attenuator")
"""Of the sections whose name is not also their kind."""
NO_PAD = {"pad": {"loss_db": 0, "tolerance_db": 0}}
OPTIONAL = ("amplifier", "coupler", "power_sensor", "rectifier", "dc_meter", "far_end")
_REQUIRED = ("radio", "receiver", "circulator", "divider", *SPLIT)
NAMES = (*_REQUIRED, "pad", *OPTIONAL)


def wiring(sections: Collection[str]) -> tuple[list[str], str]:
    """The entries for a file with these sections, and the part at the end of its harvest arm."""
    for name in _REQUIRED:
        if name not in sections:
            raise KeyProblem(name, "is missing; add it, or describe your own bench in `wiring`")
    coupler, sensor, rectifier = (name in sections for name in ("coupler", "power_sensor", "rectifier"))
    if sensor and rectifier and not coupler:
        raise KeyProblem("", "[power_sensor] and [rectifier] share an arm, so add the [coupler] that feeds both")
    end = "rectifier" if rectifier else "power_sensor" if sensor and not coupler else "load"
    entries = [
        f"radio -> {'amplifier -> ' * ('amplifier' in sections)}circulator -> "
        + ("far_end" if "far_end" in sections else "antenna"),
        "circulator.3 -> divider -> rx_attenuator -> pad -> receiver",
        f"divider.3 -> harvest_attenuator -> {'coupler -> ' * coupler}{end}",
    ]
    return entries + [f"coupler.3 -> {'power_sensor' if sensor else 'load'}"] * coupler, end
