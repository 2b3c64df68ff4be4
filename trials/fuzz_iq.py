"""Damaged IQ files, read in a process with capped time and memory: each gives samples or an InputError."""

import gzip
import io
import json
import random
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.io import savemat, wavfile

from hil.errors import InputError
from hil.formats.sources import read_source

MOST_S, MOST_BYTES = 5, 2**31


def _saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def forms(z):
    """File names and contents that all hold z, whose parts are integers of 8 bits."""
    pairs, count = np.column_stack([z.real, z.imag]), len(z)
    shorts = pairs.astype("<i2").tobytes()

    def rows(form, head=""):
        return (head + "".join(form.format(n=n, i=i, q=q) + "\n" for n, (i, q) in enumerate(pairs.tolist()))).encode()

    def riff(code, size, data, long=False, extensible=False):
        layout = struct.pack("<HHIIHH", 0xFFFE if extensible else code, 2, 10**6, 2 * size * 10**6, 2 * size, 8 * size)
        layout += struct.pack("<HHII12x", 22, 8 * size, 3, code) * extensible
        body = b"WAVE" + struct.pack("<4sIQQQI", b"ds64", 28, 0, len(data), count, 0) * long
        body += struct.pack("<4sI", b"fmt ", len(layout)) + layout
        body += struct.pack("<4sI", b"data", 2**32 - 1 if long else len(data)) + data + b"LIST\4\0\0\0INFO"
        return struct.pack("<4sI", b"RF64" if long else b"RIFF", len(body)) + body

    def key(name, form, *values):
        return struct.pack(">BBBH", 9, 7, 2, len(name)) + name.encode() + struct.pack(f">{form}", *values)

    segment = key("rx_rate", "Bd", 4, 1e6) + key("type", "Bi", 3, 1) + key("cplx", "B", 0) + key("strt", "BQ", 11, 149)
    octave = struct.pack("<i1si2Bi14s3iB", 1, b"z", 0, 0, 255, 14, b"complex matrix", -2, count, 1, 7)
    overall = {"core:datatype": "ci16_le", "core:dataset": "s.dat", "core:offset": 70, "core:trailing_bytes": 3}
    captures = [{"core:sample_start": 70, "core:header_bytes": 5}, {"core:sample_start": 72, "core:header_bytes": 2}]
    cell = np.empty(2, object)
    cell[:] = ["note", z]
    return {
        "a.cs8": pairs.astype("i1").tobytes(),
        "a.sc16": shorts,
        "a.ci32_be": pairs.astype(">i4").tobytes(),
        "a.fc64": pairs.tobytes(),
        "a.cfile.gz": gzip.compress(pairs.astype("<f4").tobytes(), 1),
        "meta_sink": (segment + key("bytes", "BQ", 11, len(shorts))).ljust(149, b"\6") + shorts,
        "8.wav": riff(1, 1, (pairs + 128).astype("u1").tobytes()),
        "16.wav": _saved(lambda file: wavfile.write(file, 10**6, pairs.astype("<i2"))),
        "24.wav": riff(1, 3, pairs.astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes(), extensible=True),
        "float.wav": riff(3, 4, pairs.astype("<f4").tobytes(), long=True),
        "s.sigmf-meta": json.dumps({"global": overall, "captures": captures}).encode(),
        "s.dat": b"12345" + shorts[:8] + b"12" + shorts[8:] + b"end",
        "a.npy": _saved(lambda file: np.save(file, z)),
        "a.npz": _saved(lambda file: np.savez_compressed(file, rx_re=z.real, rx_im=z.imag)),
        "osc.mat": _saved(lambda file: savemat(file, {"adc:voltage0": z.real, "adc:voltage1": z.imag})),
        "cell.mat": _saved(lambda file: savemat(file, {"run": {"c": cell}}, do_compression=True)),
        "octave.bin": b"Octave-1-L\0" + octave + pairs.tobytes(),
        "octave.mat": rows(" ({i},{q})", f"# name: z\n# type: complex matrix\n# rows: {count}\n# columns: 1\n"),
        "cpp.txt": rows("({i:g},{q:g})"),
        "vsa.txt": rows("{i:g}\t{q:g}\t", "InputZoom\tTRUE\nXDelta\t0.00000100000000000\nY\n"),
        "pandas.csv": rows("{i},{q}", "0,1\n"),
        "stamped.csv.gz": gzip.compress(rows("2025-01-01 00:00:00.{n:06},{i},{q},ok", "time,I,Q,state\n"), 1),
    }


def signal(count, seed=0):
    return np.random.default_rng(seed).integers(-128, 128, (count, 2)) @ np.array([1, 1j])


def _fuzz(count):
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    rng, files, read, slowest_s = random.Random(1), forms(signal(24)), 0, 0.0
    with tempfile.TemporaryDirectory() as folder:
        for name, data in files.items():
            Path(folder, name).write_bytes(data)
        for _ in range(count):
            data = bytearray(files[name := rng.choice(list(files))])
            for _ in range(rng.randint(1, 4)):
                at, length = rng.randrange(len(data) + 1), rng.choice([1, 1, 4, 30])
                data[at : at + length] = rng.choice([rng.randbytes(length), b"\xff" * length, bytes(length), b"", b"9"])
            (path := Path(folder, name)).write_bytes(data)
            began = time.process_time()
            try:
                read += read_source(str(path)).ndim == 1
            except InputError as error:
                assert name.split(".")[0] in str(error), error
            slowest_s = max(slowest_s, time.process_time() - began)
            path.write_bytes(files[name])
    print(f"{count} damaged files: {read} read, {count - read} refused; the slowest took {slowest_s:.2f} s")
    sys.exit(slowest_s > MOST_S)


def run(count=20_000):
    command = [sys.executable, "-m", "trials.fuzz_iq", str(count)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, cwd=Path(__file__).parent.parent)
    return done.returncode == 0, done.stdout + done.stderr


if __name__ == "__main__":
    _fuzz(int(sys.argv[1]))
