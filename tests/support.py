"""What several test files share."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading
import tomllib
from pathlib import Path

import numpy as np
import pytest

from hil.bench.parts import Parts
from hil.bench.simulate import simulated_drivers, start_simulator
from hil.campaign.plan import make_plan
from hil.campaign.runner import run_plan
from hil.settings.pair import example_pair, example_text

ROOT = Path(__file__).parent.parent
HIL = [sys.executable, "-m", "hil"]
SMALL = {"model.draws": 2, "waveform.blocks": 26, "sweep.tx_power_dbm": [22, 26], "sweep.rho": [0.1, 0.5, 0.9]}
PAPER = {"simulation.preset": "paper"}
FAR_END = {f"far_end.{key}": value for key, value in tomllib.loads(example_text("far-end.toml"))["far_end"].items()}
QUICK = {
    f"{name}.timeout_s": 0.15 for name in ("radio", "rx_attenuator", "harvest_attenuator", "power_sensor", "dc_meter")
}


def lacking(reason):
    """Skip for want of a tool, unless this is CI, which installs them all."""
    (pytest.fail if os.environ.get("FDHIL_REQUIRE_TOOLS") else pytest.skip)(reason)


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs the third-party file ../shared/{name}")
    return path


def sets(overrides):
    return [part for key, value in overrides.items() for part in ("--set", f"{key}={json.dumps(value)}")]


def plan_for(overrides, without=(), example="sweep"):
    bench, settings = example_pair(overrides, example)
    return make_plan(bench.model_copy(update=dict.fromkeys(without)), settings)


def measure(path, overrides, without=(), example="sweep"):
    """Run on a simulated bench. Returns the capture, and the bench with its record of what happened."""
    plan = plan_for(overrides, without, example)
    with start_simulator(plan.parts) as simulator:
        return run_plan(plan, path, simulator), simulator


@contextlib.contextmanager
def bench_and_drivers(overrides=None):
    parts = Parts(example_pair(overrides or {})[0])
    with start_simulator(parts) as simulator:
        drivers = simulated_drivers(parts, simulator, wire=True)
        try:
            yield simulator, drivers
        finally:
            for driver in drivers.values():
                driver.close()


def is_safe(simulator):
    physics = simulator.physics
    attenuators = [name for name, part in physics.config.parts.items() if part.kind == "attenuator"]
    closed = all(physics.settings[name] >= 60 for name in attenuators)
    return closed and all(transmitter.samples is None for transmitter in physics.transmitters.values())


def addresses(simulator):
    return {
        f"{name}.{'uri' if name in simulator.radios else 'resource'}": address
        for name, address in simulator.addresses.items()
    }


def python(code, *arguments, **options):
    return subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, **options)


@contextlib.contextmanager
def scripted(exchanges, greeting=b""):
    """A server that expects exactly these (request, reply) bytes. Yields its VISA resource."""
    heard = []

    def serve():
        link, _ = listener.accept()
        with link, link.makefile("rb") as reader:
            link.sendall(greeting)
            for request, reply in exchanges:
                heard.append(reader.read(len(request)))
                link.sendall(reply)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
        thread.join(2)
    assert heard == [request for request, _ in exchanges]


def noise(rng, count):
    return (rng.standard_normal(count) + 1j * rng.standard_normal(count)) / np.sqrt(2)


def db(ratio):
    return 10 * np.log10(ratio)


def power(values):
    return np.mean(np.abs(values) ** 2)
