"""The user's canceller: what it is given, how it is loaded and sent, how it fails, and comparing several."""

import json
import re
import shutil
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import hil as api
from hil.analysis.records import analyse, noise_floors, tasks
from hil.analysis.samples import Method, cancel_record, windows
from hil.cancellation.own import wrap
from hil.cli.main import main
from tests.support import ROOT, SMALL, db, measure, noise, power

ONE_TAP = """
import numpy as np
def one_tap(tx, rx_train, train):
    return tx * np.vdot(tx[train], rx_train) / np.vdot(tx[train], tx[train])
"""


def one_tap(tx, rx_train, train):
    return tx * np.vdot(tx[train], rx_train) / np.vdot(tx[train], tx[train])


class Spy:
    def __init__(self):
        self.calls = []

    def __call__(self, tx, rx_train, train):
        assert tx.base is None and rx_train.base is None
        self.calls.append((tx.tobytes(), rx_train.tobytes(), train, one_tap(tx, rx_train, train).tobytes()))
        return one_tap(tx, rx_train, train)


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    overrides = SMALL | {"sweep.tx_power_dbm": 22, "sweep.rho": [0.1, 0.2, 0.5]}
    return measure(tmp_path_factory.mktemp("own") / "capture.h5", overrides)[0]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder with a pair of signals: a gain, a delay of 5, and noise 40 dB down."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    rng = np.random.default_rng(1)
    np.save("tx.npy", tx := noise(rng, 4000))
    np.save("rx.npy", 3j * np.roll(tx, 5) + 0.03 * noise(rng, 4000))
    yield tmp_path
    for name, module in list(sys.modules.items()):
        if str(tmp_path) in str(getattr(module, "__dict__", {}).get("__file__")):
            del sys.modules[name]


CANCEL = ("cancel", "--tx", "tx.npy", "--rx", "rx.npy")


def options(*cancellers):
    return [word for canceller in cancellers for word in ("--canceller", canceller)]


@pytest.mark.parametrize(
    ("before", "after", "asked"),
    [
        (0, 0, {}),
        (0, 0, {"cyclic": True}),
        (0, 0, {"mode": "tracked"}),
        (0, 0, {"score": slice(500, 1500)}),
        (0, 0, {"train": slice(1000, 3000)}),
        (5000, 9000, {}),
    ],
)
def test_changing_the_scored_samples_cannot_change_the_estimate(before, after, asked):
    rng = np.random.default_rng(2)
    tx = noise(rng, 4000)
    rx = np.pad(np.roll(tx, 7) + 0.3 * np.roll(tx, 8), (before, after)) + 0.01 * noise(rng, before + 4000 + after) + 0.2
    spy = Spy()
    honest = api.cancel(tx, rx, canceller=spy, **asked)
    scored = slice(*honest.score)
    count = len(rx[scored])
    # Each would move a delay, a scale, a mean or a frequency that had been taken from all samples.
    for other in (1e6 * tx[:count], 1e6 * noise(rng, count) + 1e7, rx[scored] * np.exp(0.1j * np.arange(count))):
        changed = rx.copy()
        changed[scored] = other
        assert api.cancel(tx, changed, canceller=spy, **asked).cancellation_db < honest.cancellation_db - 3
    assert len(spy.calls) == 4 and all(call == spy.calls[0] for call in spy.calls)
    assert spy.calls[0][1] == rx[slice(*honest.train)].tobytes()


def test_nor_can_it_in_a_capture(capture, monkeypatch):
    # The changed record would be rejected as corrupt, and never reach the canceller.
    monkeypatch.setattr("hil.analysis.rejection.inspect", lambda *arguments: None)
    spy = Spy()
    task = next(tasks(capture, capture.indices("point"), Method(wrap(spy)), noise_floors(capture, {}), {}))
    train, _ = windows(len(task.tx))
    changed = task.iq.copy()
    changed[train.stop :] = np.random.default_rng(3).integers(-500, 2000, changed[train.stop :].shape)
    honest, other = (analyse(replace(task, iq=iq)).samples.cancellation_db for iq in (task.iq, changed))
    assert spy.calls[0] == spy.calls[1] and other < 1 < honest


