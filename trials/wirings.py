"""Random benches: any kind of part, in chains, branches and paths that join again."""

from pathlib import Path

import numpy as np

from hil.campaign.plan import make_plan
from hil.settings.bench import Bench
from hil.settings.campaign import Campaign

SCPI = {"set": "SET {value}", "get": "SET?"}
STRONG = {"max_input_dbm": 90.0}
SPLITS = ("attenuators", "splitter", "hybrids", "bank", "one attenuator", "none", "rectifier")


def plan_of(bench, campaign):
    """From the two files' keys, as nested tables or dotted."""
    return make_plan(Bench.load(Path("bench.toml"), bench, ""), Campaign.load(Path("campaign.toml"), campaign, ""))


def write_touchstone(path, matrix):
    """The same matrix from 10 MHz to 6 GHz."""
    ordered = matrix.T if len(matrix) == 2 else matrix
    rows = [" ".join(f"{value.real:.12g} {value.imag:.12g}" for value in row) for row in ordered]
    text = (" " if len(matrix) == 2 else "\n").join(rows)
    path.write_text(f"# GHz S RI R 50\n0.01 {text}\n6 {text}\n")
    return str(path)


def hybrid(loss_db=0.2):
    """A quadrature hybrid: ports 1 and 4 on one side, 2 and 3 on the other."""
    return np.array([[0, 1, 1j, 0], [1, 0, 0, 1j], [1j, 0, 0, 1], [0, 1j, 1, 0]]) / np.sqrt(2) * 10 ** (-loss_db / 20)


