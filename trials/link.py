"""The measured link beside the tests' dense model, the null, and the search beside a dense sweep."""

from functools import partial

import numpy as np

from hil.analysis.replay import replay
from tests.dense_model import Dense
from tests.support import PAPER, measure
from trials.common import each, scratch

FEW_DRAWS = {"model.draws": 2}
ONCE = FEW_DRAWS | {"sweep.repeats": 1}


def over_model(capture, results):
    """Each measured rate over the dense model's for the same channels, at the SNR that the campaign asks for."""
    ratios = []
    for point in results.links:
        row = capture.row(point.index)
        _, sent = capture.waveform_and_content(row["far_waveform"])
        scenario = capture.campaign.scenario(point.carrier_hz)
        dense = Dense(scenario, sent["server_to_node"], sent["between_servers"], np.zeros(1))
        power_mw, rho = 10 ** (row["tx_power_achieved_dbm"] / 10), point.rho_achieved
        residual = rho * power_mw / 100 if rho * power_mw > 100.01 else 0.0
        ofdma, signalling, _ = dense.point(capture.campaign.waveform.phase, power_mw, rho, residual)
        ratios.append(point.rate / (ofdma if point.link.endswith("OFDMA") else signalling))
    return ratios


def link(case):
    phase, seed = case
    with scratch() as out:
        capture, _ = measure(out, PAPER | ONCE | {"waveform.seed": seed, "simulation.seed": seed}, example=phase)
        return over_model(capture, replay(capture))


def null(seed, gain):
    with scratch() as out:
        return replay(measure(out, {"waveform.seed": seed, "simulation.seed": seed} | gain, example="null")[0]).nulls


def span(values, form):
    return f"{min(values):{form}} to {max(values):{form}}"


def links():
    ratios = {phase: np.concatenate(each(link, [(phase, s) for s in (1, 2, 3)])) for phase in ("forward", "backward")}
    lines = [f"  {phase} rates over the model's: {span(own, '.3f')} ({len(own)})" for phase, own in ratios.items()]
    return all(np.abs(own - 1).max() <= 0.1 for own in ratios.values()), lines


def nulls():
    """A depth includes the receiver's noise, so it is judged at the best gain.

    At the example's fixed gain, the noise alone allows about 25 dB at the lowest power, whatever the precoder. There
    the depth must follow its prediction, and the EVM is judged, since noise sets it.
    """
    fixed, best = (
        [point for points in each(partial(null, gain=gain), (1, 2, 3)) for point in points]
        for gain in ({}, {"receiver.gain_db": "auto"})
    )
    lines = [
        f"  null at {name} gain: {span([p.depth_db for p in own], '.1f')} dB; noise alone allows "
        f"{span([p.noise_limit_db for p in own], '.1f')}; off the prediction by "
        f"{span([p.depth_db - p.predicted_depth_db for p in own], '+.1f')}; EVM worse by "
        f"{span([p.evm_on_db - p.evm_off_db for p in own], '+.2f')} dB; "
        f"wrong channel {span([p.wrong_channel_depth_db for p in own], '.1f')} dB ({len(own)})"
        for name, own in (("fixed", fixed), ("automatic", best))
    ]
    as_predicted = all(abs(p.depth_db - p.predicted_depth_db) < 1 and p.evm_on_db - p.evm_off_db < 1 for p in fixed)
    return as_predicted and min(p.depth_db for p in best) >= 25, lines


def search(p_th_dbm):
    """The rate that the search found with 8 points, over the best of 32."""
    settings = PAPER | ONCE | {"sweep.tx_power_dbm": 24, "simulation.p_th_dbm": p_th_dbm, "waveform.blocks": 160}
    with scratch() as out, scratch() as other:
        (found,) = replay(measure(out, settings, example="search")[0]).searches
        grid = {"sweep.rho": np.linspace(1 / 32, 1, 32).tolist()}
        dense = replay(measure(other, settings | grid, example="forward")[0]).links
    return found.best_rate / max(point.rate for point in dense)


def searches():
    shares = each(search, (20, 16.6, 18, 22.2))
    return min(shares) >= 0.98, [f"  search over the dense sweep: {span(shares, '.3f')} on the paper preset"]


def run():
    parts = [links(), nulls(), searches()]
    return all(passed for passed, _ in parts), "\n".join(line for _, lines in parts for line in lines)
