"""The simulator's own solver, against values worked out by hand and against scikit-rf."""

import math

import numpy as np
import pytest
import skrf

from instruments.sim.config import Device, Part, SimConfig
from instruments.sim.physics import Physics, Transmitter
from instruments.sim.radios.receiver import Stream, Tuning

CARRIER_HZ, RATE_HZ = 1e9, 16e6
PORTS = dict.fromkeys(("radio", "far_end", "receiver", "antenna", "load", "power_sensor", "rectifier"), 1)
PORTS |= dict.fromkeys(("circulator", "divider", "coupler", "splitter"), 3) | {"dc_meter": 0}


def part(kind, ports=None, matrix=None, table=None, **keys):
    return Part(kind, ports or PORTS.get(kind, 2), keys, matrix, table)


def wires(text):
    """From "a b, b.3 c". Unless a port is named, a cable goes from port 2 to port 1."""

    def port(word, default):
        name, _, number = word.partition(".")
        return name, int(number or default)

    return tuple((port(a, 1 if a in ("tx", "far") else 2), port(b, 1)) for a, b in map(str.split, text.split(",")))


def config(text, parts, devices=None, **more):
    """The radio, tx, gives 0 dBm at full scale. Its receiver is rx."""
    parts = {"tx": part("radio"), "rx": part("receiver")} | parts
    return SimConfig(parts, wires(text), devices or {}, **{"power_at": "rx", "preset": "paper"} | more)


def send(physics, level_dbm=0.0, cycles=0, name="tx"):
    """A tone, `cycles` MHz above the carrier."""
    tone = np.exp(2j * np.pi * cycles * np.arange(16) / 16)
    physics.set_transmitter(name, Transmitter(tone, level_dbm, CARRIER_HZ, RATE_HZ))
    return physics


def lit(text, parts, level_dbm=0.0, **more):
    return send(Physics(config(text, parts, **{"part_errors": False} | more)), level_dbm)


def dbm(physics, name="rx"):
    return 10 * math.log10(physics.power_mw(name) + 1e-40)


@pytest.mark.parametrize("seed", range(10))
def test_random_networks_with_loops_agree_with_scikit_rf(seed):
    rng = np.random.default_rng(seed)
    matrices = {f"n{i}": rng.standard_normal((3, 6)).view(complex) for i in range(4)}
    matrices = {name: 0.95 * s / np.linalg.norm(s, 2) for name, s in matrices.items()}
    free = [(name, int(port)) for name in matrices for port in rng.permutation(3) + 1]
    cables = [(("tx", 1), free[0]), (("rx", 1), free[11])]
    cables += [(free[a], free[b]) for a, b in ((1, 3), (4, 6), (7, 9), (2, 10), (5, 8))]
    parts = {name: part("network", 3, lambda _, s=s: s) for name, s in matrices.items()}
    parts |= {"tx": part("radio"), "rx": part("receiver")}
    physics = send(Physics(SimConfig(parts, tuple(cables), {}, "rx", preset="paper")))
    frequency = skrf.Frequency.from_f([CARRIER_HZ], unit="Hz")
    networks = {name: skrf.Network(frequency=frequency, s=s[None], name=name) for name, s in matrices.items()}
    networks |= {name: skrf.circuit.Circuit.Port(frequency, name) for name in ("tx", "rx")}
    circuit = skrf.circuit.Circuit([[(networks[name], port - 1) for name, port in cable] for cable in cables])
    assert physics.arriving("rx")["tx"].envelope[0] == pytest.approx(circuit.network.s[0, 1, 0], rel=1e-9)


