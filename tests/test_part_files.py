"""Parts' own files: read as they are written, and believed only if they fit the part."""

import gzip
import json
import re

import numpy as np
import pytest
import skrf

from hil.bench.calibrate import calibrate
from hil.bench.parts import Parts
from hil.bench.simulate import start_simulator
from hil.errors import InputError
from hil.files import read_json
from hil.formats.control_table import read_control_table
from hil.formats.touchstone import read_touchstone
from hil.settings.pair import example_pair
from tests.support import plan_for, sets, shared
from trials import fuzz_parts
from trials.fuzz_parts import touchstone_text

HZ = np.array([1e9, 1.5e9, 2e9, 2.5e9])
ROW = "-25.5 0 -30 -10 -30 -10 -25.5 0"
NEVER = -np.inf
DIVIDER = [[-25, -3.6, -3.6], [-3.6, -25, -24], [-3.6, -24, -25]]
PARTS = {
    "amplifier": ([[-20, -60], [38, -20]], ["gain_db"]),
    "circulator": ([[-30, -20, -0.4], [-0.4, -30, -20], [-20, -0.4, -30]], ["loss_db"]),
    "divider": (DIVIDER, ["loss_db"]),
    "coupler": ([[-30, -0.5, -10], [-0.5, -30, -35], [-10, -35, -30]], ["loss_db", "coupling_db"]),
}


def write(path, text):
    path.write_text(text, newline="")
    return path


def part_file(folder, gains_db):
    s = np.repeat([10 ** (np.array(gains_db) / 20)], len(HZ), axis=0) + 0j
    return str(write(folder / f"part.s{len(gains_db)}p", touchstone_text(None, HZ, s, plain=True)))


def parts_with(overrides, unstated=()):
    bench = example_pair(overrides)[0]
    bench = bench.model_copy(update={"version": overrides.get("version", 2)})
    cleared = {key: 0.0 if key == "circulator.loss_db" else None for key in unstated}
    parts = Parts(bench.changed(cleared))
    parts.wired(1.8e9)
    return parts


def sweep(options, *mhz, row=ROW):
    return "".join([options + "\n", *(f"{one} {row}\n" for one in mhz)])


def budget(hil, lab, overrides):
    """The numbers in the receiver's and the other parts' rows of the power budget."""
    text = hil("check", *lab.files, *sets(overrides)).out
    rows = [line for line in text.split("\n") if re.match(r"\W*(receiver|divider|\w+_attenuator) ", line)]
    return [float(value) for value in re.findall(r"-?\d+\.\d+", " ".join(rows))]


@pytest.mark.parametrize(
    "name, text",
    [
        ("one_way.s2p", sweep("# MHZ S RI R 50", 1000, 2500, row="0 0 0 0 0.0316228 0 0 0")),
        ("floor.s2p", sweep("# MHz DB", 1000, 2500, row="-200 0 -200 0 -30 0 -90 0")),
        ("zeros.s2p", sweep("# MHz DB", 1000, 2500, row="-90 0 -30 0 0 0 0 0")),
        ("segments.s2p", sweep("# MHz S DB R 50", 1000, 1500, 1500, 2500).replace("25.5", "90")),
        ("falling.s2p", sweep("# MHz S DB R 50", 2500, 2000, 1000).replace("25.5", "90")),
        ("order.s2p", sweep("# S DB R 50 MHz", 1000, 2500).replace("25.5", "90")),
        (
            "upper.ts",
            sweep(
                "[Version] 2.0\n# MHz S DB R 50\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n"
                "[Number of Frequencies] 2\n[Matrix Format] Upper\n[Network Data]",
                *(1000, 2500),
                row="-90 0 -30 0 -90 0",
            ),
        ),
    ],
)
def test_a_pad_s_file_gives_the_budget_of_its_stated_loss(hil, lab, name, text):
    found = budget(hil, lab, {"pad.touchstone": str(write(lab.folder / name, text))})
    assert found == pytest.approx(budget(hil, lab, {}), abs=0.02)
    assert any(abs(margin - 13.3) < 0.05 for margin in found)


@pytest.mark.parametrize("seed", range(4))
def test_a_network_in_any_form_reads_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        ports, version, form = int(rng.integers(1, 7)), int(rng.integers(1, 3)), rng.choice(["RI", "MA", "DB"])
        shape = rng.choice(["Full", "Lower", "Upper"]) if version == 2 else "Full"
        s = rng.normal(size=(4, ports, ports, 2)) @ [1, 1j]
        s = s if shape == "Full" else s + s.transpose(0, 2, 1)
        order = [[0, 1, 2, 3], [3, 2, 1, 0], [0, 1, 1, 2, 3], [0, 2, 1, 2, 3]][rng.integers(4)]
        path = tmp_path / rng.choice([f"a.S{ports}P", "a.ts", "a.txt"])
        read = read_touchstone(write(path, touchstone_text(rng, HZ[order], s[order], version, form, shape)))
        np.testing.assert_allclose(read.frequencies_hz, HZ)
        np.testing.assert_allclose(read.s, s, atol=1e-9)


