"""The bench file's `wiring`: which port is cabled to which."""

import difflib
import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hil.errors import KeyProblem
from hil.network.kinds import KINDS
from hil.network.kinds.network import MAX_PORTS
from hil.network.part import Part

Port = tuple[str, int]
"""A part's name, and a port's number from 1."""
Wire = tuple[Port, Port]

MAX_PARTS = 200
MAX_TAPS = 4
LOAD = "load"
_WITHOUT_SECTION = ("antenna", LOAD)
_ARROW = re.compile(r"\s*(?:-+>|\u2192)\s*")
_END = re.compile(r"(.*?)(?:\.(\d{1,9}))?", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Wiring:
    wires: tuple[Wire, ...]
    parts: Mapping[str, Part]
    """Those that are wired, in the order in which they first stand. Loads are named load, load#2, and so on."""
    power_at: str
    split: tuple[str, ...]
    harvest_end: str | None
    """Where the harvest share is counted: the rectifier's place."""
    entries: Mapping[str, str]
    """For each part, the first entry of `wiring` that names it."""
    taps: tuple[tuple[str, str], ...] = ()
    """Of the analog canceller: each one's attenuator and phase shifter."""

    @property
    def tuned(self) -> tuple[str, ...]:
        return tuple(name for tap in self.taps for name in tap)

    def ports(self, name: str) -> int:
        """A part that only its file describes has as many as are wired."""
        if (count := self.parts[name].ports) >= 0:
            return count
        return max(port for wire in self.wires for part, port in wire if part == name)


def unknown(name: str, known: Sequence[str], fix: str) -> str:
    close = difflib.get_close_matches(name.lower(), known, 1)
    return f"did you mean {close[0]}?" if close else fix


class Reader:
    """Turns entries such as "a -> b.3" into wires, and checks that every port has exactly one."""

    def __init__(self, entries: Sequence[str], sections: Mapping[str, Part]) -> None:
        self._sections = sections
        self.parts: dict[str, Part] = {}
        self.entries: dict[str, str] = {}
        self.wires: list[Wire] = []
        self._used: dict[Port, str] = {}
        self._loads = 0
        for entry in entries:
            self._read(entry)
        for name, part in self.parts.items():
            highest = max(port for owner, port in self._used if owner == name)
            for port in range(1, max(part.ports, highest) + 1):
                if (name, port) not in self._used:
                    fix = f'cable it, or end it with "{name}.{port} -> load"'
                    raise KeyProblem("wiring", f"port {name}.{port} is left open; {fix}", self.entries[name])

    def _read(self, entry: str) -> None:
        words = _ARROW.split(entry.strip())
        if len(words) < 2 or not all(words):
            raise KeyProblem("wiring", f'"{entry}" joins nothing; write it as "a -> b -> c"', entry)
        ends = [self._end(word, entry) for word in words]
        for (before, leaves), (after, enters) in itertools.pairwise(ends):
            if [self._kind(before), self._kind(after)] == ["rectifier", "dc_meter"]:
                continue  # No RF flows there, but it is natural to write it.
            if before not in self.parts or after not in self.parts:
                name = after if before in self.parts else before
                raise KeyProblem("wiring", f"{name} has no RF port; leave it out of the wiring", entry)
            leaves = leaves or (1 if self.parts[before].ports == 1 else 2)
            self.wires.append((self._use((before, leaves), entry), self._use((after, enters or 1), entry)))

    def _kind(self, name: str) -> str:
        return (self.parts.get(name) or self._sections[name]).kind

    def _end(self, word: str, entry: str) -> tuple[str, int | None]:
        match = _END.fullmatch(word)
        assert match is not None
        name, port = match[1], None if match[2] is None else int(match[2])
        if name in self._sections:
            part = self._sections[name]
        elif name in _WITHOUT_SECTION:
            part = KINDS[name](kind=name)
            if name == LOAD:
                self._loads += 1
                name = f"{LOAD}#{self._loads}" if self._loads > 1 else LOAD
        else:
            hint = unknown(name, [*self._sections, *_WITHOUT_SECTION], f"add a section [{name}] with its kind")
            raise KeyProblem("wiring", f'"{entry}": no part is called {name}; {hint}', entry)
        if port is not None and not 1 <= port <= (most := MAX_PORTS if part.ports < 0 else part.ports):
            raise KeyProblem("wiring", f"{name} has no port {port}; its ports are 1 to {most}", entry)
        if part.ports:
            self.parts.setdefault(name, part)
            self.entries.setdefault(name, entry)
        if len(self.parts) > MAX_PARTS:
            raise KeyProblem("wiring", f"has more than {MAX_PARTS} parts; join some into one Touchstone file", entry)
        return name, port

    def _use(self, port: Port, entry: str) -> Port:
        if port in self._used:
            if self._used[port] == entry:
                where, fix = f'in "{entry}"', "end the entry there, and start another at the port that leads on"
            else:
                where, fix = f'in "{self._used[port]}" and in "{entry}"', "name another port, or add a divider"
            raise KeyProblem("wiring", f"port {port[0]}.{port[1]} is used twice, {where}; {fix}", entry)
        self._used[port] = entry
        return port


def read_taps(
    taps: Sequence[Sequence[str]], parts: Mapping[str, Part], split: Sequence[str]
) -> tuple[tuple[str, str], ...]:
    """The two controls of a tap may be named in either order."""
    names = [name for tap in taps for name in tap]
    if len(taps) > MAX_TAPS:
        raise KeyProblem("taps", f"has more than {MAX_TAPS} taps; give the others fixed settings")
    if taps and not any(part.kind == "receiver" for part in parts.values()):
        raise KeyProblem("taps", "are tuned from what the receiver hears, and this bench has none; add one")
    for name in names:
        if name not in parts:
            raise KeyProblem("taps", f"no wired part is called {name}; {unknown(name, list(parts), 'wire it')}")
        if name in split or names.count(name) > 1:
            raise KeyProblem(
                "taps", f"{name} also serves {'`split`' if name in split else 'a second time'}; name it once"
            )
    found = []
    for tap in taps:
        by_kind = {parts[name].kind: name for name in tap}
        if len(tap) != 2 or by_kind.keys() != {"attenuator", "phase_shifter"}:
            fix = 'write taps = [["ATTENUATOR", "PHASE_SHIFTER"]], with one such pair for each tap'
            raise KeyProblem("taps", f"{list(tap)} is not one attenuator and one phase shifter; {fix}")
        found.append((by_kind["attenuator"], by_kind["phase_shifter"]))
    return tuple(found)


def bare_overview(wiring: Wiring) -> dict[str, Any]:
    """What a diagram needs, without any level."""
    blank = dict.fromkeys(("level_dbm", "worst_dbm", "margin_db"))
    return {
        "wires": [[list(port) for port in wire] for wire in wiring.wires],
        "power_at": wiring.power_at,
        "parts": {name: {"kind": part.kind} | blank for name, part in wiring.parts.items()},
    }
