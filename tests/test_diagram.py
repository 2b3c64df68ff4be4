"""The wiring diagram, judged from the SVG alone: its geometry is read back and compared with the given wiring."""

import json
import math
import os
import random
import re
import subprocess
import sys
from collections import Counter
from itertools import combinations, pairwise
from xml.etree import ElementTree

import numpy as np
import pytest

from hil.report.diagram import diagram_svg

SVG = "{http://www.w3.org/2000/svg}"


def overview(*chains, power_at="circulator", **figures):
    """Each chain is words such as "a.3 b c"; `figures` gives a part's level and margin."""
    wires = []
    for chain in chains:
        for a, b in pairwise(word.partition(".") for word in chain.split()):
            wires.append([[a[0], int(a[2] or (1 if a[0] in ("radio", "far_end") else 2))], [b[0], int(b[2] or 1)]])
    parts = {}
    for name in [name for wire in wires for name, _ in wire]:
        level, margin = figures.get(name, (-12.5, 20.0))
        parts[name] = {"kind": re.sub(r"[#\d]", "", name), "level_dbm": level, "worst_dbm": level, "margin_db": margin}
    return {"wires": wires, "power_at": power_at, "parts": parts}


def grown(count, joins, seed):
    """A random tree of `count` parts, with `joins` more wires between any two of them."""
    rng = random.Random(seed)
    names = ["radio"] + [f"part{i}" for i in range(1, count)]
    pairs = [(rng.randrange(max(min(1, i - 1), i - 4), i), i) for i in range(1, count)]
    pairs += [(rng.randrange(1, count), rng.randrange(1, count)) for _ in range(joins)]
    used = Counter()

    def port(i):
        used[i] += 1
        return f"{names[i]}.{used[i]}"

    return overview(*(f"{port(a)} {port(b)}" for a, b in pairs), power_at="part2")


HARVEST = ("divider.3 harvest_attenuator coupler rectifier", "coupler.3 power_sensor")
BENCHES = {
    "default": overview(
        "radio amplifier circulator antenna", "circulator.3 divider rx_attenuator pad receiver", *HARVEST
    ),
    "canceller": overview(
        "radio amplifier coupler circulator antenna",
        "coupler.3 attenuator phase_shifter combiner.3",
        "circulator.3 combiner.2",
        "combiner.1 lna receiver",
        lna=(8.0, -2.5),
        receiver=(-3.0, 1.5),
        radio=(None, None),
    ),
    "hybrids": overview(
        "radio hybrid1 phase_shifter hybrid2 receiver",
        "hybrid1.3 hybrid2.4",
        "hybrid1.4 load",
        "hybrid2.3 load#2",
        power_at="hybrid1",
        **{"load": (-30.0, None), "load#2": (None, None)},
    ),
    "back to back": overview("radio divider1 divider2.2", "divider1.3 divider2.3", "divider2.1 receiver"),
    "loop": overview("radio combiner.2", "combiner.1 amplifier coupler antenna", "coupler.3 pad combiner.3"),
    "wired to itself": overview("radio divider divider.3"),
    "far end": overview("radio circulator", "far_end pad", "pad.2 circulator.2", "circulator.3 receiver"),
    "two pieces": overview("radio pad1 antenna", "far_end pad2 receiver"),
    "chain": overview("radio " + " ".join(f"pad{i}" for i in range(13)) + " receiver"),
    "forty": grown(40, 4, 1),
    "two hundred": grown(200, 20, 2),
}


def groups(root, kind):
    return root.findall(f"{SVG}g[@class='{kind}']")


def drawn(bench):
    root = ElementTree.fromstring(diagram_svg(bench))
    return root, {group.find(f"{SVG}text").text: group for group in groups(root, "part")}


def texts(element):
    return [text.text for text in element.iter(f"{SVG}text")]


def corners(part):
    x, y, width, height = (float(part.find(f"{SVG}rect").get(key)) for key in ("x", "y", "width", "height"))
    return x, y, x + width, y + height


def points(path):
    t = np.linspace(0, 1, 30)[:, None]
    pieces = []
    for command, text in re.findall(r"([A-Za-z])([^A-Za-z]*)", path.get("d")):
        numbers = np.array(text.split(), float)
        if command == "M":
            pieces.append(numbers[None])
        elif command == "V":
            x, y = pieces[-1][-1]
            pieces.append(np.linspace((x, y), (x, numbers[0]), 2 + int(abs(numbers[0] - y) / 8)))
        else:
            assert command == "C"
            controls = [pieces[-1][-1], *numbers.reshape(3, 2)]
            pieces.append(sum(math.comb(3, i) * t**i * (1 - t) ** (3 - i) * p for i, p in enumerate(controls)))
    return np.concatenate(pieces)


