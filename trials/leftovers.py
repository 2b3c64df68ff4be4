"""Runs on instruments in a hostile state, each beside a clean run of the same bench."""

from collections import Counter

from hil.analysis.replay import replay
from hil.errors import InputError, RunError
from tests.support import SMALL, measure
from tests.test_driver_contract import choose
from trials.common import each, scratch

COMPARED = ("residual_over_noise_db", "dc_power_w", "beta", "eta_e", "rectifier_input_w")
SENSORS = ("u2000", "e4418b", "nrp", "n1913a")
METERS = ("34461a", "keithley-2400", "34401a", "keithley-2450", "keithley-2600", "b2900", "34465a")
SHARP = 0.02
"""The two runs share every part's error, so a reading's interval is far too lenient. They must agree to this share."""


def trial(seed, repeats=1):
    """The message that stopped the run, or else the values that differ from the clean run's."""
    overrides = SMALL | {"simulation.seed": seed, "sweep.tx_power_dbm": 26, "sweep.rho": [0.2, 0.7]}
    overrides["sweep.repeats"] = repeats
    overrides |= choose("power_meter", SENSORS[seed % len(SENSORS)]) | choose("dc_meter", METERS[seed % len(METERS)])
    points = []
    for leftovers in (False, True):
        with scratch() as out:
            try:
                capture, simulator = measure(out, overrides | {"simulation.leftovers": leftovers})
            except (RunError, InputError) as error:
                assert leftovers, error
                return str(error), []
            assert not simulator.physics.overloads
            points.append(replay(capture, "mp").settings)
    wrong = []
    for clean, hostile in zip(*points, strict=True):
        for name in COMPARED:
            first, second = clean.intervals[name], hostile.intervals[name]
            if not (first and second and first[0] <= second[1] and second[0] <= first[1]):
                wrong.append((seed, name, first, second))
        for name in ("dc_power_w", "rectifier_input_w"):
            if abs(getattr(hostile, name) / getattr(clean, name) - 1) > SHARP:
                wrong.append((seed, name, getattr(clean, name), getattr(hostile, name)))
        if abs(clean.cancellation_db - hostile.cancellation_db) > 3:
            wrong.append((seed, "cancellation_db", clean.cancellation_db, hostile.cancellation_db))
    return "", wrong


def judged(seed):
    """Two honest 95 % intervals of a noisy residual miss each other about once in 200 times. So a seed in which
    nothing else differs is measured again with eight repeats, whose narrower intervals would show a real error."""
    stop, wrong = trial(seed)
    if wrong and all(name == "residual_over_noise_db" for _, name, *_ in wrong):
        return *trial(seed, 8), True
    return stop, wrong, False


def run():
    found = each(judged, range(1, 101))
    stops, wrong = Counter(stop for stop, *_ in found if stop), [one for _, many, _ in found for one in many]
    text = f"  {100 - stops.total()} of 100 completed; values that differ from the clean run's: {wrong or 'none'}"
    text += f"; measured again: {sum(again for *_, again in found)}"
    return stops.total() <= 10 and not wrong, text + "".join(f"\n  {n} stopped: {why}" for why, n in stops.items())
