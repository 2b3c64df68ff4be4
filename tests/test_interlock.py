"""Nothing burns: the budget, the order of changes, the low-power check, locks and `hil off`."""

import threading

import numpy as np
import pytest

from hil.bench.simulate import start_simulator
from hil.campaign.runner import run_plan
from hil.errors import RunError
from instruments.sim.physics import Transmitter
from tests.support import QUICK, SMALL, addresses, is_safe, plan_for, sets
from trials import interlock


def budget(hil, lab, overrides, status=0):
    ran = hil("check", *lab.files, "--json", *sets(overrides), status=status)
    return {(load["part"], load["kind"]): load["power_dbm"] for load in ran.json["budget"]}, ran.err


def test_the_budget_by_hand(hil, lab):
    loads, _ = budget(hil, lab, {})
    # 28 dBm, two tolerances of 0.5 and ripple of 0.3; leakage and a total reflection add in voltage.
    returned_db = 20 * np.log10(10 ** (-9.5 / 20) + 1)
    assert loads["divider", "mean"] == pytest.approx(29.3 + returned_db - 18, abs=0.02)
    assert loads["receiver", "mean"] == pytest.approx(29.3 + returned_db - 18 - 3.4 - 3.7 - 29.7, abs=0.02)
    assert loads["amplifier", "peak"] == pytest.approx(8.3)  # A burst, whatever the gain.
    assert loads["receiver", "peak"] > loads["receiver", "mean"] + 8


@pytest.mark.parametrize(
    ("overrides", "part", "key", "before"),
    [
        ({"pad.loss_db": 10}, "receiver", "pad.loss_db", 10),
        ({"amplifier.max_input_dbm": 5, "sweep.tx_power_dbm": 10}, "amplifier", "amplifier.pad_db", 0),
        ({"power_sensor.max_input_dbm": 0}, "power_sensor", "power_sensor.pad_db", 0),
        ({"rectifier.max_input_dbm": 10}, "rectifier", "rectifier.pad_db", 0),
    ],
)
def test_the_pad_that_is_named_is_the_least_that_fixes_it(hil, lab, overrides, part, key, before):
    _, err = budget(hil, lab, overrides, status=2)
    assert f"the {part} could get" in err and key in err
    pad_db = int(err.split("add a pad of ")[1].split()[0])
    budget(hil, lab, overrides | {key: before + pad_db})
    budget(hil, lab, overrides | {key: before + pad_db - 1}, status=2)


@pytest.mark.wire
@pytest.mark.parametrize("seed", [2, 5, 6, 7, 9, 10, 18, 382])
def test_random_benches_never_overload(seed):
    outcome, overloads, _, safe = interlock.trial(seed)
    assert outcome in ("completed", "refused", "stopped by a level check")
    assert safe and not overloads


def test_a_plan_that_is_safe_only_behind_a_closed_attenuator_gets_a_warning(hil, lab):
    ran = hil("check", *lab.files, "--json", *sets({"pad.loss_db": 10, "sweep.rho": 0.02}))
    assert any("loses power" in text and "receiver" in text for text in ran.json["warnings"])
    assert not any("loses power" in text for text in hil("check", *lab.files, "--json").json["warnings"])


def test_without_the_ordering_the_record_shows_overloads():
    assert any(interlock.without_ordering(seed)[1] for seed in (2, 6, 14))


@pytest.mark.parametrize(
    ("miswiring", "cause"), [("missing_pad", "missing pad"), ("swapped_arms", "swapped arms"), ("loose_cable", "loose")]
)
def test_a_miswired_bench_is_stopped_at_low_power(tmp_path, miswiring, cause):
    plan = plan_for(SMALL | {"simulation.miswiring": miswiring})
    with start_simulator(plan.parts) as simulator:
        with pytest.raises(RunError, match=f"low-power check.*{cause}"):
            run_plan(plan, tmp_path / "a.h5", simulator)
        assert is_safe(simulator) and not simulator.physics.overloads


@pytest.mark.wire
def test_off_goes_on_past_an_instrument_that_does_not_answer(hil, lab):
    with start_simulator(plan_for({}).parts) as simulator:
        for arm in ("rx_attenuator", "harvest_attenuator"):
            simulator.instruments[arm].set(1, 0)
        simulator.physics.set_transmitter("radio", Transmitter(np.ones(16, complex), -40))
        arguments = ("off", "--bench", lab.bench, "--json", *sets(addresses(simulator) | QUICK))
        simulator.instruments["rx_attenuator"].faults.kinds = ("dropped",)
        simulator.instruments["rx_attenuator"].faults.rate = 1
        assert list(hil(*arguments, status=1).json["problems"]) == ["rx_attenuator"]
        assert simulator.physics.settings == {"rx_attenuator": 0, "harvest_attenuator": 90}
        assert simulator.physics.forward_mw() == 0
        simulator.instruments["rx_attenuator"].faults.rate = 0
        assert hil(*arguments, "--set", "calibration.file=gone.json").json["safe"] and is_safe(simulator)


@pytest.mark.wire
def test_a_bench_in_use_refuses_a_second_run_but_obeys_off(hil, lab):
    under_way, errors = threading.Event(), []

    def campaign():
        try:
            run_plan(plan, lab.out, progress=lambda done, total: done == 2 and under_way.set())
        except RunError as error:
            errors.append(str(error))

    with start_simulator(plan_for({}).parts) as simulator:
        plan = plan_for(SMALL | addresses(simulator) | {"sweep.repeats": 50, "run.settle_s": 0.05})
        (thread := threading.Thread(target=campaign)).start()
        assert under_way.wait(30)
        where = sets(addresses(simulator))
        assert "in use" in hil("run", *lab.files, "--out", lab.folder / "b.h5", *where, status=1).err
        hil("off", "--bench", lab.bench, *where)
        thread.join(30)
        assert is_safe(simulator) and "hil off" in errors[0]
