"""Calibrations of benches with planted part errors, against the simulator's truth."""

import numpy as np

from hil.analysis.uncertainty import Estimate
from hil.bench.calibrate import calibrate
from hil.bench.simulate import start_simulator
from hil.campaign.runner import run_plan
from tests.support import db, plan_for
from trials.common import each, scratch

BORROWED = {"power_sensor.driver": "u2000", "power_sensor.max_input_dbm": 20, "calibration.sensor": "power_sensor"}
BENCHES = {
    "starter": BORROWED
    | {"sweep.tx_power_dbm": -8, "sweep.receiver.gain_db": 20, "rx_attenuator.options.step_db": 1.0},
    "recycler": {"sweep.tx_power_dbm": 24, "splitter.options.step": 0.05},
}


def trial(case):
    """For P, rho and the rectifier's input: the distance from the truth in half-widths of the 95 % interval, and in
    dB with the calibration and without it."""
    example, seed = case
    overrides = BENCHES[example] | {"simulation.seed": seed, "sweep.rho": [0.1, 0.5], "waveform.blocks": 26}
    plain, truths = plan_for(overrides, example=example), {}
    with start_simulator(plain.parts) as simulator, scratch() as out:
        physics = simulator.physics

        def look(done, total):
            truths[done - 1] = (physics.forward_mw(), physics.rho(), physics.power_mw("rectifier"))

        out.with_suffix(".json").write_text(calibrate(plain.parts.bench, [1.8e9], 30, simulator).model_dump_json())
        plan = plan_for(overrides | {"calibration.file": str(out.with_suffix(".json"))}, example=example)
        capture = run_plan(plan, out, simulator, progress=look)
        assert not physics.overloads
    bounds, found = capture.setup["acquisition"]["error_bounds_db"], []
    for index in capture.indices("point"):
        row, (power_mw, rho, rectifier_mw) = capture.row(index), truths[index]
        stated_dbm = (
            row["tx_power_achieved_dbm"]
            - plan.parts.at(1.8e9).tx_power_dbm(-20)
            + plain.parts.at(1.8e9).tx_power_dbm(-20)
        )
        errors = {
            "P": (row["tx_power_achieved_dbm"] - db(power_mw), bounds["tx_power"]),
            "rho": (db(row["rho_achieved"] / rho), {"steps": row["rho_error_db"]}),
        }
        if rectifier_mw:
            measured_dbm = db(row["rf_power_w"]) + 30 + row["sensor_to_rectifier_db"]
            errors["rectifier"] = (measured_dbm - db(rectifier_mw), bounds["sensor"] | bounds["sensor_to_rectifier"])
        found += [
            (name, abs(error) / Estimate(0, by).half_width_db, abs(error)) for name, (error, by) in errors.items()
        ]
        found.append(("P as stated", np.nan, abs(stated_dbm - db(power_mw))))
    return found


def run():
    lines, passed = [], True
    for example in BENCHES:
        found = [one for bench in each(trial, [(example, seed) for seed in range(100)]) for one in bench]
        for name in dict.fromkeys(one[0] for one in found):
            widths, errors_db = np.array([one[1:] for one in found if one[0] == name]).T
            inside = "" if np.isnan(widths[0]) else f"; {np.mean(widths <= 1):.0%} within the 95 % interval"
            lines.append(f"  {example}, {name}: off by at most {errors_db.max():.2f} dB{inside}")
            passed &= not np.mean(widths > 1) > 0.12
    return passed, "\n".join(lines)
