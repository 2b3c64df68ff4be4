"""Why two signals cannot be cancelled one against the other, said before a meaningless number is."""

import math

import numpy as np
from scipy import fft

from hil.cancellation.align import Reference, Signal, centred, chunks, find_delay, padded, refine_peak
from hil.cancellation.cancellers import fit_canceller
from hil.cancellation.causes import MismatchError
from hil.cancellation.selection import validation_split
from hil.errors import InputError
from hil.units import Complexes, mean_power

MIN_SAMPLES = 200
_RELATED = 0.03
"""The share of held-out power that a linear filter must explain."""
_CLEAR = 0.2
"""The share of a stretch's power that one path must explain for the search to end there."""
_MAX_TURN_RAD = 1.0
_NOTED_TURN_RAD = 0.2
_LOOK = 2**18


def require_signal(values: Signal, name: str, least: int) -> None:
    if values.ndim != 1 or values.dtype.kind not in "iufc":
        raise InputError(f"{name}: must be one row of numbers, not {values.dtype} of shape {values.shape}")
    if len(values) < least:
        raise InputError(f"{name}: too few samples ({len(values)}); give at least {least}")
    for start, stop in chunks(range(len(values))):
        if not (finite := np.isfinite(values[start:stop])).all():
            raise InputError(f"{name}: sample {start + int(finite.argmin())} is NaN or infinite; remove or repair it")
    if not any((values[start:stop] != values[0]).any() for start, stop in chunks(range(len(values)))):
        raise InputError(f"{name}: is constant (every sample is {values[0]}); check that it is the right signal")


def middle(window: range) -> range:
    """As much of it as a check needs."""
    return window[max(0, (len(window) - _LOOK) // 2) :][:_LOOK]


def check_pair(tx: Signal, rx: Signal, train: range, cyclic: bool, delay: float, names: str) -> tuple[list[str], float]:
    """Raises if there is nothing to cancel. Reads only the training samples.

    Returns notes, and the share of the power that a linear filter leaves.
    """
    look = middle(train)
    offset, coherence = _carrier_offset(tx, rx, look, cyclic, delay)
    left = unexplained(tx, rx, look, cyclic, delay)
    related = 1 - left > _RELATED
    if not related:  # An offset also hides the delay, but not from products of neighbouring samples.
        heard = _steps(padded(rx, look.start, look.stop))
        sent = _steps(padded(tx, 0, min(len(tx), 2**22)))
        blind = look.start + round(find_delay(sent, heard, range(len(heard)), cyclic))
        offset, coherence = max((offset, coherence), _carrier_offset(tx, rx, look, cyclic, blind), key=lambda o: o[1])
    turn_rad = 2 * math.pi * abs(offset) * len(train)
    amount = f"{offset:+.3g} cycles a sample ({offset * 1e6:+.3g} Hz at 1 MS/s)"
    if turn_rad > _MAX_TURN_RAD and coherence > max(0.1, 60 / len(look)):
        raise MismatchError(
            f"{names}: the received signal has a carrier frequency offset of {amount}, so the two did not share an "
            f"oscillator; lock them, or multiply the received samples by exp(-2j pi ({offset:.9g}) n)"
        )
    if related:
        noted = turn_rad > _NOTED_TURN_RAD
        return [f"The phase drifts by {turn_rad:.2f} rad in training, like a carrier offset of {amount}."] * noted, left
    mirrored = np.conj(tx[: 2**22])
    if unexplained(mirrored, rx, look, cyclic, find_delay(mirrored, rx, look, cyclic)) < 0.7:
        raise InputError(f"{names}: one is the complex conjugate of the other; swap I and Q in one of them")
    raise MismatchError(
        f"{names}: the signals are unrelated: no correlation at any delay lets the transmit signal explain the "
        "received one. Check that they are of the same capture and sample rate"
        + ", and give --cyclic if the transmit file is one period"
        * (not cyclic)
    )


def first_found(tx: Signal, rx: Signal, stop: int) -> tuple[float, int]:
    """The delay in the first stretch of `rx[:stop]` that clearly holds `tx`, and where that stretch ends.

    No later sample is read. Failing that, the delay is the best in all of `rx[:stop]`.
    """
    size = max(MIN_SAMPLES // 2, min(len(tx), len(rx)) // 3)
    for start in range(0, stop - size + 1, size):
        delay = find_delay(tx, rx, range(start, start + size), False)
        heard = centred(padded(rx, start, start + size))
        sent = centred(Reference(tx, False, round(delay)).piece(start, start + size))
        if abs(np.vdot(sent, heard)) ** 2 > max(_CLEAR, 40 / size) * size**2 * mean_power(sent) * mean_power(heard):
            return delay, start + size
    return find_delay(tx, rx, range(stop), False), stop


def _steps(values: Complexes) -> Complexes:
    values = centred(values)
    return values * np.roll(values, 1).conj()


def unexplained(tx: Signal, rx: Signal, window: range, cyclic: bool, delay: float) -> float:
    """The share of held-out power that a linear filter leaves."""
    fitted, checked = validation_split(window)
    canceller = fit_canceller(tx, rx, fitted, cyclic, "linear", delay)
    heard = padded(rx, checked.start, checked.stop) / canceller.scale
    left = heard - canceller.estimate(checked.start, checked.stop) / canceller.scale
    return mean_power(left - left.mean()) / (float(np.var(heard)) or 1e-300) if (heard != heard[0]).any() else 1.0


def _carrier_offset(tx: Signal, rx: Signal, window: range, cyclic: bool, delay: float) -> tuple[float, float]:
    """In cycles a sample, and the share of the received power that the main path explains once it is removed."""
    heard = centred(padded(rx, window.start, window.stop))
    sent = centred(Reference(tx, cyclic, delay).piece(window.start, window.stop))
    product = heard * sent.conj()
    size = fft.next_fast_len(4 * len(product))
    lines = np.abs(fft.fft(product, size))
    cycles = refine_peak(fft.ifftshift(product.conj()), int(lines.argmax()) * len(product) / size)
    energy = float(np.linalg.norm(heard) * np.linalg.norm(sent)) or 1.0
    return (cycles / len(product) + 0.5) % 1 - 0.5, float(lines.max() / energy) ** 2
