"""Random networks against scikit-rf's Circuit: the levels as wired, and draws that must stay within the worst case.

The parts' matrices are built here from docs/wiring.md, not by the product's code.
"""

import tempfile
import warnings

import numpy as np
import skrf
from skrf.circuit import Circuit

from hil.bench.budget import RIPPLE_DB, worst_loads
from hil.errors import InputError
from trials.common import each
from trials.wirings import Drawn, plan_of

CARRIER_HZ = 1.8e9
DRAWS = 200


def matrix_of(keys, setting):
    """As stated, without the pad before it."""
    kind, loss = keys["kind"], 10 ** (-keys.get("loss_db", 0) / 20)

    def of(key, sign=-1):
        return 10 ** (sign * keys[key] / 20) if key in keys else 0.0

    if "touchstone" in keys:
        return skrf.Network(keys["touchstone"]).s[0]
    turn = np.exp(-2j * np.pi * CARRIER_HZ * keys.get("delay_s", 0))
    if kind in ("pad", "limiter", "attenuator", "phase_shifter"):
        turn *= {
            "attenuator": 10 ** (-(setting or 0) / 20),
            "phase_shifter": np.exp(-1j * np.radians(setting or 0)),
        }.get(kind, 1)
        return loss * turn * np.array([[0, 1], [1, 0]])
    if kind in ("divider", "coupler", "splitter"):
        two, three, across = loss, of("coupling_db") if kind == "coupler" else loss, of("isolation_db")
        if kind == "splitter":
            two, three = (loss * np.sqrt(max(share, 1e-4)) for share in (setting, 1 - setting))
        return np.array([[0, two, three], [two, 0, across], [three, across, 0]])
    if kind == "switch":
        matrix = np.zeros((keys["ways"] + 1,) * 2)
        matrix[0, 1:] = matrix[1:, 0] = [loss if way + 1 == setting else 1e-3 for way in range(keys["ways"])]
        return matrix
    leak = of("leakage_db", 1)
    return np.array(
        {
            "amplifier": [[0, 0], [of("gain_db", 1), 0]],
            "isolator": [[0, of("isolation_db")], [loss, 0]],
            "circulator": [[0, leak, loss], [loss, 0, leak], [leak, loss, 0]],
            "antenna": [[of("reflection_db", 1) * turn]],
        }.get(kind, [[0]])
    )


def spoiled(rng, keys, matrix):
    """Any phase on every path, gains anywhere in their tolerance (often at its top), and any reflection allowed."""
    spread = np.where(rng.random((DRAWS, *matrix.shape)) < 0.5, 1, rng.uniform(-1, 1, (DRAWS, *matrix.shape)))
    sizes = np.abs(matrix) * 10 ** (spread * keys.get("tolerance_db", 0) / 20)
    sizes = sizes if keys["kind"] == "amplifier" else np.minimum(sizes, 1)
    if keys["kind"] in ("antenna", "rectifier"):
        sizes[:, 0, 0] = 10 ** (keys.get("worst_reflection_db", 0) / 20) * np.minimum(1, 2 * rng.random(DRAWS))
    phases = np.exp(2j * np.pi * rng.random(sizes.shape))
    phases[0] = 1
    drawn = sizes * phases
    if keys["kind"] == "amplifier":
        return drawn
    # No real part gives more than it gets, in whatever phases it is fed.
    return drawn / np.maximum(1, np.linalg.norm(drawn, 2, axis=(1, 2)))[:, None, None]


def solve(drawn, matrices):
    """Each part's level over the radio's output, as (arriving, taken), for each of the stacked matrices."""
    count = len(next(iter(matrices.values())))
    frequency = skrf.Frequency.from_f(CARRIER_HZ + np.arange(count), unit="Hz")
    networks = {"radio": Circuit.Port(frequency, "radio")}
    pads = {name: 10 ** (-keys.get("pad_db", 0) / 20) for name, keys in drawn.sections.items()}
    for name, matrix in matrices.items():
        padded = matrix.astype(complex)
        padded[:, 0, :] *= pads[name]
        padded[:, :, 0] *= pads[name]
        networks[name] = skrf.Network(frequency=frequency, s=padded, name=name)
    ports = [port for wire in drawn.wires for port in wire]
    with warnings.catch_warnings(action="ignore"):
        whole = Circuit([[(networks[name], n - 1) for name, n in wire] for wire in drawn.wires]).s
    arriving = whole[:, :, ports.index(("radio", 1))]
    levels = {}
    for name, matrix in matrices.items():
        waves = np.stack([arriving[:, ports.index((name, n + 1))] for n in range(matrix.shape[1])], axis=1)
        waves[:, 0] *= pads[name]
        counted = waves[:, :1] if drawn.sections[name]["kind"] == "amplifier" else waves
        levels[name] = (np.abs(counted) ** 2).max(axis=1)
    return levels


def trial(seed):
    """The largest difference from scikit-rf in dB, and the most by which a draw exceeds the worst case."""
    with tempfile.TemporaryDirectory() as folder:
        drawn = Drawn(seed, folder)
        for keys in drawn.sections.values():  # scikit-rf is linear, so nothing may saturate.
            keys |= {key: 90.0 for key in ("saturation_dbm", "leakage_dbm") if key in keys}
        sweep = {"tx_power_dbm": drawn.gain_db - 35, "rho": drawn.rho[-1] or 0.5}
        try:
            plan = plan_of(drawn.bench, {"sweep": sweep, "waveform.blocks": 26})
        except InputError as error:
            return str(error)
        state = plan.state(next(step for step in plan.steps if step.kind == "point"))
        stated = {
            name: matrix_of(keys, state.settings.get(name))
            for name, keys in drawn.sections.items()
            if keys["kind"] not in ("radio", "dc_meter")
        }
    output_dbm = 7.0 + state.radio.drive_db
    theirs = solve(drawn, {name: matrix[None] for name, matrix in stated.items()})
    ours = {name: part["level_dbm"] for name, part in plan.overview["parts"].items()}
    differences = [
        abs(ours[name] - output_dbm - 10 * np.log10(level[0])) for name, level in theirs.items() if level[0] > 1e-16
    ]
    rng = np.random.default_rng([seed, 11])
    draws = solve(drawn, {name: spoiled(rng, drawn.sections[name], matrix) for name, matrix in stated.items()})
    top_dbm = output_dbm + drawn.sections["radio"]["tolerance_db"] + RIPPLE_DB
    excesses = [
        top_dbm + 10 * np.log10(draws[load.part].max() + 1e-300) - load.power_dbm
        for load in worst_loads(plan.parts, [(state.situation(), "")])
        if load.kind == "mean"
    ]
    return max(differences), max(excesses)


def run():
    results, seed = [], 0
    while len(results) < 200:
        results += [
            found for found in each(trial, range(seed, seed + 200 - len(results))) if not isinstance(found, str)
        ]
        seed += 200
    difference_db, excess_db = np.max(results, axis=0)
    text = (
        f"  200 networks: levels within {difference_db:.1e} dB of scikit-rf's; "
        f"the highest of {DRAWS} draws on each is {excess_db:+.1e} dB from the worst case"
    )
    return difference_db <= 0.01 and excess_db <= 1e-6, text