def test_it_is_scored_on_its_own_estimate_in_the_signals_units(folder):
    tx, rx = np.load("tx.npy"), np.load("rx.npy")
    result = api.cancel(tx, rx, canceller=lambda tx, rx_train, train: 2.7j * tx)
    scored = slice(*result.score)
    expected_db = db(np.var(rx[scored]) / power((rx - 2.7j * np.roll(tx, 5))[scored]))
    assert result.cancellation_db == pytest.approx(expected_db, abs=0.02)

    def memorise(tx, rx_train, train):
        estimate = np.zeros_like(tx)
        estimate[train] = rx_train
        return estimate

    assert api.cancel(tx, rx, canceller=memorise).cancellation_db == pytest.approx(0, abs=0.05)


def test_a_filter_that_starts_up_does_not_raise_the_residual():
    rng = np.random.default_rng(4)
    tx = np.round(4000 * rng.standard_normal((8192, 2))).astype(np.int16)
    iq = np.round(tx + 4 * rng.standard_normal(tx.shape)).astype(np.int16)

    def late(tx, rx_train, train):
        return one_tap(tx, rx_train, train) * (np.arange(len(tx)) >= 12)

    residual = cancel_record(tx, iq, 2**15, 2, Method(wrap(late))).residual
    assert residual.value_db == pytest.approx(db(16 / 2**30), abs=0.6)


def test_changing_its_arguments_spoils_nothing(folder):
    def vandal(tx, rx_train, train):
        estimate = one_tap(tx, rx_train, train)
        tx[:], rx_train[:] = 0, np.nan
        return estimate

    tx, rx = np.load("tx.npy"), np.load("rx.npy")
    first, second, linear = api.cancel(tx, rx, canceller=[vandal, one_tap, "linear"], cyclic=True).cancellers
    assert first.cancellation_db == second.cancellation_db == pytest.approx(40, abs=0.7)
    assert linear == api.cancel(tx, rx, canceller="linear", cyclic=True)
    assert np.array_equal(tx, np.load("tx.npy")) and np.array_equal(rx, np.load("rx.npy"))


def test_the_manuals_canceller_is_compared_with_built_in_ones(hil, folder, capture):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/cancellation.md").read_text("utf-8"), re.DOTALL)
    assert len(code.splitlines()) <= 20
    Path("mine.py").write_text(code)
    several = options("mine:polynomial", "linear", "mp")
    found = hil("replay", capture.path, *several, "--json", "--report", "r.html").json
    mine, linear, polynomial = found["cancellers"]
    assert found["canceller"] == mine["canceller"] == "mine:polynomial"
    assert mine["cancellation_db"] == pytest.approx(polynomial["cancellation_db"], abs=1)
    alone = hil("replay", capture.path, "--canceller", "linear", "--json").json
    assert set(found) - set(alone) == {"cancellers"}
    for entry, points in ((mine, found["points"]), (linear, alone["points"])):
        for key in ("index", "cancellation_db", "residual_over_noise_db"):
            assert [record[key] for record in entry["records"]] == pytest.approx([point[key] for point in points])
    page = Path("r.html").read_text("utf-8")
    assert 'class="cancellers"' in page and 'class="canceller_times"' in page and "<td>mine:polynomial</td>" in page

    shown = hil(*CANCEL, *several, "--report", "c.html").out
    assert re.search(r"Time \(ms\).*mine:polynomial +(39|40)\.\d\d.*linear", shown, re.DOTALL)
    assert 'class="canceller_times"' in Path("c.html").read_text("utf-8")


def test_times_are_those_of_each_canceller(folder):
    slow = lambda *arguments: time.sleep(0.05) or one_tap(*arguments)  # noqa: E731
    result = api.cancel(np.load("tx.npy"), np.load("rx.npy"), canceller=[slow, lambda *given: one_tap(*given)])
    first, second = json.loads(json.dumps(result.to_json()))["cancellers"]
    assert first["time_s"] >= 0.05 and second["time_s"] > 0 and first["canceller"] != second["canceller"]


