"""A drawing of the bench's own wiring, with each part's level and margin, as SVG.

The signal runs from top to bottom, so that a long chain keeps its text at full size on a page. fast-sugiyama gives each
part its row and its place in the row. It takes every part for a point, so the room for the boxes is made here.
A wire crosses a row only in a lane of its own and bends only between rows, which is why none can meet a box.
"""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from html import escape
from itertools import groupby, pairwise
from typing import Any

SMALL_MARGIN_DB = 3.0
"""A margin below this is drawn in amber."""

_INK, _GREY, _BLUE, _AMBER, _RED = "#1c1c1c", "#555555", "#0072b2", "#9a5b00", "#b00020"
_FILLS = {_GREY: "#f6f6f6", _AMBER: "#fff1cc", _RED: "#fde3e6"}
_EDGE_PX = 14
_BESIDE_PX = 18
_PORT_PITCH_PX = 26
_STUB_PX = 13
"""A wire runs straight for this long at a box, which leaves room for its arrowhead and its port number."""
_LEADING = 1.25


@dataclass(frozen=True)
class _Line:
    text: str
    size_px: int = 12
    colour: str = _INK
    bold: bool = False

    @property
    def width_px(self) -> float:
        """An estimate on the wide side, because the reader's fonts are not known."""
        return sum(map(_letter_em, self.text)) * self.size_px * (1.1 if self.bold else 1.0)


@dataclass(eq=False)
class _Node:
    """A part's box or, without lines, a wire's lane through a row. `x` and `y` are its centre."""

    name: str = ""
    lines: Sequence[_Line] = ()
    colour: str = _GREY
    numbered: bool = False
    width: float = 0.0
    height: float = 0.0
    row: int = 0
    x: float = 0.0
    y: float = 0.0


@dataclass(eq=False)
class _End:
    node: _Node
    port: int
    side: int = 1
    """1 at the bottom of the box, -1 at its top."""
    x: float = 0.0

    @property
    def y(self) -> float:
        return self.node.y + self.side * self.node.height / 2


@dataclass(eq=False)
class _Wire:
    start: _End
    end: _End
    lanes: list[_Node] = field(default_factory=list)
    """From top to bottom."""

    @property
    def downwards(self) -> tuple[_End, _End]:
        return (self.start, self.end) if self.start.side == 1 else (self.end, self.start)


def diagram_svg(overview: Mapping[str, Any]) -> str:
    """The wiring in `overview` as a whole SVG document. It has no ids or style sheet, so it fits inside a page too."""
    parts, power_at = overview["parts"], overview.get("power_at")
    ports: dict[str, int] = {}
    for wire in overview["wires"]:
        for name, port in wire:
            ports[name] = max(ports.get(name, 0), port)
    ports |= dict.fromkeys(sorted(parts.keys() - ports.keys()), 0)
    names = sorted(ports, key=lambda name: parts.get(name, {}).get("kind") != "radio")
    boxes = {name: _box(name, parts.get(name, {}), ports[name]) for name in names}
    wires = [_Wire(_End(boxes[a], i), _End(boxes[b], j)) for (a, i), (b, j) in overview["wires"]]

    _turn_loops(list(boxes.values()), wires)
    nodes = _rank(list(boxes.values()), wires)
    _place_across(nodes)
    _place_ports(wires)
    rows = _place_down(nodes, wires)

    key = _key(parts, power_at in boxes)
    bottom = max((high for _, high in rows), default=0) + 2 * _STUB_PX
    width = math.ceil(max([n.x + n.width / 2 for n in nodes] + [_EDGE_PX + k.width_px for k in key] + [0]) + _EDGE_PX)
    height = math.ceil(bottom + 16 * len(key) + _EDGE_PX)
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" '
            'font-family="Helvetica, Arial, sans-serif" text-anchor="middle">',
            "<title>The bench's wiring</title>",
            f'<path d="M0 0H{width}V{height}H0Z" fill="#fff"/>',
            *(_wire_svg(wire, rows) for wire in wires),
            *(_port_svg(end) for wire in wires for end in (wire.start, wire.end) if end.node.numbered),
            *(_box_svg(box, name == power_at) for name, box in boxes.items()),
            '<g class="key" text-anchor="start">',
            *(_text_svg(line, _EDGE_PX, bottom + 16 * (i + 1)) for i, line in enumerate(key)),
            "</g>\n</svg>\n",
        ]
    )