class Drawn:
    """`sections` and `wires` are the bench; `rho` are values that its controls can give."""

    def __init__(self, seed, folder):
        self.rng, self.folder = np.random.default_rng([seed, 10]), Path(folder)
        self.sections, self.wires, self.split, self.rho = {}, [], [], [1.0]
        self.style = SPLITS[seed % len(SPLITS)]
        self.gain_db = 0.0
        self.sections["radio"] = {"kind": "radio", "driver": "pluto", "full_scale_dbm": 7.0, "max_output_dbm": 8.0}
        self.sections["radio"]["tolerance_db"] = self.between(0, 1)
        port = self.extras(("radio", 1), 0.3)
        if self.chance(0.75):
            self.gain_db = self.between(15, 40)
            port = self.through(
                port, "amplifier", gain_db=self.gain_db, saturation_dbm=self.gain_db + self.between(2, 12)
            )
        port, tap = self.extras(port, 0.3), None
        if self.style != "rectifier" and self.chance(0.3):
            port, tap = self.fork(port, "coupler", loss_db=self.between(0.3, 1), coupling_db=self.between(10, 30))
        if self.style == "rectifier":
            self.power_at = self.harvest(port)
            return
        self.power_at = self.add("circulator", leakage_db=self.between(-25, -8), loss_db=self.between(0.1, 1))
        self.join(port, (self.power_at, 1))
        port = self.extras((self.power_at, 2), 0.3, passive_pads=True)
        self.antenna = self.add("antenna", delay_s=self.between(0, 20) * 1e-9)
        self.sections[self.antenna] |= {"reflection_db": self.between(-35, -12)} if self.chance(0.4) else {}
        self.sections[self.antenna] |= {"worst_reflection_db": self.between(-10, 0)} if self.chance(0.3) else {}
        self.join(port, (self.antenna, 1))
        receive, harvest = self.divide(self.extras((self.power_at, 3), 0.4))
        if tap and self.chance(0.6):  # A canceller's tap, left as it is.
            tap = self.through(
                tap, "attenuator", driver="rcdat", loss_db=4.0, attenuation_db=float(self.rng.integers(40, 70))
            )
            tap = self.through(tap, "phase_shifter", **self.driven(step=5), phase_deg=5.0 * int(self.rng.integers(72)))
            combiner = self.add("coupler", loss_db=self.between(0.3, 1), coupling_db=self.between(10, 20))
            self.join(receive, (combiner, 2))
            self.join(tap, (combiner, 3))
            receive = (combiner, 1)
        elif tap:
            self.join(tap, (self.add("power_sensor", driver="u2000"), 1))
        self.receive(receive)
        if harvest:
            self.harvest(harvest)

    @property
    def bench(self):
        wiring = [f"{a}.{m} -> {b}.{n}" for (a, m), (b, n) in self.wires]
        return {"version": 2, "wiring": wiring, "power_at": self.power_at, "split": self.split} | self.sections

    def between(self, low, high):
        return round(float(self.rng.uniform(low, high)), 2)

    def chance(self, share):
        return self.rng.random() < share

    def add(self, kind, **keys):
        name = f"{kind[:4]}{len(self.sections)}"
        if kind not in ("power_sensor", "rectifier", "dc_meter", "load"):
            keys = {"tolerance_db": self.between(0, 0.8)} | keys
        if kind not in ("dc_meter", "load", "antenna", "receiver"):
            keys = STRONG | ({"pad_db": self.between(0, 6)} if self.chance(0.15) else {}) | keys
        self.sections[name] = {"kind": kind} | keys
        return name

    def join(self, one, other):
        self.wires.append((one, other))

    def through(self, port, kind, **keys):
        self.join(port, (name := self.add(kind, **keys), 1))
        return name, 2

    def fork(self, port, kind, **keys):
        keys |= {"isolation_db": self.between(15, 40)} if self.chance(0.5) else {}
        name, _ = self.through(port, kind, **keys)
        return (name, 2), (name, 3)

    def driven(self, **options):
        manual = self.chance(0.15)
        keys = {"driver": "manual" if manual else "scpi", "options": options if manual else SCPI | options}
        return keys | {"loss_db": self.between(0.3, 2)}

    def extras(self, port, share, passive_pads=False):
        while self.chance(share):
            choice = 0 if passive_pads else self.rng.integers(4)
            if choice == 0:
                port = self.through(port, "pad", loss_db=self.between(0, 6), delay_s=self.between(0, 10) * 1e-9)
            elif choice == 1:
                port = self.through(port, "isolator", loss_db=self.between(0.2, 1), isolation_db=self.between(15, 30))
            else:  # A filter that is not quite matched.
                a, b = np.exp(2j * np.pi * self.rng.random(2))
                reflected = self.between(0.01, 0.12)
                passed = b * np.sqrt(1 - reflected**2)
                matrix = 0.9 * np.array([[a * reflected, passed], [passed, -(b**2) * np.conj(a) * reflected]])
                file = write_touchstone(self.folder / f"filter{len(self.sections)}.s2p", matrix)
                port = self.through(port, "network" if choice == 2 else "pad", touchstone=file)
        return port

    def control(self, port, kind, **keys):
        port = self.through(port, kind, **keys)
        self.split.append(port[0])
        return port

    def divide(self, port):
        """The ports that lead on to the receiver and to the rectifier."""
        rcdat = {"driver": "rcdat", "loss_db": self.between(1, 5)}
        if self.style != "none":
            self.rho = [1.0, self.between(0.3, 0.95), self.between(0.03, 0.3)]
        if self.style == "attenuators":
            self.rho.append(0.0)
            return [
                self.control(out, "attenuator", **rcdat)
                for out in self.fork(port, "divider", loss_db=self.between(3.1, 4))
            ]
        if self.style == "splitter":
            outputs = self.fork(port, "splitter", **self.driven())
            self.split.append(outputs[0][0])
            return outputs
        if self.style == "hybrids":
            file = write_touchstone(self.folder / "hybrid.s4p", hybrid())
            first, second = (self.add("network", touchstone=file, pad_db=0.0) for _ in range(2))
            self.join(port, (first, 1))
            self.join((first, 4), (self.add("load"), 1))
            shifter = self.driven(step=2) | {"pad_db": 0.0}
            self.join(self.control((first, 2), "phase_shifter", **shifter), (second, 1))
            self.join(self.through((first, 3), "pad", loss_db=shifter["loss_db"], pad_db=0.0), (second, 4))
            return (second, 3), (second, 2)
        if self.style == "bank":
            ways = int(self.rng.integers(2, 5))
            one, _ = self.control(port, "switch", ways=ways, **self.driven())
            self.split.append(other := self.add("switch", ways=ways, **self.driven()))
            losses_db = [1.0, *(self.between(3 + 5 * way, 6 + 5 * way) for way in range(ways - 1))]
            for way, loss_db in enumerate(losses_db, 2):
                self.join(self.through((one, way), "pad", loss_db=loss_db, pad_db=0.0), (other, way))
            self.rho = [round(10 ** ((1 - loss_db) / 10), 4) for loss_db in losses_db]
            return (other, 1), None
        if self.style == "one attenuator":
            return self.control(port, "attenuator", **rcdat), None
        return self.fork(port, "divider", loss_db=3.5) if self.chance(0.5) else (port, None)

    def receive(self, port):
        if self.chance(0.4):
            port = self.through(port, "limiter", loss_db=self.between(0.2, 1), leakage_dbm=self.between(0, 20))
        port = self.through(self.extras(port, 0.2), "pad", loss_db=self.between(0, 15) + 0.8 * self.gain_db)
        if self.chance(0.4):
            lna = {"gain_db": self.between(10, 20), "saturation_dbm": self.between(0, 20), "noise_figure_db": 1.5}
            port = self.through(port, "amplifier", **lna)
        self.join(port, (self.add("receiver", gain_db=int(self.rng.integers(0, 30)), max_peak_dbm=90.0), 1))

    def harvest(self, port):
        port = self.extras(port, 0.2)
        if self.chance(0.7):
            coupling_db = self.between(6, 15) + 0.6 * self.gain_db
            port, coupled = self.fork(port, "coupler", loss_db=self.between(0.3, 1.5), coupling_db=coupling_db)
            self.join(coupled, (self.add("power_sensor", driver="u2000"), 1))
        self.join(port, (rectifier := self.add("rectifier"), 1))
        if self.chance(0.7):
            self.add("dc_meter", driver="34461a", load_ohm=2200)
        return rectifier