@pytest.mark.parametrize("delay_s", [3e-9, 400e-9])
def test_two_taps_add_coherently_at_each_frequency(delay_s):
    parts = {"a": part("divider", loss_db=6), "b": part("divider", loss_db=6)}
    parts |= {"line": part("pad", delay_s=delay_s), "turn": part("phase_shifter")}
    physics = lit("tx a, a line, line b.2, a.3 turn, turn b.3, b.1 rx", parts)
    physics.set_control("turn", 180)
    for cycles in (-7, -1, 0, 2, 5):
        wanted = 10 ** (-12 / 20) * (np.exp(-2j * np.pi * (CARRIER_HZ + cycles * 1e6) * delay_s) - 1)
        assert send(physics, cycles=cycles).power_mw("rx") == pytest.approx(abs(wanted) ** 2, abs=1e-9)


def test_a_stated_reflection_replaces_the_echo_and_the_echo_obeys_the_worst_reflection():
    def returned(leakage_db, **antenna):
        parts = {"c": part("circulator", loss_db=1, leakage_db=leakage_db), "air": part("antenna", **antenna)}
        return lit("tx c, c air, c.3 rx", parts, echo_db=-20.0)

    opposed = returned(-20, reflection_db=-12, delay_s=0.5e-9)
    assert opposed.power_mw("rx") == pytest.approx((10 ** (-14 / 20) - 0.1) ** 2)
    for worst_db, echo_db in ((0, -20), (-30, -32)):
        physics = returned(-300, worst_reflection_db=worst_db)
        mean_mw = np.mean([send(physics, cycles=k).power_mw("rx") for k in range(-7, 8)])
        assert 10 * math.log10(mean_mw / (0.7**2 + 0.22**2 + 0.08**2)) == pytest.approx(echo_db, abs=0.3)


def test_a_loop_through_an_amplifier_has_its_closed_loop_gain():
    parts = {
        "sum": part("divider", loss_db=6),
        "amp": part("amplifier", gain_db=20),
        "tap": part("coupler", coupling_db=20),
    }
    physics = lit("tx sum.2, sum.1 amp, amp tap, tap rx, tap.3 sum.3", parts)
    half = 10 ** (-6 / 20)
    assert physics.power_mw("rx") == pytest.approx((10 * half / (1 - half)) ** 2)


@pytest.mark.parametrize("preset", ["paper", "pluto"])
def test_limiters_and_amplifiers_cap_in_signal_order(preset):
    parts = {"lna": part("amplifier", gain_db=10, saturation_dbm=40, max_input_dbm=5)}
    parts |= {"guard": part("limiter", loss_db=1, leakage_dbm=5)}
    physics = lit("tx guard, guard lna, lna rx", parts, -10, preset=preset)
    assert dbm(physics) == pytest.approx(-1, abs=0.1)
    assert dbm(send(physics, 30)) == pytest.approx(15, abs=0.1)
    assert physics.arriving("lna")["tx"].peak_mw <= 10**0.5 * (1 + 1e-12) and not physics.overloads
    parts = {"pa": part("amplifier", gain_db=30, saturation_dbm=20), "rx": part("receiver", max_peak_dbm=10)}
    [overload] = lit("tx pa, pa rx", parts, preset=preset).overloads
    assert (overload.part, overload.kind) == ("rx", "peak") and 19.9 < overload.power_dbm <= 20 + 1e-9


def test_two_transmitters_share_a_limiter():
    parts = {"far": part("far_end"), "sum": part("divider", loss_db=3), "guard": part("limiter", leakage_dbm=0)}
    physics = lit("tx sum.2, far sum.3, sum.1 guard, guard rx", parts | {"rx": part("receiver", max_peak_dbm=0)}, 23)
    send(physics, -17, name="far")
    # A hard limiter that is driven ten times above its ceiling leaves a weak signal 1/20 of its voltage.
    assert physics.arriving("rx")["far"].mean_mw == pytest.approx(0.01 / 20**2, rel=0.01)
    assert not send(physics, 23, name="far").overloads