def _letter_em(letter: str) -> float:
    if letter in "MWmw@%&" or unicodedata.east_asian_width(letter) in "WF":
        return 1.0
    if letter in " .,:;'fijlrt":
        return 0.36
    return 0.76 if letter.isupper() else 0.6


def _box(name: str, part: Mapping[str, Any], ports: int) -> _Node:
    small = re.fullmatch(r"load(#\d+)?", name) is not None
    lines = [_Line(name, 11)] if small else [_Line(name, 14, bold=True)]
    if part.get("kind") and not small:
        lines.append(_Line(part["kind"], 11, _GREY))
    level_dbm, margin_db = part.get("level_dbm"), part.get("margin_db")
    figures = []
    if level_dbm is not None and not math.isnan(level_dbm):
        figures.append("no signal" if level_dbm == -math.inf else f"{level_dbm:z.1f} dBm")
    colour, warning = _GREY, []
    if margin_db is not None and margin_db < math.inf:
        margin = f"margin {margin_db + 0.0:.1f} dB"
        if margin_db < 0:
            colour, warning = _RED, [margin, "OVER ITS LIMIT"]
        elif margin_db < SMALL_MARGIN_DB:
            colour, warning = _AMBER, [margin]
        else:
            figures.append(margin)
    if figures:
        lines.append(_Line(", ".join(figures), 10 if small else 12))
    lines += [_Line(text, 12, colour, bold=True) for text in warning]
    width = max(max(line.width_px for line in lines) + 14, 40 if small else 110, ports * _PORT_PITCH_PX)
    height = sum(line.size_px * _LEADING for line in lines) + (6 if small else 10)
    return _Node(name, lines, colour, ports > 2, 2 * math.ceil(width / 2), 2 * math.ceil(height / 2))


def _key(parts: Mapping[str, Any], has_power: bool) -> list[_Line]:
    notes = ["P is the mean power into the marked part."] if has_power else []
    if any(part.get("level_dbm") is not None for part in parts.values()):
        notes.append("Levels are as wired, at the first point.")
    if any(part.get("margin_db") is not None for part in parts.values()):
        notes.append("Margins are for the campaign's worst case.")
        notes.append(f"A margin is amber below {SMALL_MARGIN_DB:g} dB and red below 0 dB.")
    return [_Line(note, 11, _GREY) for note in notes]


def _turn_loops(boxes: Sequence[_Node], wires: Sequence[_Wire]) -> None:
    """Choose each wire's sides. It runs downwards, unless it closes a loop on a walk that starts at the first box."""
    leaving = defaultdict(list)
    for wire in reversed(wires):
        leaving[wire.start.node].append(wire)
    for box in boxes:
        trail = [box]
        while trail:
            if not leaving[trail[-1]]:
                trail.pop()
                continue
            wire = leaving[trail[-1]].pop()
            if wire.end.node not in trail:
                wire.end.side = -1
                trail.append(wire.end.node)
            elif wire.end.node is not wire.start.node:
                wire.start.side = -1