@pytest.mark.parametrize("ports, form", [(1, "ri"), (2, "db"), (3, "ma"), (5, "ri")])
def test_files_of_scikit_rf_read_as_it_renormalises_them(tmp_path, ports, form):
    s = np.random.default_rng(ports).normal(size=(4, ports, ports, 2)) @ [0.2, 0.2j]
    network = skrf.Network(frequency=skrf.Frequency.from_f(HZ, unit="Hz"), s=s, z0=75)
    network.write_touchstone(str(path := tmp_path / f"a.s{ports}p"), form=form)
    network.renormalize(50)
    np.testing.assert_allclose(read_touchstone(path).s, network.s, atol=1e-9)


@pytest.mark.parametrize("parameter", "zyhg")
def test_circuit_parameters_are_normalised_in_version_1_only(tmp_path, parameter):
    z = np.array([[[80 + 5j, 20], [30, 60 - 9j]]])
    for version, scale, reference in ((1, 75, "75"), (2, 1, "25 75")):
        h = skrf.network.z2h(z / scale)
        values = {"z": z / scale, "y": np.linalg.inv(z / scale), "h": h, "g": np.linalg.inv(h)}[parameter]
        text = touchstone_text(None, HZ[:1], values, version, plain=True).replace("50 50", reference)
        read = read_touchstone(write(tmp_path / "a.s2p", text.replace("S RI R 50", f"{parameter} RI R 75")))
        np.testing.assert_allclose(read.s, skrf.network.z2s(z, 50), atol=1e-9)


@pytest.mark.parametrize(
    "text, cause",
    [
        (sweep("# MHz DB", 1000) + "2000 -25 0 -30 0\n", "line 3: this frequency has 5 number"),
        (sweep("# MHz DB", 1, 2, 3, row="-20 0"), "line 2: this frequency has 3 number"),
        (sweep("# MHz DB", 1000, row=ROW.replace("-10", "nan")), "line 2: holds NaN"),
        (sweep("# MHz DB", 1000, row=ROW.replace("-10", "x")), "line 2: 'x' is not a number"),
        (sweep("# MHz", 1000), "negative magnitude; put DB"),
        (sweep("# MHz DB GHz", 1000), "'ghz' has no place"),
        (sweep("# MHz DB", 1000) + sweep("", 1000).replace("-30", "-20"), "repeats the frequency of line 2"),
        (sweep("# MHz DB", 1000) + sweep("# GHz DB", 2), "changes the options"),
        (sweep("[Version] 2.0\n# DB\n[Number of Frequencies] 3", 1, 2), "has 2 frequencies"),
        (sweep("[Version] 2.0\n# DB\n[Mixed-Mode Order] D1,2 C1,2", 1), "single-ended"),
    ],
)
def test_a_bad_touchstone_file_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_touchstone(write(tmp_path / "a.s2p", text))


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("name", PARTS)
def test_following_the_hint_about_ports_gives_the_part(tmp_path, name, stated):
    true, keys = np.array(PARTS[name][0]), [] if stated else [f"{name}.{key}" for key in PARTS[name][1]]
    for order in {"amplifier": [[1, 0]], "circulator": [[0, 2, 1]]}.get(name, [[1, 2, 0], [2, 0, 1]]):
        overrides = {f"{name}.touchstone": part_file(tmp_path, true[np.ix_(order, order)])}
        with pytest.raises(InputError, match="another order") as refusal:
            parts_with(overrides, keys)
        hint = json.loads(re.search(r"touchstone_ports = (\[.*?\])", str(refusal.value))[1])
        parts = parts_with(overrides | {f"{name}.touchstone_ports": hint}, keys)
        np.testing.assert_allclose(20 * np.log10(abs(parts.responses[name].at(1.8e9))), true, atol=1e-6)


