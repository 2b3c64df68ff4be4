"""A receiver that knows only the preamble, the pilots and the senders' precoders. The data serve only to score it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.experiments.link.decoding import Streams, decode_by_decisions
from hil.experiments.link.sync import Timing, find_frame, on_its_clock
from hil.model.ofdm import hermitian
from hil.settings.campaign import Waveform
from hil.units import Complexes, mean_power
from hil.waveform.frames import resample
from hil.waveform.link import LinkFrame, through
from hil.waveform.qam import constellation

_FRACTIONS = 10
"""Timings that are tried within one sample."""
_AS_GOOD = 10.0
"""In noise variances of one sample: a fit that leaves so much more than the best is no worse."""
_PILOTS_PER_PHASE = 3
_RIDGE = 1e-6


class PilotReceiver:
    def __init__(self, frame: LinkFrame, settings: Waveform) -> None:
        self._frame, self._settings, self._senders = frame, settings, frame.senders()
        self._data = frame.data_blocks(settings.blocks)
        self._at = self._data.start + np.flatnonzero(frame.pilots)
        symbols = constellation(settings.qam_order)[frame.labels[frame.pilots]]
        self._sent = [self._placed(symbols[:, streams] @ precoder.T) for streams, precoder in self._senders]
        lags = range(settings.cyclic_prefix + 1)
        self._delayed = np.stack([np.roll(sent, lag)[self._at].ravel() for sent in self._sent for lag in lags], axis=1)
        """The pilot blocks, by sender and tap."""
        gram = hermitian(self._delayed) @ self._delayed
        ridge = _RIDGE * gram.diagonal().real.max() * np.eye(len(gram))
        self._to_taps = np.linalg.solve(gram + ridge, hermitian(self._delayed))

    def acquire(self, heard: Complexes) -> Timing | None:
        """By the pilots as they are sent, since no channel is known yet."""
        found = (self._find(heard, sent) for sent in sorted(self._sent, key=lambda sent: -mean_power(sent.ravel())))
        return next(filter(None, found), None)

    def receive(self, heard: Complexes, rough: Timing, noise: Complexes) -> dict[int, Streams]:
        """`noise` is the covariance of noise and residual in a block. Empty if the frame is lost."""
        expected = self._delayed @ self._first_taps(self._blocks(heard, rough))
        if not (timing := self._find(heard, self._placed(expected.reshape(len(self._at), -1)))):
            return {}
        blocks = self._steadied(self._blocks(heard, timing), expected)
        taps = np.split(self._to_taps @ blocks[self._at].ravel(), len(self._senders))
        mixing = np.zeros_like(self._frame.mixing)
        for (streams, precoder), own in zip(self._senders, taps, strict=True):
            mixing[:, streams] = through(own, len(precoder)) @ precoder
        estimated, data = replace(self._frame, mixing=mixing), blocks[self._data.start : self._data.stop]
        return decode_by_decisions(self._settings.grid, estimated, data, noise, self._settings.qam_order)

    def _placed(self, pilots: Complexes) -> Complexes:
        blocks = np.zeros((self._settings.blocks, pilots.shape[1]), np.complex128)
        blocks[self._at] = pilots
        return blocks

    def _find(self, heard: Complexes, known: Complexes) -> Timing | None:
        sent = resample(known.ravel(), self._settings.period)
        return find_frame(heard, known, self._data, sent)

    def _blocks(self, heard: Complexes, timing: Timing) -> Complexes:
        shape = self._sent[0].shape
        return resample(on_its_clock(heard, timing, self._settings.period), self._sent[0].size).reshape(shape)

    def _first_taps(self, blocks: Complexes) -> Complexes:
        """Timing finds the strongest path. The taps begin at the latest time that leaves out no earlier one."""
        spectrum, size = fft.fft(blocks.ravel()), blocks.shape[1]
        rows: NDArray[np.intp] = (self._at[:, None] * size + np.arange(size)).ravel()
        turns = np.outer(0.5 - np.arange(_FRACTIONS) / _FRACTIONS, fft.fftfreq(blocks.size))
        shifted = fft.ifft(spectrum * np.exp(2j * np.pi * turns))
        tried = np.vstack([shifted[:, rows - whole] for whole in range(self._settings.cyclic_prefix + 1)]).T
        taps = self._to_taps @ tried
        left = np.sum(np.abs(tried - self._delayed @ taps) ** 2, axis=0)
        return np.asarray(taps[:, np.argmax(left <= left.min() * (1 + _AS_GOOD / len(rows)))])

    def _steadied(self, blocks: Complexes, expected: Complexes) -> Complexes:
        """Without the slow wander of the phase."""
        products = np.sum(blocks[self._at] * expected.reshape(len(self._at), -1).conj(), axis=1)
        groups = np.array_split(np.arange(len(products)), len(products) // _PILOTS_PER_PHASE)
        phases = np.unwrap([np.angle(products[group].sum()) for group in groups])
        times = np.arange(blocks.size).reshape(blocks.shape) / blocks.shape[1]
        return np.asarray(blocks * np.exp(-1j * np.interp(times, [self._at[g].mean() + 0.5 for g in groups], phases)))
