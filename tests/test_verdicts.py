"""A verdict claims only what was measured."""

import numpy as np
import pytest

from hil.analysis.replay import replay
from hil.experiments.sweep.foresight import undecidable
from hil.experiments.sweep.step import Curve, find_step
from tests.support import PAPER, db, measure, plan_for, sets
from trials import verdicts

CHEAP = {"waveform.blocks": 26, "model.draws": 2}
SPARSE = {"receiver.gain_db": 23, "sweep.tx_power_dbm": 26, "sweep.rho": [0.02, 0.5, 0.75, 1.0]}
LEVELS_DBM = np.array([10, 14, 17, 18.5, 19.5, 20.5, 21.5, 23, 26])
OVER_P_TH = 10 ** ((LEVELS_DBM - 20) / 10)


def rejections(over_noise, rises_db=0 * LEVELS_DBM):
    """Of 40 noisy curves, how many reject every smooth law."""
    rng, ones = np.random.default_rng(1), np.ones(len(LEVELS_DBM))
    seen_db = db(1 + over_noise / 10 ** (rises_db / 10))
    curves = [Curve(LEVELS_DBM, rng.normal(seen_db, 0.15), 0.15 * ones, 0 * ones, rises_db) for _ in range(40)]
    return sum(find_step(curve, (20, 20), 3).smooth_rejected for curve in curves)


@pytest.mark.parametrize("power", [0, 1, 2, 3])
def test_a_smooth_growth_is_no_step(power):
    assert rejections(OVER_P_TH**power) <= 1


def test_the_papers_step_is_one():
    assert rejections(OVER_P_TH * (LEVELS_DBM > 20)) >= 38


def test_a_change_of_gain_is_no_step():
    assert rejections(OVER_P_TH, rises_db=-10.0 * (LEVELS_DBM > 20)) <= 1


def test_four_points_confirm_nothing_and_say_what_would(tmp_path):
    results = replay(measure(tmp_path / "a.h5", SPARSE | {"model.draws": 2})[0])
    found = results.splitting[0].measured
    assert results.verdict["sic_residual"] == "inconclusive" and found.pays is None
    assert "add rho = 0.18, 0.22, 0.28, 0.35 at P = 26 dBm" in results.findings["sic_residual"].text
    assert any(0.1 < rho < 0.4 for rho in found.needs.rho)


def test_check_warns_of_a_plan_that_cannot_decide(hil, lab):
    done = hil("check", *lab.files, *sets(SPARSE))
    assert "cannot be found to agree" in " ".join((done.out + done.err).split())
    assert not undecidable(plan_for({})) and not undecidable(plan_for({}, example="recycler"))
    assert "add rho = 1" in " ".join(undecidable(plan_for({"sweep.rho": [0.1, 0.2, 0.3]})))
    assert "clipped baseline" in " ".join(undecidable(plan_for({"receiver.gain_db": 35})))
    assert "cannot be found to agree" in undecidable(plan_for({}, example="starter"))[0]


def test_p_th_is_given_at_the_first_active_part(tmp_path):
    sweep = {"sweep.tx_power_dbm": 26, "sweep.rho": [0.1, 0.2, 0.24, 0.27, 0.4, 1.0]}
    results = replay(measure(tmp_path / "a.h5", CHEAP | PAPER | sweep)[0], "linear")
    fit = results.fit
    assert (fit.p_th_part, fit.rx_gains_db, fit.canceller) == ("receiver", [20], "linear")
    assert fit.p_th_at_input_dbm == pytest.approx(20 - 10 - 18 - 3.6 - 4 - 30, abs=0.4)
    assert "far from the paper's level" in results.findings["harvested_dc"].text


def test_the_positive_control_agrees_at_automatic_gain(tmp_path):
    results = replay(measure(tmp_path / "a.h5", CHEAP | PAPER | {"waveform.blocks": 40}, example="recycler")[0])
    assert results.verdict["sic_residual"] == "agrees" and len(results.fit.rx_gains_db) > 1
    assert results.fit.p_th_dbm == pytest.approx(20, abs=0.5)
    assert "far from the paper's level" not in results.findings["harvested_dc"].text


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_share_of_the_random_campaigns(seed):
    _, finding, outcome = verdicts.trial(seed)
    assert finding.verdict != "agrees" and not outcome.pays