def test_mapped_ports_reach_the_budget_and_the_simulator(hil, lab):
    sum_last = {"divider.touchstone": part_file(lab.folder, np.array(DIVIDER)[::-1, ::-1])}
    assert "touchstone_ports = [3, 1, 2]" in " ".join(hil("check", *lab.files, *sets(sum_last), status=2).err.split())
    mapped = sum_last | {"divider.touchstone_ports": [3, 1, 2]}
    found = budget(hil, lab, mapped)
    with start_simulator(parts_with(mapped)) as simulator:
        matrix = simulator.physics.config.parts["divider"].matrix(1.8e9)
    np.testing.assert_allclose(20 * np.log10(abs(matrix)), DIVIDER, atol=1e-6)
    assert found == pytest.approx(budget(hil, lab, {"divider.touchstone": part_file(lab.folder, DIVIDER)}))


@pytest.mark.parametrize(
    "name, gains_db, more, cause",
    [
        ("pad", [[-30, -40], [-40, -30]], {}, r"S21 is -40.00 dB at 1800 MHz.*loss_db = 30.*remove loss_db"),
        ("pad", [[-30, -29.3], [-29.3, -30]], {}, "may differ by 0.6 dB"),
        ("pad", [[-30, -33], [-33, -30]], {"version": 1}, "may differ by 2 dB"),
        ("pad", [[-30, 30], [30, -30]], {}, "30.00 dB more leaves than enters"),
        ("pad", [[-30, NEVER], [NEVER, -30]], {}, "S21 is zero"),
        ("pad", [[-30, -30], [-30, -30]], {"pad.touchstone_ports": [1, 1]}, "name a different one"),
        ("divider", [[-25, -1, -1], [-1, -25, -24], [-1, -24, -25]], {}, "more leaves than enters"),
        ("divider", [[-25, -3.6, NEVER], [-3.6, -25, -24], [NEVER, -24, -25]], {}, "S31 is zero"),
        ("circulator", [[-30, -20, -0.4], [-0.4, -30, NEVER], [NEVER, NEVER, -30]], {}, "S31 is zero"),
        ("amplifier", [[-20, -60], [NEVER, -20]], {}, "S21 is zero"),
    ],
)
def test_an_unbelievable_file_is_refused(tmp_path, name, gains_db, more, cause):
    with pytest.raises(InputError, match=cause):
        parts_with({f"{name}.touchstone": part_file(tmp_path, gains_db)} | more)


def test_a_network_must_be_measured_both_ways(tmp_path):
    bench = example_pair({})[0]
    section = {"kind": "network", "touchstone": part_file(tmp_path, [[NEVER, -30], [NEVER, -30]])}
    wiring = [
        "radio -> amplifier -> circulator -> antenna",
        "circulator.3 -> divider -> rx_attenuator -> pad -> filter -> receiver",
        "divider.3 -> harvest_attenuator -> coupler -> rectifier",
        "coupler.3 -> power_sensor",
    ]
    with pytest.raises(InputError, match="S21 is zero"):
        Parts(type(bench).load(bench.path, {"filter": section, "wiring": wiring}, bench.text)).wired(1.8e9)


def test_a_file_counts_where_the_section_is_silent_or_rough_in_version_1(tmp_path):
    file = {"pad.touchstone": part_file(tmp_path, [[-30, -31.5], [-31.5, -30]])}
    for parts in (parts_with(file, ["pad.loss_db"]), parts_with(file | {"version": 1})):
        assert parts.at(1.8e9).known.receive_db == pytest.approx(-18 - 3.6 - 4 - 31.5)


def test_real_files_are_believed():
    path = shared("data/touchstone/EP2C+_Plus25DegC_Unit1.S3P")
    np.testing.assert_allclose(read_touchstone(path).s, skrf.Network(str(path)).s, atol=1e-12)
    parts = parts_with({"divider.touchstone": str(path)})
    for carrier_hz in np.arange(0.1e9, 6.1e9, 0.5e9):
        assert parts.wired(carrier_hz).circuit.elements["divider"].paths


@pytest.mark.parametrize(
    "text",
    [
        "Frequency (MHz),0,0.5,1\n1000,0,0.6,1.1\n2000,0,0.4,0.9\n",
        "Unit 7,2024\nf [GHz];0 dB;0,5 dB;1 dB\n2;0;0,4;0,9\n1;0;0,6;1,1\n",
        "# Frequency in kHz 0 0.5 1\n1e6 0 0.6 1.1\n2e6 0 0.4 0.9\n",
        'Frequency,0,0.5,1\n1 GHz,0,0.6,1.1\n"2,000 MHz",0,0.4,0.9\n',
        ",0,0.5,1\n1e9,0,0.6,1.1\n2e9,0,0.4,0.9\n",
        ",freq_mhz,0,0.5,1\n0,1000,0,0.6,1.1\n1,2000,0,0.4,0.9\n",
        ",Unnamed: 0,freq_mhz,0,0.5,1\n0,0,1000,0,0.6,1.1\n1,1,2000,0,0.4,0.9\n",
        "setting,0,0.5,1\nfreq_mhz,,,\n1000,0,0.6,1.1\n2000,0,0.4,0.9\n",
        "     0.0  0.5  1.0\n1e9  0.0  0.6  1.1\n2e9  0.0  0.4  0.9\n",
        "setting,1e9,2e9\n0,0,0\n0.5,0.6,0.4\n1,1.1,0.9\n",
        ",f_ghz,setting_db,loss_db\n0,1,0,4\n1,1,0.5,4.6\n2,1,1,5.1\n3,2,0,5\n4,2,0.5,5.4\n5,2,1,5.9\n",
    ],
)
def test_a_table_in_any_layout(tmp_path, text):
    table = read_control_table(write(tmp_path / "a.csv", text))
    assert (table.frequencies_hz.tolist(), table.settings.tolist()) == ([1e9, 2e9], [0, 0.5, 1])
    np.testing.assert_allclose(table.values, [[0, 0.6, 1.1], [0, 0.4, 0.9]])


