"""A bench as a network: other wirings, their levels and bounds, and what is refused."""

import json

import numpy as np
import pytest

import hil as api
from hil.bench.simulate import start_simulator
from hil.campaign.runner import run_plan
from hil.errors import InputError
from hil.settings.pair import write_examples
from tests.support import ROOT, SMALL, addresses, db, measure, plan_for, sets, shared
from trials import network
from trials.common import scratch
from trials.wirings import SCPI, Drawn, hybrid, plan_of, write_touchstone

RADIO = {"radio": {"driver": "pluto", "full_scale_dbm": 7, "max_output_dbm": 8, "tolerance_db": 0}}
RECEIVER = {"receiver": {"gain_db": 10, "max_peak_dbm": 30}}
CIRCULATOR = {"circulator": {"leakage_db": -10, "max_input_dbm": 40, "tolerance_db": 0}}
POINT = {"sweep.tx_power_dbm": -10, "waveform.blocks": 26}


def worst(plan, part, kind="mean"):
    return next(load.power_dbm for load in plan.loads if (load.part, load.kind) == (part, kind))


@pytest.mark.parametrize("seed", range(14))
def test_levels_agree_with_scikit_rf_and_no_draw_exceeds_the_worst_case(seed):
    difference_db, excess_db = network.trial(seed)
    assert difference_db < 0.01 and excess_db < 1e-6


def test_a_passive_network_gives_no_more_than_it_is_fed():
    bench = RADIO | RECEIVER | CIRCULATOR | {"wiring": ["radio -> circulator -> antenna", "circulator.3 -> receiver"]}
    assert worst(plan_of(bench, POINT), "receiver") == pytest.approx(-10 + 0.3, abs=0.01)  # Not 2.4 dB more.
    matched = plan_of(bench | {"antenna": {"worst_reflection_db": -20}}, POINT)
    assert worst(matched, "receiver") == pytest.approx(-9.7 + 20 * np.log10(10**-0.5 + 0.1), abs=0.01)


def test_a_passive_loop_is_not_refused():
    wiring = ["radio -> circulator -> antenna", "circulator.3 -> rectifier"]
    bench = RADIO | CIRCULATOR | {"wiring": wiring, "rectifier": {"max_input_dbm": 30}, "circulator.leakage_db": -0.01}
    assert worst(plan_of(bench, POINT), "rectifier") <= -9.7 + 6.03


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_any_split_gives_the_rho_that_the_simulator_has(seed, tmp_path):
    """A splitter, a phase shifter between hybrids, a switched bank, and one attenuator."""
    drawn, truths = Drawn(seed, tmp_path), {}
    sweep = {"sweep.tx_power_dbm": drawn.gain_db - 25, "sweep.rho": drawn.rho, "waveform.blocks": 26}
    plan = plan_of(drawn.bench | {"simulation.part_errors": False}, sweep)
    with start_simulator(plan.parts) as simulator, scratch() as out:
        capture = run_plan(plan, out, simulator, progress=lambda n, _: truths.update({n - 1: simulator.physics.rho()}))
    for index in capture.indices("point"):
        row = capture.row(index)
        assert db(row["rho_achieved"]) == pytest.approx(db(truths[index]), abs=0.02)
        assert db(row["rho_achieved"]) == pytest.approx(db(row["rho"]), abs=0.5)


def test_tables_give_a_splitter_and_a_phase_shifter_their_true_values(tmp_path):
    (shares := tmp_path / "shares.csv").write_text("Hz,0,1,2,3\n1e9,0.1,0.4,0.2,0.8\n2e9,0.1,0.4,0.2,0.8\n")
    splitter = {"driver": "scpi", "options": SCPI | {"max": 3, "step": 1}, "loss_db": 1, "max_input_dbm": 40}
    wiring = ["radio -> splitter -> receiver", "splitter.3 -> rectifier"]
    bench = RADIO | RECEIVER | {"rectifier": {"max_input_dbm": 30}, "power_at": "splitter", "split": "splitter"}
    split = (
        plan_of(bench | {"wiring": wiring, "splitter": splitter | {"table": str(shares)}}, POINT)
        .parts.at(1.8e9)
        .split(0.5)
    )
    assert (split.settings["splitter"], split.rho, split.harvest_share) == pytest.approx((1, 0.4 / 0.8, 0.6 / 0.9))

    (phases := tmp_path / "phases.csv").write_text("Hz,0,1,2,3\n1e9,0,60,120,-180\n2e9,0,60,120,-180\n")
    pair = {name: {"kind": "network", "touchstone": write_touchstone(tmp_path / "h.s4p", hybrid())} for name in "ab"}
    wiring = ["radio -> a -> shifter -> b -> rectifier", "a.3 -> b.4", "a.4 -> load", "b.3 -> receiver"]
    shifter = splitter | {"kind": "phase_shifter", "loss_db": 0, "table": str(phases)}
    bench |= pair | {"wiring": wiring, "shifter": shifter, "power_at": "a", "split": ["shifter"]}
    split = plan_of(bench, POINT).parts.at(1.8e9).split(0.25)
    assert (split.settings["shifter"], split.rho, split.harvest_share) == pytest.approx((2, 0.25, 0.75))  # cos^2(60)


