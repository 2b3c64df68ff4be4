"""The analog canceller's tuner against a search of the simulator's truth, on benches with part errors."""

from dataclasses import replace

import numpy as np

from hil.analysis.replay import replay
from hil.bench.simulate import start_simulator
from hil.campaign.runner import run_plan
from hil.capture.reader import Capture
from hil.units import as_complex
from tests.support import db, plan_for
from trials.common import each, scratch

SHORT = {"sweep.tx_power_dbm": 20, "sweep.rho": [1.0, 0.5, 0.2, 0.7], "sweep.repeats": 1, "waveform.blocks": 26}
SECOND_TAP = {
    "wiring": [
        "radio -> amplifier -> tap_coupler -> circulator -> antenna",
        "tap_coupler.3 -> fork -> tap_attenuator -> tap_phase -> join.2",
        "fork.3 -> late_attenuator -> late_phase -> delay_line -> join.3",
        "join.1 -> combiner.2",
        "circulator.3 -> splitter -> echo_pad -> combiner.3",
        "combiner.1 -> limiter -> lna -> pad -> receiver",
        "splitter.3 -> isolator -> harvest_limiter -> coupler -> rectifier",
        "coupler.3 -> power_sensor",
    ],
    "taps": [["tap_attenuator", "tap_phase"], ["late_attenuator", "late_phase"]],
    **{name: {"kind": "divider", "loss_db": 3.3, "max_input_dbm": 40} for name in ("fork", "join")},
    "echo_pad": {"kind": "pad", "loss_db": 7},
    "delay_line": {"kind": "pad", "loss_db": 1, "delay_s": 20e-9},
    "antenna.delay_s": 12e-9,
    "waveform.sample_rate_hz": 40e6,
}
FAULTS = {"simulation.fault_rate": 0.05} | {
    f"{name}.timeout_s": 0.15
    for name in ("radio", "tap_attenuator", "tap_phase", "splitter", "power_sensor", "dc_meter")
}
ROOM = {"antenna": {}}
"""Without a stated reflection, the antenna hears the simulator's surroundings."""


def plan_of(seed, overrides):
    if "taps" in overrides:
        one = plan_for({}, example="recycler").parts.bench
        copies = {f"late_{n}": getattr(one, f"tap_{n}").model_dump(exclude_unset=True) for n in ("attenuator", "phase")}
        overrides = copies | overrides
    return plan_for(SHORT | {"simulation.seed": seed} | overrides, example="recycler")


def heard(physics, changes):
    """The receiver's input with these settings changed, at a level at which nothing compresses."""
    now, settings = physics.transmitters[physics.radio], dict(physics.settings)
    physics.settings |= changes
    physics.transmitters[physics.radio] = replace(now, gain_db=-80)
    signal = physics.arriving("receiver")[physics.radio].envelope
    physics.settings |= settings
    physics.transmitters[physics.radio] = now
    return (signal - signal.mean()).astype(complex)


def true_gains(physics, taps):
    """The power at the receiver as the taps are now, and the least that any setting of theirs gives.

    It is linear in each tap's gain, which is the product of its two parts' true matrices. The search takes each
    tap's 400 gains that lie nearest to the least-squares one, in every combination.
    """
    now, settings = physics.transmitters[physics.radio], dict(physics.settings)

    def passing(name, values):
        return np.array([physics.twins[name].matrix(now.carrier_hz, value)[1, 0] for value in values])

    left, shapes, lattices = heard(physics, {}), [], []
    for attenuator, shifter in taps:
        loss, turn = (passing(name, [settings[name]])[0] for name in (attenuator, shifter))
        other = physics.twins[shifter].steps.nearest((settings[shifter] + 5) % 360)
        shapes.append((heard(physics, {shifter: other}) - left) / (loss * (passing(shifter, [other])[0] - turn)))
        every = [passing(name, physics.twins[name].steps.values()) for name in (attenuator, shifter)]
        lattices.append(np.outer(*every).ravel() - loss * turn)
    shapes = np.array(shapes).T
    ideal = np.linalg.lstsq(shapes, -left, rcond=None)[0]
    near = [one[np.argpartition(np.abs(one - aim), 400)[:400]] for one, aim in zip(lattices, ideal, strict=True)]
    changes = np.stack(np.meshgrid(*near), axis=-1).reshape(-1, len(taps)) - ideal
    costs = np.sum((changes.conj() @ (shapes.conj().T @ shapes) * changes).real, axis=1)
    power = np.sum(np.abs(left) ** 2)
    return power, min(power, costs.min() + np.sum(np.abs(left + shapes @ ideal) ** 2))