@pytest.mark.parametrize(
    "text, cause",
    [
        ("Hz,0,0.5,1\n1e9,0,,1.1\n2e9,0,0.4,0.9\n", "line 2, the cell under '0.5': is empty"),
        ("Hz,0,0.5,1\nx,0,0.6,1.1\n2e9,0,0.4,0.9\n", "line 2, the cell under 'hz': 'x'"),
        ("Hz,0,O.5,1\n1e9,0,0.6,1.1\n2e9,0,0.4,0.9\n", "line 1, in the header: 'o.5'"),
        ("Hz,0,0.5,1\n1e9,0,0.6,1.1\n2e9,0,0.4\n", "line 3 has 3 cell"),
        ("Hz,0,0.5,1\n1e9,0,60,1.1\n2e9,0,0.4,0.9\n", "the 0.5 dB setting takes 60 dB"),
        ("Hz,0,0.5,1\n1e9,0,0.6,1.1\n1e9,0,0.4,0.9\n", "different values for 1000 MHz"),
        ("f,0,0.5,1\n1000,0,0.6,1.1\n2000,0,0.4,0.9\n", "name their unit"),
        ("1e9,0,0.6,1.1\n2e9,0,0.4,0.9\n", "has no header"),
        ("hz,setting,db\n1e9,0,0\n1e9,1,1\n2e9,0,0\n", "no row for the setting 1 at 2000 MHz"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_control_table(write(tmp_path / "a.csv", text))


def test_a_calibration_notices_another_file(tmp_path):
    overrides = {"pad.touchstone": part_file(tmp_path, [[-40, -30], [-30, -40]])}
    made = calibrate(example_pair(overrides)[0], [1.8e9], 20.0, simulate=True)
    overrides["calibration.file"] = str(write(tmp_path / "c.json", made.model_dump_json()))
    assert parts_with(overrides).calibration == made
    part_file(tmp_path, [[-40, -30.3], [-30.3, -40]])
    with pytest.raises(InputError, match=r"pad\.touchstone: is another file"):
        plan_for(overrides)


@pytest.mark.parametrize("text", ["a=" + "[" * 5000, "a=" + "[" * 40 + "]" * 40, "a." * 50_000 + "a=1"], ids=len)
def test_deep_settings_are_refused(hil, lab, text):
    for arguments in (
        (write(lab.folder / "deep.toml", text), "--bench", lab.bench),
        (lab.campaign, "--bench", lab.folder / "deep.toml"),
        (*lab.files, "--set", "sweep." + text),
    ):
        assert "over 32 deep" in " ".join(hil("check", *arguments, status=2).err.split())


def test_sizes_and_nesting_have_limits(hil, lab):
    for text in ("[" * 100_000, "[" * 33 + "]" * 33):
        with pytest.raises(InputError, match=r"a\.json: nests"):
            read_json(write(lab.folder / "a.json", text))
    assert read_json(write(lab.folder / "a.json", "[" * 32 + "]" * 32))
    (bomb := lab.folder / "a.csv.gz").write_bytes(gzip.compress(b"0" * 2**20) * 65)
    with pytest.raises(InputError, match="unpacks to over 64 MiB"):
        read_control_table(bomb)
    write(lab.bench, "#" * (2**20 + 1))
    assert "MiB" in hil("check", *lab.files, status=2).err


def test_damaged_files_give_a_result_or_a_refusal(tmp_path):
    outcomes, _, peaks = zip(*(fuzz_parts.trial(seed, tmp_path) for seed in range(200)), strict=True)
    assert set(outcomes) == {"read", "refused"} and max(peaks) < fuzz_parts.MOST_BYTES