def _rank(boxes: Sequence[_Node], wires: Sequence[_Wire]) -> list[_Node]:
    """Give every box a row and a rough x, and every wire its lanes. Returns the boxes and the lanes.

    The library ends the whole process on some graphs, such as one with an edge from a vertex to itself. So it is
    handed only a connected graph without loops or double edges: each wire has a vertex in its middle, and one root
    holds the pieces together.
    """
    if not boxes:
        return []
    try:
        from fast_sugiyama import from_edges
    except ImportError:  # It is compiled, and a night's report must not depend on whether it loads.
        return _rank_plainly(boxes, wires)
    index = {box: i for i, box in enumerate(boxes)}
    middles = dict(enumerate((wire for wire in wires if wire.start.node is not wire.end.node), len(boxes)))
    edges = []
    piece = list(range(len(boxes)))
    for middle, wire in middles.items():
        upper, lower = (index[end.node] for end in wire.downwards)
        edges += [(upper, middle), (middle, lower)]
        kept, joined = sorted((piece[upper], piece[lower]))
        piece = [kept if i == joined else i for i in piece]
    root = len(boxes) + len(middles)
    edges += [(root, first) for first in sorted(set(piece))]

    ((positions, _, _, links),) = from_edges(edges, dummy_vertices=True)
    at = dict(positions)
    rows = {y: row for row, y in enumerate(sorted({at[i][1] for i in index.values()}, reverse=True))}
    for box, i in index.items():
        box.x, box.row = at[i][0], rows[at[i][1]]
    below, above = dict(links or ()), {b: a for a, b in links or ()}
    for middle, wire in middles.items():
        passed = {at[middle]}
        for following in (above, below):
            vertex = following[middle]
            while int(vertex) > root:  # The library numbers its own waypoints after our vertices.
                passed.add(at[vertex])
                vertex = following[vertex]
        wire.lanes = sorted((_Node(row=rows[y], x=x) for x, y in passed if y in rows), key=lambda lane: lane.row)
    return [*boxes, *(lane for wire in wires for lane in wire.lanes)]


def _rank_plainly(boxes: Sequence[_Node], wires: Sequence[_Wire]) -> list[_Node]:
    """As `_rank`, with no care for how often wires cross."""
    joining = [wire for wire in wires if wire.start.node is not wire.end.node]
    above = {box: [w.downwards[0].node for w in joining if w.downwards[1].node is box] for box in boxes}
    for box in TopologicalSorter(above).static_order():
        box.row = max((other.row + 1 for other in above[box]), default=0)
    for wire in joining:
        upper, lower = (end.node.row for end in wire.downwards)
        wire.lanes = [_Node(row=row) for row in range(upper + 1, lower)]
    nodes, taken = [*boxes, *(lane for wire in wires for lane in wire.lanes)], defaultdict[int, int](int)
    for node in nodes:
        node.x = taken[node.row]
        taken[node.row] += 1
    return nodes


def _place_across(nodes: Sequence[_Node]) -> None:
    """Turn the rough x into pixels. The order from left to right stays, and so does what stands in one column."""
    free: dict[int, float] = defaultdict(lambda: _EDGE_PX)
    x = 0.0
    for column in [list(group) for _, group in groupby(sorted(nodes, key=lambda n: n.x), key=lambda n: n.x)]:
        x = max(x, *(free[node.row] + node.width / 2 for node in column))
        for node in column:
            node.x = max(x, free[node.row] + node.width / 2)
            free[node.row] = node.x + node.width / 2 + _BESIDE_PX


def _place_ports(wires: Sequence[_Wire]) -> None:
    """Spread the wires along each side of a box in the order of where they lead, so that they do not cross there."""
    sides = defaultdict(list)
    for order, wire in enumerate(wires):
        upper, lower = wire.downwards
        route = [upper.node, *wire.lanes, lower.node]
        for end, towards in ((upper, route[1]), (lower, route[-2])):
            sides[end.node, end.side].append((towards.x, order, end))
    for (box, _), ends in sides.items():
        for i, (_, _, end) in enumerate(sorted(ends, key=lambda entry: entry[:2])):
            end.x = box.x + box.width * ((i + 0.5) / len(ends) - 0.5)


