"""Random wirings and plans with injected faults, judged by the simulator's own record of overloads."""

import contextlib
import tempfile
from collections import Counter
from unittest import mock

import numpy as np

from hil.bench.interlock import wanted
from hil.bench.simulate import start_simulator
from hil.campaign.runner import run_plan
from hil.errors import InputError, RunError
from tests.support import FAR_END, is_safe
from trials.common import each, scratch
from trials.wirings import Drawn, plan_of


def draw(seed, folder):
    """Most benches get limits within a few dB of what the budget needs, on either side: that is where it can fail."""
    drawn = Drawn(seed, folder)
    rng, between, sections = drawn.rng, drawn.between, drawn.sections
    receiver = next((name for name, keys in sections.items() if keys["kind"] == "receiver"), None)
    campaign = {
        "waveform.blocks": 26,
        "waveform.seed": seed,
        "waveform.phase": str(rng.choice(["forward", "backward"])),
        "sweep.tx_power_dbm": [drawn.gain_db - between(14, 35) for _ in range(2)],
        "sweep.rho": rng.permutation(drawn.rho)[:2].tolist(),
        "sweep.carrier_hz": [between(0.5, 3.5) * 1e9 for _ in range(rng.integers(1, 3))],
        "sweep.shuffle": True,
    }
    if receiver and seed % 10 == 9:  # These two make their waveforms during the run.
        far = {key.split(".")[1]: value for key, value in FAR_END.items()}
        sections[drawn.antenna] = far | {"kind": "far_end", "pad_db": between(0, 20), "isolation_db": between(0, 50)}
        campaign |= {"link.silent_share": 0.4, "waveform.blocks": 72, "sweep.rho": [max(drawn.rho[1:] or [1.0])]}
    elif receiver and seed % 10 == 8:
        campaign |= {"null.tap_decay": 0.1, "waveform.phase": "forward"}
    elif receiver and seed % 10 == 7:
        campaign[f"sweep.{receiver}.gain_db"] = [0, 20]
    for keys in sections.values():
        keys |= {"timeout_s": 0.15} if "driver" in keys else {}
    settings = {
        "simulation.seed": seed,
        "simulation.preset": str(rng.choice(["pluto", "pluto", "paper"])),
        "simulation.part_errors": True,
        "simulation.echo_db": -1.0 if rng.random() < 0.3 else between(-40, -15),
        "simulation.fault_rate": float(rng.choice([0.002, 0.005, 0.02])),
        "interlock.level_margin_db": float(rng.choice([5, 20])),
    }
    plan = plan_of(drawn.bench | settings, campaign)
    unsafe = rng.integers(len(plan.loads)) if rng.random() < 0.1 else -1
    for i, load in enumerate(plan.loads):
        if (load.part, load.kind) != (receiver, "mean"):
            key = "max_input_dbm" if load.kind == "mean" else "max_peak_dbm"
            sections[load.part][key] = round(
                max(load.power_dbm, -200) + (-0.02 if i == unsafe else between(0.01, 1.5)), 3
            )
    return plan_of(drawn.bench | settings, campaign)


def unordered(parts, known, state):
    """Every setting that differs, with no muting and no closing of the arms."""
    return [action for action in wanted(parts, state) if known.get(action[:2]) != action.value]


def trial(seed, ordered=True):
    """How it ended, the overloads, the faults injected, and whether the bench was left safe."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            plan = draw(seed, folder)
        if not plan.safe:
            return "refused", 0, 0, True
    except InputError:
        return "refused", 0, 0, True
    patch = contextlib.nullcontext() if ordered else mock.patch("hil.bench.rig.order", unordered)
    with start_simulator(plan.parts) as simulator, scratch() as out, patch:
        try:
            outcome = "completed" if run_plan(plan, out, simulator).complete else "incomplete"
        except (RunError, InputError) as error:
            outcome = "stopped by a level check" if " the budget" in str(error) else f"stopped: {error}"
        served = {*simulator.radios.values(), *simulator.instruments.values()}
        faults = sum(sum(one.faults.injected.values()) for one in served)
        parked = all(simulator.physics.settings[name] == value for name, value in plan.parts.safe.items())
        return outcome, len(simulator.physics.overloads), faults, is_safe(simulator) and parked


def without_ordering(seed):
    return trial(seed, ordered=False)


def run():
    outcomes, overloads, faults, safe = zip(*each(trial, range(1000), 8), strict=True)
    control = [result for result in each(without_ordering, range(100), 8) if result[0] != "refused"]
    burnt = sum(result[1] > 0 for result in control)
    text = f"  1000 wirings: {dict(Counter(outcomes))}\n  {sum(faults)} faults; overloads at seeds "
    text += f"{np.flatnonzero(overloads).tolist()}; left unsafe at {np.flatnonzero(np.logical_not(safe)).tolist()}\n"
    text += f"  without ordering: {burnt} of {len(control)} overload"
    return not any(overloads) and all(safe) and outcomes.count("completed") >= 500 and burnt > 0, text
