"""Files of every released format version open whole. The samples come from the `paper` preset."""

import shutil

import h5py
import numpy as np
import pytest

import hil as api
from hil.capture.reader import Capture
from hil.capture.version1 import power_error_db
from tests.support import ROOT

V1 = ROOT / "captures/v1"


def test_version_1_captures_replay():
    sweep, link, null = (api.replay(V1 / f"{name}.h5") for name in ("sweep", "link", "null"))
    assert all(results.complete and results.simulated for results in (sweep, link, null))
    assert sweep.calibrated and len(sweep.points) == 6
    assert sweep.verdict == {"sic_residual": "agrees", "harvested_dc": "agrees"}
    assert (sweep.fit.beta, sweep.fit.leakage_db) == pytest.approx((0.7, -10), rel=0.02)
    assert [point.rate / point.model_rate for point in link.links] == pytest.approx([1, 1], abs=0.1)
    assert null.nulls[0].depth_db > 25


def test_version_1_files_resume_a_version_1_capture(tmp_path):
    folder = shutil.copytree(V1, tmp_path / "v1")
    with h5py.File(folder / "sweep.h5", "r+") as file:
        file["records/done"][5:] = 0
        kept = file["records/iq"][:5]
    campaign, bench = api.load_campaign(folder / "campaign.toml"), api.load_bench(folder / "bench.toml")
    capture = api.run(campaign, bench, folder / "sweep.h5", simulate=True, resume=True)
    assert capture.complete and np.array_equal([capture.iq(index) for index in range(5)], kept)
    assert api.replay(capture).verdict == {"sic_residual": "agrees", "harvested_dc": "agrees"}
    with h5py.File(folder / "sweep.h5") as now, h5py.File(V1 / "sweep.h5") as then:
        assert now.attrs["format_version"] == 1 and now["records/table"].dtype == then["records/table"].dtype


def test_a_version_1_capture_resumes_in_its_own_order(tmp_path):
    folder = shutil.copytree(V1, tmp_path / "v1")
    with h5py.File(folder / "sweep.h5", "r+") as file:
        steps = file["plan"][()]
        steps[-3:-1] = steps[-3:-1][::-1].copy()
        file["plan"][...], file["records/done"][-3:] = steps, 0
    campaign, bench = api.load_campaign(folder / "campaign.toml"), api.load_bench(folder / "bench.toml")
    capture = api.run(campaign, bench, folder / "sweep.h5", simulate=True, resume=True)
    assert np.array_equal([capture.row(index)["rho"] for index in capture.done], steps["rho"], equal_nan=True)


@pytest.mark.parametrize(
    ("rate_hz", "calibration", "sent_db"), [(4e6, None, -6.02), (4e6, {}, 0), (30.72e6, None, 0), (30.72e6, {}, 6.02)]
)
def test_a_real_capture_of_the_first_release_says_where_its_power_was_wrong(rate_hz, calibration, sent_db):
    setup = Capture(ROOT / "captures/v1/sweep.h5").setup | {"calibration": calibration}
    setup["campaign"]["waveform"]["sample_rate_hz"] = rate_hz
    assert power_error_db(setup, simulated=False) == pytest.approx(sent_db, abs=0.01)
