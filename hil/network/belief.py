"""Whether a measured matrix can be that of the part which its section describes."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from hil.errors import KeyProblem
from hil.network.part import Path, Stated
from hil.units import Complexes

_NOISE_DB = 0.1
"""The least gain that is held against a passive part, whatever its tolerance."""
_CLEARLY_DB = 3.0
"""By how much another order of the ports must strengthen the main paths to be the likelier one."""
_SEARCHED_PORTS = 8
Order = tuple[int, ...]
"""The file's port for each of the part's, counted from 1."""


def reciprocal(part: Stated) -> bool:
    """Whether the kind passes the same both ways, so that a path measured one way is known both ways."""
    paths = {(path.start, path.end, path.error) for path in part.paths(0.0)}
    return bool(paths) and all((end, start, error) in paths for start, end, error in paths)


def check(part: Stated, s: Complexes, order: Order, carrier_hz: float, rough_db: float = 0.0) -> None:
    """Raises KeyProblem. `s` has the file's own ports, and a stated number may be off by `rough_db` at least."""
    at = f"at {carrier_hz / 1e6:g} MHz"
    # The stated number and the measured one are each within the tolerance of the truth.
    allowed_db = max(2 * part.tolerance_db, rough_db) + 1e-6
    if not part.active:
        _check_passive(part, s, order, at)
    if part.ports < 0:
        _check_complete(s, order)
        return

    def gain_db(path: Path, ports: Order) -> float:
        return 20 * math.log10(max(abs(s[ports[path.end - 1] - 1, ports[path.start - 1] - 1]), 1e-20))

    def name(path: Path) -> str:
        return f"S{order[path.end - 1]}{order[path.start - 1]}"

    paths = part.paths(carrier_hz)
    needed = [path for path in paths if path.start == 1 != path.end]
    main = [path for path in needed if path.error in part.stated_by]
    stated = [path for path in main if part.states(part.stated_by[path.error])]

    def faults(ports: Order) -> Iterator[Path]:
        yield from (path for path in needed if gain_db(path, ports) <= -400)
        yield from (path for path in stated if abs(gain_db(path, ports) - path.gain_db) > allowed_db)

    def strength_db(ports: Order) -> float:
        """A coupled path counts half, so that the stronger of a coupler's outputs is its way through."""
        return sum(gain_db(path, ports) * (0.5 if path.error else 1) for path in main)

    offered = range(1, len(s) + 1) if len(s) <= _SEARCHED_PORTS else order
    fitting = [ports for ports in itertools.permutations(offered, len(order)) if not any(faults(ports))]
    best_db = max(map(strength_db, fitting), default=0.0)
    likely = [ports for ports in fitting if strength_db(ports) >= best_db - _CLEARLY_DB]
    if path := next(faults(order), None):
        found_db = gain_db(path, order)
        if found_db <= -400:
            problem, fix = f"{name(path)} is zero {at}, so it was not measured", "measure that path"
        else:
            key = part.stated_by[path.error]
            problem = (
                f"{name(path)} is {found_db:+.2f} dB {at}, but the section says {key} = {getattr(part, key):g}, "
                f"and the two may differ by {allowed_db:.2g} dB"
            )
            fix = f"name the right file, or if this one is right, remove {key}"
        raise KeyProblem("touchstone", f"{problem}; {_hint(likely) if likely else fix}")
    if len(stated) < len(main) and order not in likely and not part.touchstone_ports:
        weakest = min(main, key=lambda path: gain_db(path, order) - gain_db(path, likely[0]))
        raise KeyProblem(
            "touchstone",
            f"{name(weakest)} is only {gain_db(weakest, order):+.2f} dB {at}; {_hint(likely)}. "
            f"If they are in order, say so with {list(order)}",
        )


def _hint(orders: list[Order]) -> str:
    others = " or ".join(str(list(order)) for order in orders[1:4])
    return (
        f"the file's ports seem to be in another order, with the part's port 1 as its port {orders[0][0]}: "
        f"set touchstone_ports = {list(orders[0])}" + (f" (or {others}, if that is how it is cabled)" if others else "")
    )


def _check_passive(part: Stated, s: Complexes, order: Order, at: str) -> None:
    """By the power that leaves when one port is fed, which holds for a file without phases too."""
    for port in order:
        share = float(np.sum(np.abs(s[np.array(order) - 1, port - 1]) ** 2))
        if share > 10 ** (max(part.tolerance_db, _NOISE_DB) / 10):
            raise KeyProblem(
                "touchstone",
                f"{10 * math.log10(share):.2f} dB more leaves than enters port {port} {at}, and a part of kind "
                f"{part.kind} has no gain; check that losses are negative dB, the option line's format, and the "
                "analyser's calibration",
            )


def _check_complete(s: Complexes, order: Order) -> None:
    """Of a part whose kind says nothing about its paths, so that none can stand in for another."""
    for start in order:
        ends = [end for end in order if end != start]
        lacking = [end for end in ends if not s[end - 1, start - 1]]
        one_way = [end for end in lacking if s[start - 1, end - 1]]
        if one_way or (ends and lacking == ends):
            raise KeyProblem(
                "touchstone",
                f"S{(one_way or ends)[0]}{start} is zero, so it was not measured; measure that path, or give the "
                "part a kind that says what it is, such as pad or isolator",
            )