@pytest.mark.parametrize(
    ("file", "given"),
    [("idea.py", "idea"), ("signal.py", "signal"), ("a b/my-idea.py", "a b/my-idea.py"), ("lab/one.py", "lab.one")],
)
def test_it_is_found_by_module_or_file(hil, folder, file, given):
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).with_name("beside.py").write_text(ONE_TAP)
    beside = "lab.beside" if given == "lab.one" else "beside"
    Path(file).write_text(f"from {beside} import one_tap\nprint('loading')\nf = lambda *a: print(1) or one_tap(*a)")
    found = hil(*CANCEL, "--canceller", f"{given}:f", "--json").json
    assert found["cancellation_db"] == pytest.approx(40, abs=0.7) and found["canceller"] == f"{given}:f"
    assert set(found) == set(hil(*CANCEL, "--canceller", "linear", "--json").json)
    assert hasattr(sys.modules["signal"], "SIGINT")


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("def f(tx, rx, train):\n    return 1 / 0", "ZeroDivisionError: division by zero (bad.py, line 2)"),
        ("def f(tx, rx, train):\n    raise SystemExit(0)", "SystemExit"),
        ("f = lambda tx, rx, train: rx", "shape (4000,)"),
        ("f = lambda tx, rx, train: tx[:, None]", "shape (4000, 1)"),
        ("f = lambda tx, rx, train: None", "returned None"),
        ("f = lambda tx, rx, train: (tx, 3)", "no array"),
        ("f = lambda tx, rx, train: tx * float('nan')", "NaN"),
        ("f = lambda tx, rx, train: tx * 1e200", "diverged"),
        ("f = lambda tx, rx: tx", "(tx, rx_train, train)"),
        ("f = 3", "not a function"),
        ("def g(): pass", "it has g"),
        ("import absent_library", "absent_library"),
        ("def f(:", "SyntaxError"),
        (None, "No module named 'bad'"),
    ],
)
def test_a_failure_names_the_canceller(hil, folder, code, said):
    if code:
        Path("bad.py").write_text(code)
    error = hil(*CANCEL, *options("linear", "bad:f"), status=2).err
    assert "canceller bad:f: " in error and said in error


def test_debug_shows_the_traceback(folder, capture, capsys):
    Path("bad.py").write_text("def f(tx, rx, train):\n    return {}['weights']")
    with pytest.raises(SystemExit):
        main(["replay", str(capture.path), "--canceller", "bad:f", "--debug"])
    error = capsys.readouterr().err
    assert 'bad.py", line 2' in error and f"Error: record {capture.indices('point')[0]}: canceller bad:f" in error


def test_no_file_can_load_code(hil, folder, lab):
    Path("trap.py").write_text("open('sprung', 'w').close()" + ONE_TAP)
    for file in (lab.bench, lab.campaign):
        clean = file.read_text("utf-8")
        for line in ('canceller = "trap:one_tap"', 'analysis.canceller = "trap.py:one_tap"'):
            file.write_text(f"{line}\n{clean}", "utf-8")
            hil("check", *lab.files, status=2)
        file.write_text(clean, "utf-8")

    shutil.copy(ROOT / "captures/v1/sweep.h5", "old.h5")
    with h5py.File("old.h5", "r+") as file:
        for item in (file, *file.values()):
            item.attrs["canceller"] = "trap:one_tap"
    assert api.replay("old.h5").canceller == "auto"
    assert not Path("sprung").exists()
    hil(*CANCEL, "--canceller", "trap:one_tap")
    assert Path("sprung").exists()


def test_it_cancels_in_a_link():
    results = api.replay(ROOT / "captures/v1/link.h5", canceller=[one_tap, "linear"])
    mine, linear = results.cancellers
    # That bench's leakage is flat, so one tap does as well as many.
    assert mine.cancellation_db == pytest.approx(linear.cancellation_db, abs=0.2) and results.links[0].rate > 0
    assert type(results.to_json()["canceller"]) is str


def test_closures_work_with_jobs(capture):
    share = 0.5
    half = lambda *arguments: share * one_tap(*arguments)  # noqa: E731
    assert api.replay(capture, canceller=half, jobs=2).to_json() == api.replay(capture, canceller=half).to_json()


def test_a_cluster_needs_none_of_the_users_files(hil, folder, capture):
    distributed = pytest.importorskip("distributed")
    local = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    Path("beside.py").write_text(ONE_TAP)
    Path("idea.py").write_text("import beside\ndef f(*a): return beside.one_tap(*a)\ndef bad(*a): return 1 / 0")
    with distributed.LocalCluster(**local) as cluster:
        alone = hil("replay", capture.path, "--canceller", "idea:f", "--json").json
        Path("beside.py").unlink()
        Path("idea.py").unlink()
        remote = ("replay", capture.path, "--dask", cluster.scheduler_address)
        assert hil(*remote, "--canceller", "idea:f", "--json").json == alone
        assert "canceller idea:bad: raised ZeroDivisionError" in hil(*remote, "--canceller", "idea:bad", status=2).err
        lock = threading.Lock()
        with pytest.raises(api.InputError, match=r"<lambda>: cannot be sent to other processes.*lock"):
            api.replay(capture, canceller=lambda tx, *_: lock and tx, dask=cluster.scheduler_address)
