"""Windows' Python runs the demo, a run that is killed with its guardian watching, and the resume.

On Windows it uses the running Python. Elsewhere, FDHIL_WINDOWS_PYTHON names a python.exe that has fdhil's
dependencies, and Wine runs it. Without libiio, the radio is reached through `relay`. To make such a Python:

    wine winecfg -v win10
    micromamba create -p DIR -c conda-forge --platform win-64 python=3.11
    pip install --target DIR/Lib/site-packages --platform win_amd64 --python-version 3.11 --only-binary=:all: \\
        . colorama tzdata pydantic==2.7.1 rpds-py==0.18.0

The last two are the newest whose Rust extensions Wine 8 can load.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HIL = [sys.executable, "-m", "hil"]


def hil(*arguments):
    done = subprocess.run([*HIL, *map(str, arguments)], stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def on_windows(folder):
    from hil import load_bench, open_capture
    from hil.bench.parts import Parts
    from hil.bench.simulate import libiio_usable, start_simulator
    from trials import relay

    demo = json.loads(hil("demo", "--out", folder / "demo", "--json"))
    assert demo["complete"] and (folder / "demo" / "report.html").stat().st_size
    hil("init", folder)
    out, bench = folder / "night.h5", folder / "bench.toml"
    with start_simulator(Parts(load_bench(bench))) as simulator:
        physics, settings = simulator.physics, ["sweep.tx_power_dbm=24", "sweep.rho=[0.1,0.5,0.9]", "run.settle_s=0.5"]
        settings += [
            f"{n}.{'uri' if n in simulator.radios else 'resource'}={a}" for n, a in simulator.addresses.items()
        ]
        if not libiio_usable():
            settings += relay.serve(simulator.radios["radio"].board, folder)
            os.environ["PYTHONPATH"] = str(folder)
        command = ["run", folder / "campaign.toml", "--bench", bench, "--out", out]
        command += [word for one in settings for word in ("--set", one)]
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with subprocess.Popen([*HIL, *map(str, command)], **quiet) as run:
            while not (out.exists() and len(open_capture(out).done) > 1 and physics.forward_mw() > 100):
                assert run.poll() is None, "the run ended before it could be killed"
                time.sleep(0.02)
            run.kill()
            began = time.monotonic()
        while physics.transmitters["radio"].samples is not None and time.monotonic() - began < 20:
            time.sleep(0.01)
        off_s, kept = time.monotonic() - began, len(open_capture(out).done)
        resumed = json.loads(hil(*command, "--resume", "--json"))
        assert resumed["complete"] and not physics.overloads
        assert "the bench is safe" in (folder / "night.h5.guardian.txt").read_text()
    return {
        "python": sys.version.split()[0],
        "verdict": demo["verdict"],
        "off_s": off_s,
        "kept": kept,
        "libiio": libiio_usable(),
    }


def run():
    python, where = [sys.executable], "Windows"
    if sys.platform != "win32":
        if not (shutil.which("wine") and os.environ.get("FDHIL_WINDOWS_PYTHON")):
            return False, "  NOT RUN: it needs Wine, and FDHIL_WINDOWS_PYTHON naming a python.exe"
        python, where = ["wine", os.environ["FDHIL_WINDOWS_PYTHON"]], "Wine"
    done = subprocess.run(
        [*python, "-m", __name__],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        cwd=Path(__file__).parent.parent,
        env={"WINEDLLOVERRIDES": "ucrtbase=n,b", "WINEDEBUG": "-all"} | os.environ,
    )
    if done.returncode:
        return False, done.stderr
    found = json.loads(done.stdout.splitlines()[-1])
    return found["off_s"] <= 2, (
        f"  Python {found['python']} on {where}, {'with' if found['libiio'] else 'without'} libiio: "
        f"the demo gave {found['verdict']}; after a kill the transmitter was off in {found['off_s']:.2f} s; "
        f"the resume kept {found['kept']} records and completed"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        print(json.dumps(on_windows(Path(name))))