def test_check_shows_levels_and_draws_the_wiring(hil, tmp_path):
    bench, campaign = write_examples(tmp_path, "recycler")
    point = {"sweep.tx_power_dbm": 28, "sweep.rho": 0.2}
    found = hil("check", campaign, "--bench", bench, "--json", "--diagram", tmp_path / "a.svg", *sets(point)).json
    assert found["safe"] and found["levels_dbm"]["circulator"] == pytest.approx(28, abs=0.01)
    echo = 10 ** (-10 / 20) + 10 ** (-20.8 / 20) * np.exp(-2j * np.pi * 1.8e9 * 2.1e-9)  # leakage, and the antenna's
    at_splitter_dbm = 28 + db(abs(echo) ** 2)
    assert found["levels_dbm"]["rectifier"] == pytest.approx(at_splitter_dbm - 0.8 + db(0.8) - 1.2, abs=0.1)
    assert all(f">{name}<" in (tmp_path / "a.svg").read_text() for name in ("splitter", "lna", "harvest_limiter"))
    assert "already exists" in hil("check", campaign, "--bench", bench, "--diagram", tmp_path / "a.svg", status=2).err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"radio -> circulator -> antenna"', '"radio -> circulator"', "port circulator.2 is left open.*-> load"),
        ("circulator.3 -> rx", "circulator.2 -> rx", "port circulator.2 is used twice"),
        ("-> pad ->", "-> pads ->", "no part is called pads; did you mean pad"),
        ("circulator.3", "circulator.4", "has no port 4"),
        ('kind = "attenuator"', 'kind = "atenuator"', "did you mean attenuator"),
        ('power_at = "circulator"', 'power_at = "circulater"', "did you mean circulator"),
        ('power_at = "circulator"', 'power_at = "radio"', "no path leads"),
        ('split = ["rx_attenuator"]', 'split = ["pad"]', "pad is no control"),
        ("[simulation] ", "[isolator]\nloss_db = 1\nisolation_db = 20\n[simulation] ", "isolator: is wired nowhere"),
        ("0.6, 1.0]", "1e-12, 1.0]", "out of reach.*nearest"),
        ("receiver.gain_db = [10, 20]", "pad.loss_db = [10, 20]", "no instrument of this bench can change it"),
    ],
)
def test_bad_input_names_the_line(tmp_path, old, new, message):
    bench, campaign = write_examples(tmp_path, "starter")
    path = bench if old in bench.read_text() else campaign
    text = path.read_text()
    path.write_text(text.replace(old, new))
    line = text[: text.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=rf"{path.name}: .*{message}.*\(line {line}\)"):
        api.run(api.load_campaign(campaign), api.load_bench(bench), tmp_path / "a.h5", simulate=True)
    assert not (tmp_path / "a.h5").exists()


def test_a_loop_through_an_amplifier_is_refused_only_if_it_could_oscillate():
    def plan(gain_db):
        coupler = {"kind": "coupler", "loss_db": 1, "coupling_db": 10, "max_input_dbm": 40, "tolerance_db": 0}
        amplifier = {"gain_db": gain_db, "saturation_dbm": 20, "max_input_dbm": 30, "tolerance_db": 0}
        wiring = ["radio -> back.2", "back.1 -> amplifier -> out -> load", "out.3 -> back.3"]
        return plan_of(
            RADIO | {"back": coupler, "out": coupler, "amplifier": amplifier, "wiring": wiring, "power_at": "out"},
            POINT,
        )

    assert plan(19.5).loads
    with pytest.raises(InputError, match=r"amplifier is in a loop whose gain can reach \+0.5 dB"):
        plan(20.5)


def test_the_limits_on_parts_and_states():
    pads = {f"p{i}": {"kind": "pad", "loss_db": 0} for i in range(201)}
    with pytest.raises(InputError, match="more than 200 parts"):
        plan_of(RADIO | pads | {"wiring": [f"radio -> {' -> '.join(pads)} -> load"], "power_at": "p0"}, POINT)
    boxes = {name: {"kind": "attenuator", "driver": "rcdat", "loss_db": 1, "max_input_dbm": 20} for name in "abc"}
    bench = RADIO | RECEIVER | boxes | {"wiring": "radio -> a -> b -> c -> receiver", "power_at": "a"}
    with pytest.raises(InputError, match="past the limit of 1,000,000"):
        _ = plan_of(bench | {"split": list(boxes)}, POINT).loads


@pytest.mark.wire
def test_off_turns_a_splitter_away_from_the_receiver(hil, tmp_path):
    bench, _ = write_examples(tmp_path, "recycler")
    with start_simulator(plan_for({}, example="recycler").parts) as simulator:
        simulator.physics.set_control("splitter", 1.0)
        assert hil("off", "--bench", bench, "--json", *sets(addresses(simulator))).json["safe"]
        assert simulator.physics.settings["splitter"] < 0.1


def test_a_run_on_real_parts_data(tmp_path):
    tables = [str(shared(f"data/attenuator/MiniCircuitsRCDAT_116042100{unit}.csv.xz")) for unit in ("08", "14")]
    files = {"rx_attenuator.table": tables[0], "harvest_attenuator.table": tables[1]}
    files["divider.touchstone"] = str(shared("data/touchstone/EP2C+_Plus25DegC_Unit1.S3P"))
    capture, simulator = measure(tmp_path / "a.h5", SMALL | files | {"simulation.preset": "paper"})
    results = api.replay(capture, canceller="linear")
    assert results.complete and not simulator.physics.overloads
    assert (results.fit.beta, results.fit.leakage_db) == pytest.approx((0.7, -10), rel=0.02)


def test_version_1_files_keep_their_attributes():
    bench = api.load_bench(ROOT / "captures/v1/bench.toml")
    assert (bench.rx_attenuator.loss_db, bench.far_end, bench.version) == (4.0, None, 1)
    assert json.loads(bench.model_dump_json())["circulator"]["leakage_db"] == -10