def _place_down(nodes: Sequence[_Node], wires: Sequence[_Wire]) -> list[tuple[float, float]]:
    """Set each y and return each row's top and bottom. Rows stand further apart where a wire has far to go sideways."""
    heights: dict[int, float] = defaultdict(float)
    for node in nodes:
        heights[node.row] = max(heights[node.row], node.height)
    sideways: dict[int, float] = defaultdict(float)
    for wire in wires:
        upper, lower = wire.downwards
        for row, (a, b) in enumerate(pairwise([upper.x, *(lane.x for lane in wire.lanes), lower.x]), upper.node.row):
            sideways[row] = max(sideways[row], abs(a - b))
    rows, top = [], float(_EDGE_PX)
    for row in range(len(heights)):
        rows.append((top, top + heights[row]))
        top += heights[row] + 2 * _STUB_PX + round(min(3 * math.sqrt(sideways[row]), 80))
    for node in nodes:
        node.y = sum(rows[node.row]) / 2
    return rows


def _wire_svg(wire: _Wire, rows: Sequence[tuple[float, float]]) -> str:
    upper, lower = wire.downwards
    path = f"M{upper.x:.1f} {upper.y:.1f}"
    if upper.node is lower.node:
        y = upper.y + _STUB_PX
        path += f"V{y:.1f}C{upper.x:.1f} {y + 14:.1f} {lower.x:.1f} {y + 14:.1f} {lower.x:.1f} {y:.1f}"
    else:
        for row, (a, b) in enumerate(pairwise([upper.x, *(lane.x for lane in wire.lanes), lower.x]), upper.node.row):
            if a != b:
                top, bottom = rows[row][1] + _STUB_PX, rows[row + 1][0] - _STUB_PX
                y = (top + bottom) / 2
                path += f"V{top:.1f}C{a:.1f} {y:.1f} {b:.1f} {y:.1f} {b:.1f} {bottom:.1f}"
    end = wire.end
    return (
        f'<g class="wire"><path d="{path}V{lower.y:.1f}" fill="none" stroke="{_GREY}" stroke-width="1.5"/>'
        f'<path d="M{end.x:.1f} {end.y:.1f}l-4 {8 * end.side}h8z" fill="{_GREY}"/></g>'
    )


def _port_svg(end: _End) -> str:
    number = _text_svg(_Line(str(end.port), 11, _BLUE, bold=True), end.x + 5, end.y + (12 if end.side == 1 else -4))
    return f'<g class="port" text-anchor="start">{number}</g>'


def _box_svg(box: _Node, marked: bool) -> str:
    left, top = box.x - box.width / 2, box.y - box.height / 2
    pieces = [
        f'<rect x="{left:.1f}" y="{top:.1f}" width="{box.width}" height="{box.height}" rx="5" '
        f'fill="{_FILLS[box.colour]}" stroke="{box.colour}" stroke-width="{1 if box.colour == _GREY else 2}"/>'
    ]
    y = box.y - sum(line.size_px * _LEADING for line in box.lines) / 2
    for line in box.lines:
        pieces.append(_text_svg(line, box.x, y + 0.95 * line.size_px))
        y += line.size_px * _LEADING
    if marked:
        pieces.append(f'<circle cx="{left:.1f}" cy="{top:.1f}" r="10" fill="{_BLUE}"/>')
        pieces.append(_text_svg(_Line("P", 13, "#fff", bold=True), left, top + 4.5))
    return f'<g class="part">{"".join(pieces)}</g>'


def _text_svg(line: _Line, x: float, y: float) -> str:
    # XML has no way to write most control characters, not even escaped.
    text = escape("".join(letter if letter.isprintable() else "\ufffd" for letter in line.text))
    weight = ' font-weight="bold"' if line.bold else ""
    return f'<text x="{x:.1f}" y="{y:.1f}" font-size="{line.size_px}" fill="{line.colour}"{weight}>{text}</text>'
