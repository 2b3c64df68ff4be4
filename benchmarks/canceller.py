"""The solver beside numpy.linalg.lstsq on the same basis. Both start from the signals and end at the coefficients."""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.timing import Figure, best_of, peak_bytes
from hil.cancellation.align import Reference
from hil.cancellation.recording import cancel
from hil.cancellation.solver import normal_equations, predict
from hil.cancellation.terms import IMAGE, LINEAR, Branch, Source, Term, around
from tests.support import db, noise, power

POLYNOMIAL = [Branch(Term(j, i - j), around(6)) for i in (1, 3, 5, 7) for j in range(i + 1)]
MEMORY = [Branch(term, around(6)) for term in (LINEAR, IMAGE, *(Term(envelope=p) for p in (2, 4, 6)))]
HELD_OUT = 4000


def signals(count):
    rng = np.random.default_rng(1)
    tx = noise(rng, count) / 3
    amplified = tx + 0.02 * tx.conj() - 0.1 * tx * abs(tx) ** 2
    return tx, np.convolve(amplified, [1, 0.3j, -0.1])[:count] + 1e-3 * noise(rng, count)


def beside_lstsq(branches, count, at_least):
    tx, rx = signals(count + HELD_OUT)
    train = range(count)
    source = Source(Reference(tx, cyclic=False), train)
    rows = source.evaluate([branch.term for branch in branches], -6, count + 6)
    basis = np.stack([row[6 - lag :][:count] for row in rows for lag in around(6)]).T  # Not timed.
    slow_s, slow = best_of(3 if count < 10**5 else 1, lambda: np.linalg.lstsq(basis, rx[:count])[0])
    fast_s, fast = best_of(5, lambda: normal_equations(source, branches, rx, train).solve(1e-12))
    heard = rx[count : len(rx) - 6]
    scores = [db(power(heard) / power(heard - predict(source, branches, c, count, len(rx) - 6))) for c in (fast, slow)]
    assert abs(scores[0] - scores[1]) < 0.01, scores
    detail = f"{fast_s * 1e3:.0f} ms against {slow_s * 1e3:.0f} ms, one thread; both cancel {scores[0]:.2f} dB"
    return Figure(f"Solver: speed-up at {len(fast)} coefficients by {count:,}", slow_s / fast_s, detail, at_least)


def run():
    with threadpool_limits(1):
        yield beside_lstsq(POLYNOMIAL, 18_000, 15)
        yield beside_lstsq(MEMORY, 1_000_000, 40)
        tx, rx = signals(10**7)
        short_s, long_s = (best_of(1, lambda n=n: cancel(tx[:n], rx[:n]))[0] for n in (10**6, 10**7))
        detail = f"auto, from the delay search to the residual: {long_s:.1f} s at 10M samples, {short_s:.1f} s at 1M"
        yield Figure("Canceller: time at 10 times the samples", long_s / short_s, detail, at_most=11)
        peak_mb = peak_bytes(lambda: cancel(tx, rx)) / 1e6
        yield Figure("Canceller: MB beyond the signals at 10M samples", peak_mb, "the residual is 160", at_most=500)
