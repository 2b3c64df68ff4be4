"""What the simulator is told about a bench: its parts as their data sheets state them, and the cables between them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

SAMPLE_FAULTS = ("lost", "spike", "zeros", "stale")
FAULT_KINDS = ("timeout", "late", "cut", "garbled", "dropped", "restart", "short", "overload", *SAMPLE_FAULTS)

Port = tuple[str, int]
"""A part, and the number of one of its ports, from 1."""
Wire = tuple[Port, Port]


@dataclass(frozen=True)
class Efficiency:
    """A rectifier as it was measured with a tone, with an entry for each point."""

    input_dbm: tuple[float, ...]
    share: tuple[float, ...]
    load_ohm: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Part:
    kind: str
    ports: int
    keys: Mapping[str, Any] = field(default_factory=dict)
    """As in the bench file. A key that is None counts as not given."""
    matrix: Callable[[float], NDArray[np.complex128]] | None = None
    """The measured scattering matrix at a carrier, which replaces the stated one."""
    table: Callable[[float, float], float] | None = None
    """A control's true value against carrier and setting."""
    efficiency: Efficiency | None = None

    def number(self, key: str, default: float = 0.0) -> float:
        value = self.keys.get(key)
        return default if value is None else float(value)


@dataclass(frozen=True)
class Device:
    """An instrument to serve. Devices with the same `box` are channels of one instrument."""

    driver: str
    role: str
    options: Mapping[str, Any] = field(default_factory=dict)
    port: int = 0
    box: str = ""
    timeout_s: float = 5.0
    """The client's timeout, which a late reply must outlast."""
    accuracy: float = 0.0
    adapter: str = ""
    """The resource of the adapter, for a device that has a GPIB address. With ASRL in it, that is the USB model."""
    http: bool = False
    simulate: Callable[[str, Any], object] | None = None
    """Answers a command in place of a simulated model, for a driver from another package."""


@dataclass(frozen=True)
class SimConfig:
    parts: Mapping[str, Part]
    wires: tuple[Wire, ...]
    devices: Mapping[str, Device]
    """By the name of the part that each one sets or reads."""
    power_at: str
    """P is the mean power into this part."""
    split: tuple[str, ...] = ()
    """The controls that set rho."""
    preset: str = "pluto"
    seed: int = 1
    stream: int = 0
    """Selects other noise on the same bench, so that a resumed run does not repeat it."""
    leakage_db: float | None = None
    """Replaces the stated leakage of every circulator."""
    echo_db: float | None = None
    p_th_dbm: float = 20.0
    p_sat_dbm: float = 28.0
    beta: float = 0.7
    part_errors: bool = True
    clock_offset_ppm: float = 20.0
    drift_db: float = 0.0
    """Change, per 100 captures, of what leaves a circulator's port 3."""
    echo_drift: float = 0.0
    """The rms step of the echo's complex gain at each capture, as a share of that gain."""
    phase_noise_deg: float | None = None
    """The rms of each synthesizer. None is the AD9361's, at the carrier."""
    phase_noise_shared: float = 0.0
    """The share of that noise's power that the radio's TX and RX have in common."""
    fault_rate: float = 0.0
    faults: tuple[str, ...] = FAULT_KINDS
    rectifier_polarity: str = "positive"
    delays: bool = False
    leftovers: bool = False
    """Whether instruments start as another user might have left them, and have their keys pressed during a run."""
    transport: str = "socket"
    """How the VISA instruments are reached."""

    @property
    def ideal(self) -> bool:
        """Whether the bench obeys the paper exactly."""
        return self.preset == "paper"

    @property
    def dc_sign(self) -> int:
        """Of the rectifier's voltage, as the DC meter sees it."""
        return -1 if self.rectifier_polarity == "negative" else 1

    def one(self, kind: str) -> str | None:
        """The name of the first part of this kind."""
        return next((name for name, part in self.parts.items() if part.kind == kind), None)
