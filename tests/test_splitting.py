from dataclasses import replace

import numpy as np
import pytest

from hil.analysis.replay import replay
from hil.model import MeasuredResidual, mean_rates
from tests.support import PAPER, measure, plan_for

SWEEP = {"waveform.blocks": 60, "sweep.tx_power_dbm": 26, "model.draws": 8}
ROUND_THE_STEP = {"sweep.rho": [0.05, 0.1, 0.15, 0.25, 0.3, 0.6, 0.9, 1.0]}


def test_a_bench_that_obeys_the_paper_gets_the_papers_gain(tmp_path):
    (answer,) = replay(measure(tmp_path / "a.h5", SWEEP | PAPER | ROUND_THE_STEP)[0]).splitting
    found = answer.measured
    assert answer.paper.best_rho == pytest.approx(10**-0.6)
    assert found.pays is True
    assert found.best_rho == pytest.approx(10**-0.6, rel=0.06)
    # The paper's gain includes water-filling, which the bench's rates leave out.
    assert 1 < found.best_eta_r_interval[0] < found.best_eta_r < answer.paper.best_eta_r
    assert found.best_eta_r == pytest.approx(even_loading_gain(answer), rel=0.05)
    assert answer.paper.gain_range[0] <= found.gain_range[0] <= found.gain_range[1] <= answer.paper.gain_range[1]
    for rho, eta_e in zip(answer.rho, found.eta_e, strict=True):
        if not 0.045 < rho < 0.055 and not 0.885 < rho < 0.905:  # At the ends, a reading's noise decides.
            assert eta_e == (None if rho < 0.05 or 0.9 < rho < 1 else pytest.approx(0.07 * (1 - rho), rel=0.01))


def even_loading_gain(answer):
    """eta_R at rho P = P_th from the model itself, with a residual that is there but too small to matter."""
    campaign = plan_for(SWEEP).campaign
    full_mw = 10**2.6
    law = MeasuredResidual((100.0, full_mw), (1e-9, full_mw / 100))
    scenario = replace(campaign.scenario(answer.carrier_hz), residual=law)
    rho = np.array([100.001 / full_mw, 1.0])
    rates = mean_rates(scenario, "forward", 26, rho, 8, campaign.waveform.seed, campaign.model.tap_decay)
    return rates.signalling_rate.value[0] / rates.signalling_rate.value[1]


@pytest.mark.parametrize("seed", [1, 2])
def test_a_proportional_residual_is_not_said_to_pay(tmp_path, seed):
    results = replay(measure(tmp_path / "a.h5", SWEEP | {"simulation.seed": seed})[0])
    (answer,) = results.splitting
    assert answer.paper.pays and not answer.measured.pays and answer.measured.gain_range is None
    assert (answer.measured.needs is not None) == (answer.measured.pays is None)
    assert not results.splitting_text.startswith("Yes")


def test_splitting_loses_where_noise_is_all_that_is_left(tmp_path):
    results = replay(measure(tmp_path / "a.h5", SWEEP | {"pad.loss_db": 50})[0])
    assert results.splitting[0].measured.pays is False
    assert results.splitting_text.startswith("No")


def test_nothing_is_extrapolated_to_rho_1(tmp_path):
    results = replay(measure(tmp_path / "a.h5", SWEEP | PAPER | {"sweep.rho": [0.2, 0.3, 0.4, 0.6]})[0])
    (answer,) = results.splitting
    assert answer.measured.pays is None and set(answer.measured.eta_r) == {None}
    assert answer.measured.needs.rho == [1.0]
    known = np.array(answer.rho)[[rate is not None for rate in answer.measured.rate]]
    assert known == pytest.approx([0.2, 0.3, 0.4, 0.6], rel=0.04)


def test_a_clipped_baseline_decides_nothing(tmp_path):
    results = replay(measure(tmp_path / "a.h5", SWEEP | PAPER | {"simulation.p_sat_dbm": 24})[0])
    (answer,) = results.splitting
    assert answer.measured.pays is None and answer.measured.needs.auto_gain
    assert "clipped" in results.splitting_text
