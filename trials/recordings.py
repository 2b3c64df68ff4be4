"""Random recordings with one planted fault each: is its cause named, and is a clean one left without a note?"""

import re
from collections import Counter

import numpy as np
from scipy import signal

from hil.cancellation.recording import cancel
from hil.errors import InputError
from tests.support import db, noise, power
from trials.common import each

KINDS = ("clean", "padded", "late", "stopped", "lost", "period", "rate", "clock", "real", "interleaved", "unrelated")
RATES = [(2, 1), (1, 2), (5, 4), (4, 5), (3, 2), (25, 24), (125, 96), (96, 125), (4, 1)]
RIGHT_DB = 2.0


def waveform(rng, count, widest=0.8):
    """Periodic, so that it may also be sent cyclically: noise or QPSK, in a band of 0.2 or more of the sample rate."""
    band = rng.uniform(0.2, widest)
    values = noise(rng, count)
    if rng.random() < 0.5:
        values = np.repeat(np.sign(values.real) + 1j * np.sign(values.imag), round(1 / band))[:count]
    values = np.fft.ifft(np.fft.fft(values) * (abs(np.fft.fftfreq(count)) < band / 2))
    return values / values.std()


def echo(rng, sent):
    """Through an amplifier, an IQ imbalance and three paths, with some delay."""
    bent = sent - rng.uniform(0, 0.01) * sent * abs(sent) ** 2 + rng.uniform(0, 0.02) * sent.conj()
    channel = np.sinc(np.arange(-8, 9) - rng.random()) * np.hanning(17)
    channel = np.convolve(channel, [1, *(rng.uniform(0, 0.3) * noise(rng, 2))])
    heard = np.convolve(bent, np.pad(channel, (rng.integers(30), 0)))[: len(sent)]
    return heard * np.exp(2j * np.pi * rng.random())


def recording(kind, rng):
    """tx, rx, whether tx is one period, the noise power, and what was planted."""
    count, floor = int(2000 * 10 ** rng.random()), 10 ** -rng.uniform(1.5, 4.5)
    cyclic = kind in ("period", "stopped") or (kind not in ("padded", "late") and rng.random() < 0.4)
    tx = waveform(rng, int(rng.integers(200, count // 4)) if cyclic else count, 0.4 if kind == "rate" else 0.8)
    sent, planted = tx, None
    if kind == "period":
        planted = len(tx) + int(rng.choice([-1, 1]) * rng.choice([1, 2, rng.integers(3, 60)]))
        sent = np.pad(tx, (0, 60))[:planted]
    if kind == "padded":
        tx = sent = np.pad(tx, (rng.integers(2) * rng.integers(count), rng.integers(count // 8, 2 * count)))
    heard = echo(rng, np.resize(sent, count + 100))[100:] if cyclic else echo(rng, sent)
    if kind == "late":
        heard = np.pad(heard[: rng.integers(700, count)], (rng.integers(count, 12 * count), 0))
    elif kind == "stopped":
        planted = int(rng.uniform(0.4, 0.95) * count)
        heard[planted:] = 0
    elif kind == "lost":
        planted = int(rng.uniform(0.05, 0.95) * count), int(rng.choice([1, rng.integers(2, 20), rng.integers(20, 99)]))
        heard = np.delete(heard, slice(planted[0], sum(planted)))
    elif kind in ("rate", "clock"):
        steps = count // int(rng.integers(1, 6))
        up, down = RATES[rng.integers(len(RATES))] if kind == "rate" else (steps + int(rng.choice([-1, 1])), steps)
        planted, heard = up / down, signal.resample_poly(heard, up, down, window=("kaiser", 8))
    elif kind == "unrelated":
        heard = waveform(rng, count)
    rx = heard + 0.1 * noise(rng, 1) + np.sqrt(floor) * noise(rng, len(heard))
    rx = rx.real if kind == "real" else rx.view(float) if kind == "interleaved" else rx
    return tx, rx, cyclic, floor, planted


def at_the_noise(result, floor):
    left_db = db(power(result.residual[slice(*result.score)]) / floor)
    return not result.warnings and result.cancellation_db > 10 and left_db < RIGHT_DB


def outcome(kind, seed):
    """Whether the cause was named, and whether the number given, if one is due, reaches the noise."""
    tx, rx, cyclic, floor, planted = recording(kind, np.random.default_rng([seed, KINDS.index(kind)]))
    try:
        result = cancel(tx, rx, cyclic=cyclic, canceller="mp")
        said, causes = " ".join(result.notes), result.causes
    except InputError as error:
        result, said, causes = None, str(error), []
    right = bool(result) and at_the_noise(result, floor)
    found = [(cause.kind, cause.sample, cause.amount) for cause in causes]
    one = found[0] if len(found) == 1 else (None, 0, 0)
    if kind == "clean":
        return bool(result) and all(note.startswith("The period repeats") for note in result.notes), right
    if kind in ("padded", "late"):
        return "covers samples" in said and not found and "--cyclic" not in said, right
    if kind == "stopped":
        return one[0] == "silence" and abs(one[1] - planted) <= 64, right
    if kind == "lost":
        return one[0] == "lost_samples" and abs(one[1] - planted[0]) <= 32 and one[2] == planted[1], right
    if kind == "period":
        return one == ("period", None, planted), right
    if kind in ("rate", "clock"):
        hint = re.search(r"resample_poly\(rx, (\d+), (\d+)\)", said)
        if not hint or abs(int(hint[2]) / int(hint[1]) - planted) > min(0.1 * abs(planted - 1), 1e-3):
            return False, False
        followed = signal.resample_poly(rx, int(hint[1]), int(hint[2]))[32:-32]
        return True, at_the_noise(cancel(tx, followed, cyclic=cyclic), floor)
    return {"real": "is real", "interleaved": "I and Q alternate", "unrelated": "unrelated"}[kind] in said, None


def trial(kind, seeds):
    counts = Counter()
    for seed in seeds:
        named, right = outcome(kind, seed)
        counts.update(all=1, named=int(named), due=int(right is not None), right=int(bool(right)))
    return counts


def run(count=50):
    seeds = {kind: range(1000, 1000 + count * (6 if kind == "clean" else 1)) for kind in KINDS}
    found = dict(zip(KINDS, each(lambda kind: trial(kind, seeds[kind]), KINDS), strict=True))
    passed = all(one["named"] >= (0.99 if kind == "clean" else 0.9) * one["all"] for kind, one in found.items())
    return passed, "\n".join(
        f"  {kind}: told rightly in {one['named']} of {one['all']}"
        + f"; within {RIGHT_DB:g} dB of the noise in {one['right']}" * bool(one["due"])
        for kind, one in found.items()
    )