def test_an_lna_adds_noise_as_friis_says():
    parts = {"lna": part("amplifier", gain_db=30, noise_figure_db=2), "p": part("pad", loss_db=6)}
    tuning = Tuning(CARRIER_HZ, RATE_HZ, RATE_HZ, 40, 32768)
    physics = Physics(config("tx lna, lna p, p rx", parts))
    iq = Stream(physics, np.random.default_rng(1), tuning, 1).read(100_000, tuning) / 32768
    factor = 10**0.2 + (10**0.6 * 10**0.3 - 1) / 1000
    assert np.mean(iq**2) * 2 == pytest.approx(10**-17.4 * RATE_HZ * factor * 10**6.4 + 10**-6.2, rel=0.02)


def test_errors_stay_within_tolerance_and_below_0_db():
    parts = {"p": part("pad", loss_db=0.2, tolerance_db=1)}
    levels = [dbm(lit("tx p, p rx", parts, seed=seed, part_errors=True)) for seed in range(60)]
    assert -1.2 <= min(levels) < -1 and max(levels) == pytest.approx(0, abs=1e-9)


def test_no_part_takes_more_than_its_sources_give():
    parts = {"a": part("divider", loss_db=2), "b": part("divider", loss_db=2), "rx": part("receiver", max_input_dbm=-1)}
    physics = lit("tx a, a b.2, a.3 b.3, b.1 rx", parts)
    assert [overload.power_dbm for overload in physics.overloads] == pytest.approx([0, 0], abs=1e-9)


def test_an_attenuator_glitches_while_it_switches():
    physics = lit("tx a, a rx", {"a": part("attenuator"), "rx": part("receiver", max_input_dbm=-10)})
    physics.set_control("a", 16)
    assert not physics.overloads
    physics.set_control("a", 15.75)
    assert [(one.kind, one.power_dbm) for one in physics.overloads] == [("peak", pytest.approx(0, abs=1e-9))]


def test_rho_of_a_splitter_of_a_switched_bank_and_of_a_phase_shifter_between_hybrids():
    devices = {"s": Device("manual", "splitter", {"max": 200, "step": 1})}
    parts = {"s": part("splitter", loss_db=1, depth_db=20), "dc": part("rectifier")}
    physics = lit("tx s, s rx, s.3 dc", parts, devices=devices, split=("s",))
    assert physics.rho() == pytest.approx(0.01)
    physics.set_control("s", 50)
    assert (physics.rho(), dbm(physics, "dc")) == pytest.approx((0.25, -1 + 10 * math.log10(0.75)))

    parts = {"a": part("switch", 3), "b": part("switch", 3), "weak": part("pad", loss_db=10)}
    physics = lit("tx a, a weak, weak b.2, a.3 b.3, b.1 rx", parts, split=("a", "b"))
    assert physics.rho() == pytest.approx(0.1)

    parts = {"a": part("divider", loss_db=4), "b": part("divider", loss_db=4)}
    parts |= {"turn": part("phase_shifter", table=lambda _, setting: setting - 97)}
    physics = lit("tx a, a turn, turn b.2, a.3 b.3, b.1 rx", parts, split=("turn",))
    physics.set_control("turn", 217)
    assert physics.rho() == pytest.approx(math.cos(math.radians(60)) ** 2)


def test_rewiring_leaves_ports_matched_and_adds_a_pad():
    physics = lit("tx p, p rx", {"p": part("pad", loss_db=3), "probe": part("power_sensor", pad_db=1)})
    physics.rewire(wires("tx p, p probe"), {"probe": 20})
    assert (dbm(physics, "probe"), physics.power_mw("rx")) == pytest.approx((-24, 0))


@pytest.mark.parametrize(("rating_dbm", "low_mw", "high_mw"), [(20, 5.99, 6.01), (25, 95, 220), (30, 190, 220)])
def test_a_rectifier_with_a_higher_rating_breaks_down_later(rating_dbm, low_mw, high_mw):
    parts = {"pa": part("amplifier", gain_db=25), "dc": part("rectifier", max_input_dbm=rating_dbm)}
    open_v, ohm = lit("tx pa, pa dc", parts, preset="pluto").rectifier_source()
    assert low_mw < 1e3 * open_v**2 / (4 * ohm) < high_mw
