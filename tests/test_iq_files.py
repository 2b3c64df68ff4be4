"""IQ as the tools write it, and the hints for files that are ambiguous."""

import gzip
import re
import shlex
from pathlib import PureWindowsPath

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from hil.errors import InputError
from hil.formats.iq import common
from hil.formats.sources import read_signal, read_source
from trials import fuzz_iq

Z = fuzz_iq.signal(400)
PAIRS = np.column_stack([Z.real, Z.imag])


def hints(message):
    return [shlex.split(one)[0] for one in re.findall(r'(?:write|or) ("[^"]+")', message)]


@pytest.mark.parametrize("seed", range(8))
def test_every_form_reads_back_the_same(tmp_path, seed):
    files = fuzz_iq.forms(z := fuzz_iq.signal(5 + 13 * seed, seed))
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    for name in files:
        read = read_signal(str(tmp_path / name))
        np.testing.assert_array_equal(read.samples, z, err_msg=name)
        assert read.rate_hz == (1e6 if name.endswith((".wav", "vsa.txt", "sink")) else None)


@pytest.mark.parametrize("folder", ["my runs", "C:"])
def test_hints_give_the_signal(tmp_path, folder):
    (here := tmp_path / folder).mkdir(exist_ok=True)
    savemat(here / "two.mat", {"rx": np.column_stack([Z, 2 * Z])})
    savemat(here / "iq.mat", {"I": Z.real, "Q": Z.imag, "other": 2 * Z})
    np.save(here / "four.npy", np.hstack([PAIRS, 2 * PAIRS]))
    np.savetxt(here / "four.csv", np.column_stack([np.arange(400), PAIRS, 2 * PAIRS]), delimiter=",")
    with h5py.File(here / "cell.mat", "w") as file:
        file["#refs#/a"], file["#refs#/b"] = Z[None], 2 * Z[None]
        file["c"] = np.array([[file["#refs#/a"].ref, file["#refs#/b"].ref]], h5py.ref_dtype)
    for code in ("f4", "f8", "i2"):
        PAIRS.astype(code).tofile(here / code)
    for name in ("two.mat", "iq.mat", "iq.mat:x", "four.npy", "four.csv", "cell.mat:c", "f4", "f8", "i2"):
        with pytest.raises(InputError) as refusal:
            read_source(f"{here}/{name}")
        offered = hints(str(refusal.value))
        assert len(offered) == (2 if "." in name else 1), refusal.value
        for scale, hint in enumerate(offered, 1):
            np.testing.assert_array_equal(read_source(hint), scale * Z, err_msg=hint)
    for released_hint in ("iq.mat:I", "two.mat:rx[0]"):
        np.testing.assert_array_equal(read_source(f"{here}/{released_hint}"), Z)
    np.savetxt(here / "turns.txt", PAIRS.ravel())
    np.testing.assert_array_equal(read_source(*hints(read_signal(f"{here}/turns.txt").other_reading)), Z)
    assert common.spelled(PureWindowsPath(r"C:\my runs\a.mat"), "I,Q") == '"C:/my runs/a.mat:I,Q"'


def test_cancel_says_how_to_read_an_interleaved_vector(hil, tmp_path):
    np.save(tmp_path / "tx.npy", Z)
    np.save(tmp_path / "rx.npy", PAIRS.ravel())
    (hint,) = hints(hil("cancel", "--tx", tmp_path / "tx.npy", "--rx", tmp_path / "rx.npy", status=2).err)
    np.testing.assert_array_equal(read_source(hint), Z)


def test_unsigned_bytes_are_centred_and_channels_parted(tmp_path):
    (np.hstack([0 * PAIRS, PAIRS]) + 128).astype("u1").tofile(tmp_path / "a.cu8")
    np.testing.assert_array_equal(read_source(f"{tmp_path}/a.cu8:[1/2]"), Z + 0.5 + 0.5j)


def test_refusals_name_the_cause(tmp_path, monkeypatch):
    monkeypatch.setattr(common, "MOST_UNPACKED_BYTES", 10**4)
    (tmp_path / "big.gz").write_bytes(gzip.compress(bytes(10**5)))
    (tmp_path / "empty.csv").write_text("I,Q\n,0\n-3,1\n2,5\n")
    (tmp_path / "ints.csv").write_text("0,1\n-3,1\n2,5\n")
    np.save(tmp_path / "pickle.npy", np.array([{}] * 9))
    with h5py.File(tmp_path / "deep.h5", "w") as file:
        file["a/" * 40 + "z"] = Z
    causes = {"big.gz": "limit", "empty.csv": "line 2", "ints.csv": ":header", "pickle.npy": "never", "deep.h5": "32"}
    (tmp_path / "total.csv").write_text("tag,I,Q\na,1,2\nb,-3,1\nTotal,-2,3\n")
    (tmp_path / "first.txt").write_text("[1.5,2.5]\n" + "(1.5,2)\n" * 20)
    causes |= {"total.csv": "line 4 is a summary", "first.txt": "line 1"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read_source(str(tmp_path / name))


def test_a_share_of_the_fuzzing():
    passed, text = fuzz_iq.run(500)
    assert passed, text