def check_geometry(bench):
    root, parts = drawn(bench)
    assert parts.keys() == bench["parts"].keys()
    boxes = {name: corners(part) for name, part in parts.items()}
    for a, b in combinations(boxes.values(), 2):
        assert a[2] < b[0] or b[2] < a[0] or a[3] < b[1] or b[3] < a[1]
    size = [float(root.get("width")), float(root.get("height"))]
    low, high = np.hsplit(np.array(list(boxes.values())), 2)
    assert (low > 0).all() and (high < size).all()
    labels = [(g[0].text, float(g[0].get("x")), float(g[0].get("y"))) for g in groups(root, "port")]
    numbered = {name for wire in bench["wires"] for name, port in wire if port > 2}
    assert len(labels) == sum(name in numbered for wire in bench["wires"] for name, _ in wire)
    ends = []
    for wire, (path, arrow) in zip(bench["wires"], groups(root, "wire"), strict=True):
        line = points(path)
        assert (line > 0).all() and (line < size).all()
        assert not ((line[:, None] > low + 0.1) & (line[:, None] < high - 0.1)).all(axis=2).any()
        tip = [float(number) for number in re.match(r"M(\S+) ([\d.]+)", arrow.get("d")).groups()]
        for (name, port), (x, y) in zip(wire, sorted(line[[0, -1]], key=lambda p: -math.dist(p, tip)), strict=True):
            left, top, right, bottom = boxes[name]
            assert left < x < right and min(abs(y - top), abs(y - bottom)) < 0.1
            ends.append((round(x), round(y)))
            if name in numbered:
                assert min(labels, key=lambda label: math.dist(label[1:], (x, y)))[0] == str(port)
    assert len(set(ends)) == len(ends)


@pytest.mark.parametrize("name", BENCHES)
def test_wires_join_their_ports_and_nothing_overlaps(name):
    check_geometry(BENCHES[name])


@pytest.mark.parametrize("seed", range(30))
def test_any_tangle_is_drawn_without_overlap(seed):
    check_geometry(grown(3 + seed, seed % 12, seed))


@pytest.mark.parametrize("name", ["default", "canceller", "hybrids", "far end", "chain"])
def test_the_signal_runs_downwards_and_fits_a_page(name):
    root, parts = drawn(BENCHES[name])
    assert float(root.get("width")) <= 1200
    for (a, _), (b, _) in BENCHES[name]["wires"]:
        assert corners(parts[a])[3] < corners(parts[b])[1]


def test_a_box_states_its_figures_and_warns():
    _, parts = drawn(BENCHES["canceller"])
    assert texts(parts["radio"]) == ["radio", "radio"]
    assert texts(parts["amplifier"])[2:] == ["-12.5 dBm, margin 20.0 dB"]
    assert texts(parts["receiver"])[2:] == ["-3.0 dBm", "margin 1.5 dB"]
    assert texts(parts["lna"])[2:] == ["8.0 dBm", "margin -2.5 dB", "OVER ITS LIMIT"]
    outlines = [parts[name].find(f"{SVG}rect").get("stroke") for name in ("amplifier", "receiver", "lna")]
    assert outlines == ["#555555", "#9a5b00", "#b00020"]
    assert [name for name, part in parts.items() if "P" in texts(part)] == ["circulator"]


@pytest.mark.parametrize(
    ("level", "margin", "expected"),
    [
        (-0.01, 0.0, ["0.0 dBm", "margin 0.0 dB"]),
        (None, -0.01, ["margin -0.0 dB", "OVER ITS LIMIT"]),
        (-math.inf, math.inf, ["no signal"]),
        (math.nan, math.nan, []),
    ],
)
def test_figures_at_the_edges(level, margin, expected):
    assert texts(drawn(overview("radio antenna", antenna=(level, margin)))[1]["antenna"])[2:] == expected


def test_loads_are_small():
    areas = {}
    for name, part in drawn(BENCHES["hybrids"])[1].items():
        left, top, right, bottom = corners(part)
        areas[name] = (right - left) * (bottom - top)
    assert max(areas["load"], areas["load#2"]) < areas["receiver"] / 3


def test_names_stay_text():
    name = '<b>R&D\'s"Dämpfer"</b>'
    root, parts = drawn(overview(f"radio {name} bell\a"))
    assert list(parts) == ["radio", name, "bell\ufffd"]
    assert {element.tag.removeprefix(SVG) for element in root.iter()} == {"svg", "title", "g", "path", "rect", "text"}


def test_a_part_without_wires_is_drawn():
    bench = overview("radio rectifier")
    bench["parts"]["dc_meter"] = {"kind": "dc_meter", "level_dbm": None, "worst_dbm": None, "margin_db": None}
    check_geometry(bench)
    assert drawn({"wires": [], "power_at": None, "parts": {}})[1] == {}


def test_another_process_draws_the_same_from_stored_json():
    code = (
        "import json, sys; from hil.report.diagram import diagram_svg; print(diagram_svg(json.load(sys.stdin)), end='')"
    )
    stored, env = json.dumps(BENCHES["forty"], sort_keys=True), os.environ | {"PYTHONHASHSEED": "7"}
    other = subprocess.run([sys.executable, "-c", code], input=stored, env=env, capture_output=True, text=True)
    assert other.stdout == diagram_svg(BENCHES["forty"]), other.stderr


def test_two_hundred_parts_are_drawn():
    assert len(drawn(grown(200, 20, 1))[1]) >= 200


@pytest.mark.parametrize("seed", range(0, 30, 5))
def test_a_layout_library_that_does_not_load_costs_only_neatness(seed, monkeypatch):
    monkeypatch.setitem(sys.modules, "fast_sugiyama", None)
    check_geometry(grown(3 + seed, seed % 12, seed))
