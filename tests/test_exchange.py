"""Other people's IQ in, and captures out."""

import csv
import json

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat
from sigmf import sigmffile

from hil.errors import InputError
from hil.formats.sources import read_source
from tests.support import SMALL, measure, noise, shared

Z = np.array([1.5 + 2j, -3 + 0.25j, 0.5 - 4j, 7 + 8j, -2 - 1j, 0.75 + 1j])


def lines(form, head=""):
    return head + "".join(form.format(n=n, i=z.real, q=z.imag) + "\n" for n, z in enumerate(Z))


TEXTS = {
    "plain": lines("{i},{q}"),
    "header": lines("{i},{q}", "I,Q\n"),
    "q first": lines("{q},{i}", "Imag,Real\n"),
    "tabs": lines("{i}\t{q}", "# made by a scope\nI (V)\tQ (V)\n"),
    "blanks": lines("  {i:e}   {q:e}"),
    "decimal comma": lines("{i};{q}", "Messung für Kanal 1\n\nre;im\n").replace(".", ","),
    "quoted decimal comma": lines('"{i}","{q}"').replace(".", ","),
    "excel hint": lines("{i};{q};", "sep=;\n"),
    "matlab": lines("{i}{q:+}i"),
    "matlab spaced": lines("{i} + {q}i").replace("+ -", "- "),
    "numpy": lines(" ({i}{q:+}j)"),
    "complex decimal comma": lines("{i}{q:+}i").replace(".", ","),
    "pandas": lines("{n},{i},{q}", ",I,Q\n"),
    "pandas unnamed": lines("{n},{i},{q}", ",0,1\n"),
    "time": lines("{n}e-6,{i}{q:+}j", "time,sample\n"),
    "one row": ",".join(f"{z.real}{z.imag:+}i" for z in Z),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("form", TEXTS)
def test_csv_as_people_save_it(tmp_path, form, encoding):
    (path := tmp_path / "iq.csv").write_bytes(TEXTS[form].replace("\n", "\r\n").encode(encoding))
    np.testing.assert_array_equal(read_source(str(path)), Z)


def test_binary_forms(tmp_path):
    pairs = np.column_stack([Z.real, Z.imag])
    np.save(tmp_path / "a.npy", Z[:, None])
    np.savez(tmp_path / "a.npz", tx=pairs.T, rx=2 * Z)
    savemat(tmp_path / "v5.mat", {"run": {"tx": Z}, "fs": 1e6})
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        file["run/tx"] = np.array([list(map(tuple, pairs))], dtype=[("real", "f8"), ("imag", "f8")])
    with (tmp_path / "v73.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["group/iq"], file["stack"] = Z, np.stack([0 * pairs, pairs])
    Z.astype("<c8").tofile(tmp_path / "a.cf32")
    (4 * pairs).astype("<i2").tofile(tmp_path / "a.bin")
    (tmp_path / "wide.csv").write_text(lines("{i},{q},1,2", "tx_i,tx_q,rxRe,rxIm\n"))
    sources = "a.npy a.npz:tx v5.mat v5.mat:run.tx v73.mat v73.mat:run.tx a.h5:/group/iq a.h5:stack[1] a.cf32"
    for source in [*sources.split(), "wide.csv:tx", "wide.csv:0,1"]:
        np.testing.assert_array_equal(read_source(f"{tmp_path}/{source}"), Z, err_msg=source)
    np.testing.assert_array_equal(read_source(f"{tmp_path}/a.bin:ci16"), 4 * Z)
    (tmp_path / "cut.cf32").write_bytes(b"1" * 13)
    (tmp_path / "cut.mat").write_bytes((tmp_path / "v5.mat").read_bytes()[:200])
    (tmp_path / "gap.csv").write_text("1,2\n3,4\n5,\n7,8\n")
    (tmp_path / "nan.csv").write_text("I,Q\n1,2\nNaN,4\n5,6\n")
    for source, message in {
        "a.npz": "holds 2 arrays; write .*a.npz:tx",
        "a.npz:txx": "no variable txx; write .*a.npz:tx",
        "a.h5:stack": r"shape \(2, 6, 2\)",
        "a.bin": ":ci16 for UHD",
        "wide.csv": "which of its columns",
        "cut.cf32": "cut short",
        "cut.mat": "cannot be read",
        "gap.csv": "line 3",
        "nan.csv": "line 3 holds NaN",
        "none.npy": "no such file",
    }.items():
        with pytest.raises(InputError, match=message):
            read_source(f"{tmp_path}/{source}")


def test_a_real_sigmf_recording():
    meta = shared("data/sigmf/V16-beacon-NB-IoT-uplink.sigmf-meta")
    counts = np.fromfile(meta.with_suffix(".sigmf-data"), "<i2")
    np.testing.assert_array_equal(read_source(str(meta)), counts[::2] + 1j * counts[1::2])


def test_cancel_writes_its_files_once(hil, tmp_path):
    rng = np.random.default_rng(1)
    np.savez(tmp_path / "<b>.npz", tx=(tx := noise(rng, 3000)), rx=tx + 0.1 * noise(rng, 3000))
    files = [part for side in ("tx", "rx") for part in (f"--{side}", tmp_path / f"<b>.npz:{side}")]
    assert "Static cancellation" in hil("cancel", *files, "--report", tmp_path / "r.html").out
    assert "&lt;b&gt;.npz" in (page := (tmp_path / "r.html").read_text()) and "Phase noise and drift" in page
    assert "never overwritten" in hil("cancel", *files, "--residual", tmp_path / "r.html", status=2).err
    assert "START:STOP" in hil("cancel", *files, "--train", "0-100", status=2).err


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    return measure(tmp_path_factory.mktemp("export") / "capture.h5", SMALL | {"name": "=1+1"})[0]


def test_sigmf_export(hil, capture, tmp_path):
    hil("export", capture.path, "--sigmf", tmp_path / "run.1")
    for name in ("run.1-tx", "run.1"):
        (recording := sigmffile.fromfile(tmp_path / f"{name}.sigmf-meta", autoscale=False)).validate()
        assert recording.get_global_field("core:description").startswith("SIMULATED")
    with h5py.File(capture.path) as file:
        np.testing.assert_array_equal(recording.read_samples(), (file["records/iq"][()] @ [1, 1j]).ravel())
    assert recording.get_annotations()[3]["fdhil:rho"] == 0.9
    files = ["--tx", tmp_path / "run.1-tx", "--rx", tmp_path / "run.1.sigmf-meta:3", "--cyclic"]
    assert hil("cancel", *files, "--json").json["cancellation_db"] > 30
    hil("export", capture.path, "--sigmf", tmp_path / "run.1", status=2)


def test_results_and_the_compressed_copy(hil, capture, tmp_path):
    table, mat, small = (tmp_path / name for name in ("a.csv", "a.mat", "a.h5"))
    hil("export", capture.path, "--csv", table, "--mat", mat, "--compressed", small)
    replayed = hil("replay", capture.path, "--json").json
    expected = [point["dc_power_w"] for point in replayed["points"]]
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [float(row["dc_power_w"]) for row in rows] == expected
    assert (rows[0]["simulated"], rows[0]["name"]) == ("True", "'=1+1")
    assert loadmat(mat, simplify_cells=True)["points"]["dc_power_w"].tolist() == expected
    assert small.stat().st_size < 0.7 * capture.path.stat().st_size
    assert json.dumps(hil("replay", small, "--json").json) == json.dumps(replayed)


def test_replay_takes_a_canceller_and_reports_tracking_apart(hil, capture):
    auto = hil("replay", capture.path, "--json").json["points"][-1]
    tracked = hil("replay", capture.path, "--mode", "tracked", "--json").json["points"][-1]
    linear = hil("replay", capture.path, "--canceller", "linear", "--json").json["points"][-1]
    assert linear["cancellation_db"] < auto["cancellation_db"] - 3
    assert auto["tracked_cancellation_db"] is None
    assert tracked["cancellation_db"] == pytest.approx(auto["cancellation_db"])
    assert tracked["tracked_cancellation_db"] > auto["cancellation_db"]