def watcher(plan, simulator, found, out):
    """For a run's `progress`: after each point, how far it is from the best in dB, by the record's index."""

    def look(done, total):
        physics = simulator.physics
        if done and plan.steps[done - 1].kind == "point":
            # As the point had them: a fault may have restarted a control or the radio since.
            row, sending = (capture := Capture(out)).row(done - 1), physics.transmitters[physics.radio]
            used = dict(zip(plan.parts.controls, row["control_set"], strict=True))
            samples = as_complex(capture.waveform(row["waveform"])) / 2**15
            with physics.lock:
                now, physics.settings = physics.settings, physics.settings | used
                physics.transmitters[physics.radio] = replace(
                    sending, samples=samples, carrier_hz=row["carrier_hz"], rate_hz=row["sample_rate_read_hz"]
                )
                gain, least = true_gains(physics, plan.parts.cables.taps)
                physics.settings, physics.transmitters[physics.radio] = now, sending
            found[done - 1] = db(gain / least)

    return look


def trial(case):
    """For each point the records taken and the distance from the best, and the bench's overloads."""
    plan, misses_db = plan_of(*case), {}
    with start_simulator(plan.parts) as simulator, scratch() as out:
        capture = run_plan(plan, out, simulator, progress=watcher(plan, simulator, misses_db, out))
        counts = [capture.row(index)["tuning_records"] for index in misses_db]
        return counts, list(misses_db.values()), len(simulator.physics.overloads)


def depth(seed):
    """The recycler as it is, at P = 20 dBm: each rho's analog and total cancellation, and what limits them."""
    plan = plan_for(
        {"simulation.seed": seed, "sweep.tx_power_dbm": 20, "sweep.rho": [1.0, 0.3], "model.draws": 2},
        example="recycler",
    )
    misses_db = {}
    with start_simulator(plan.parts) as simulator, scratch() as out:
        points = replay(run_plan(plan, out, simulator, progress=watcher(plan, simulator, misses_db, out))).points
        return [
            (p.analog_cancellation_db, p.total_cancellation_db, p.residual_over_noise_db, misses_db[p.index])
            for p in points
        ], len(simulator.physics.overloads)


def _convergence(name, overrides, seeds):
    found = each(trial, [(seed, overrides) for seed in seeds])
    counts, misses_db = (np.array([one[column] for one in found]) for column in (0, 1))
    overloads, after = sum(one[2] for one in found), np.median(counts[:, 1:])
    passed = misses_db.max() <= 2 and not overloads and counts[:, 0].max() <= (60 if "taps" in overrides else 25)
    return passed and after <= 6, (
        f"  {name}: {np.sum(misses_db <= 2)} of {misses_db.size} points within 2 dB of the best (worst "
        f"{misses_db.max():.1f} dB); records from cold: median {np.median(counts[:, 0]):g}, most {counts[:, 0].max()}; "
        f"after a change of rho: median {after:g}; overloads: {overloads}"
    )


def _depths(seeds):
    found = each(depth, seeds)
    analog_db, total_db, over_noise_db, misses_db = np.array([row for rows, _ in found for row in rows], float).T
    overloads = sum(count for _, count in found)
    return np.median(analog_db) >= 45 and np.median(total_db) >= 100 and not overloads, (
        f"  depth at 20 dBm: analog {np.median(analog_db):.1f} dB ({analog_db.min():.1f} to {analog_db.max():.1f}; "
        f"the best settings would give {np.median(analog_db + misses_db):.1f}); in all {np.median(total_db):.1f} dB "
        f"({total_db.min():.1f} to {total_db.max():.1f}), {np.nanmedian(over_noise_db):.1f} dB over the noise; "
        f"overloads: {overloads}"
    )


def run():
    seeds = range(21, 41)
    parts = [
        _depths(seeds),
        _convergence("one tap", {}, seeds),
        _convergence("one tap, 5 % faults", FAULTS, seeds[:10]),
        _convergence("one tap, a room's echoes", ROOM, seeds[:10]),
        _convergence("two taps", SECOND_TAP, seeds[:10]),
    ]
    return all(passed for passed, _ in parts), "\n".join(text for _, text in parts)
