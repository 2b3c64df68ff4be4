"""How often the check of the samples rejects a clean capture, and how often it finds a spoiled one.

The captures come from simulated campaigns, which run without the check. Each is inspected as it is, and then spoiled
by the simulator's faults. A miss is harmful if it moves the residual by more than the verdicts' tolerance.
"""

from collections import Counter
from unittest import mock

import numpy as np

from hil.analysis.samples import Method, cancel_record, in_band
from hil.bench.captures import CaptureCheck
from hil.campaign.runner import run_plan
from hil.cancellation.inspection import inspect
from hil.units import as_complex, clipped
from instruments.sim.config import SAMPLE_FAULTS
from instruments.sim.radios.spoiling import spoiled
from tests.support import PAPER, plan_for
from trials.common import scratch

WIDE = {"sweep.tx_power_dbm": [-20, 0, 14, 27], "sweep.rho": [0.001, 0.03, 0.4, 1.0], "sweep.repeats": 1}
FEW = {"sweep.rho": [0.1, 1.0], "sweep.repeats": 2}
HARMFUL_DB = 0.5


def files():
    """Waveforms that change as they go, which tempt a check to see a jump."""
    time, rng = np.arange(8000), np.random.default_rng(1)
    noise = np.convolve(rng.standard_normal(16000).view(complex), np.hanning(12), "same")
    return {
        "chirp": np.exp(2j * np.pi * 0.2 * (time - 4000) ** 2 / 8000),
        "bursts": noise * np.convolve(time % 4000 // 700 == 1, np.hanning(9), "same"),
        "full band": rng.standard_normal(2000).view(complex),
    }


CASES = {
    "OFDMA": ("sweep", WIDE),
    "paper": ("sweep", WIDE | PAPER | {"simulation.p_th_dbm": 0, "simulation.p_sat_dbm": 24}),
    "clipping": ("sweep", WIDE | {"receiver.gain_db": 36}),
    "oversampled": ("sweep", WIDE | {"waveform.oversampling": 8, "waveform.blocks": 20}),
    "phase noise": ("sweep", WIDE | {"simulation.phase_noise_deg": 3, "waveform.sample_rate_hz": 20e6}),
    "tone": ("sweep", WIDE | {"waveform.kind": "tone"}),
    "multisine": (
        "sweep",
        WIDE | {"waveform.kind": "multisine", "waveform.phases": "aligned", "sweep.tx_power_dbm": [-20, 0, 14, 20]},
    ),
    **{name: ("sweep", WIDE | {"waveform.kind": "file", "sweep.tx_power_dbm": [-20, 0, 14, 20]}) for name in files()},
    "forward link": ("forward", FEW),
    "backward link": ("backward", FEW),
    "null": ("null", {}),
    "tuning": ("recycler", FEW | {"sweep.repeats": 1}),
    "compressing": ("lna-compressing", FEW),
}


def captures(name, seed):
    """The arguments of each inspection that the campaign would have made, and what was sent."""
    (example, overrides), found = CASES[name], []

    def note(check, state, iq, noise_w):
        with mock.patch("hil.bench.captures.inspect", lambda *arguments: arguments[:5]):
            found.append((problem(check, state, iq, noise_w), state.radio and state.radio.waveform.samples))

    problem = CaptureCheck.problem
    with scratch() as out, mock.patch.object(CaptureCheck, "problem", note):
        if name in files():
            np.save(out.with_name("own.npy"), files()[name])
            overrides = overrides | {"waveform.file": str(out.with_name("own.npy"))}
        plan = plan_for(overrides | {"simulation.seed": seed}, example=example)
        run_plan(plan, out, True)
    return found, plan.campaign.waveform.oversampling


def residual_db(tx, iq, full_scale, oversampling):
    if tx is None:
        return in_band(as_complex(iq), oversampling).value_db
    return cancel_record(tx, iq, full_scale, oversampling, Method("memory-polynomial")).residual.value_db


def trial(name, seed=1, spoil=True):
    counts, rng = Counter(), np.random.default_rng(seed)
    found, oversampling = captures(name, seed)
    for (iq, full_scale, period, noise, others), tx in found:
        counts.update(clean=1, false=bool(inspect(iq, full_scale, period, noise, others)))
        # A clipped record gives no residual, and a loss in noise leaves noise.
        for kind in SAMPLE_FAULTS if spoil and not clipped(iq, full_scale) else ():
            if kind == "lost" and tx is None:
                continue
            bad = spoiled(kind, lambda count: continued(iq, tx, count), len(iq), full_scale, rng)  # noqa: B023
            caught = bool(inspect(bad, full_scale, period, noise, others))
            counts.update({kind: 1, f"{kind} found": caught})
            if not caught and not others:
                before, after = (residual_db(tx, one, full_scale, oversampling) for one in (iq, bad))
                counts["harmful"] += abs(after - before) > HARMFUL_DB
            counts["missed in a link"] += others and not caught
    return counts


def continued(iq, tx, count):
    """Any more samples come from a period earlier, with their noise changed so that they are no exact copy."""
    more = iq[len(iq) - len(tx) :][: count - len(iq)] if count > len(iq) else iq[:0]
    return np.concatenate([iq, more + (np.arange(len(more))[:, None] % 3 == 0).astype(np.int16)])


def told(counts):
    found = ", ".join(f"{kind} {counts[f'{kind} found']}/{counts[kind]}" for kind in SAMPLE_FAULTS)
    return (
        f"{counts['false']} of {counts['clean']} clean rejected; found {found}; "
        f"{counts['harmful']} harmful misses, and {counts['missed in a link']} misses in links"
    )


def run(seeds=range(1, 5)):
    each = {name: sum((trial(name, seed) for seed in seeds), Counter()) for name in CASES}
    total = sum(each.values(), Counter())
    passed = total["false"] <= 0.002 * total["clean"] and total["harmful"] <= 0.01 * sum(map(total.get, SAMPLE_FAULTS))
    return passed, "\n".join(f"  {name}: {told(counts)}" for name, counts in (each | {"all": total}).items())
