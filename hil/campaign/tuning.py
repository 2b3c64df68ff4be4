"""Tunes the analog canceller before a point, and stores each record that it takes for that."""

import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from hil.bench import taps
from hil.bench.interlock import Sending, State
from hil.bench.levels import LevelCheck
from hil.campaign.plan import Plan
from hil.capture import layout
from hil.capture.reader import Capture
from hil.capture.writer import Writer
from hil.errors import RunError
from hil.tuning.heard import Bands, Heard, band_powers
from hil.tuning.tuner import Try, Tuner, most_records
from hil.units import as_complex, clipped, dbm_to_w, from_db, to_db

_START_DB = 20.0
"""Tuning starts this far below the point's P, and rises as the cancellation does."""
_HEADROOM_DB = 4.0
_CLIPPED_DB = 10.0
_TRIES = 5


@dataclass(frozen=True)
class Tuned:
    state: State
    level_w: float | None = None
    """Our own transmission at the receiver, at the point's P."""
    values: layout.Row = field(default_factory=dict)
    """For the point's record."""


@dataclass
class _Band:
    """What is known at one carrier and bandwidth, with the controls that do not set rho in one state."""

    tuner: Tuner
    noise_w: float | None = None
    echo_db: float = math.nan


class Tuning:
    """It takes up the capture's earlier tuning records, so a resumed run goes on from them."""

    def __init__(self, plan: Plan, capture: Capture, writer: Writer) -> None:
        self._plan, self._writer, self._parts = plan, writer, plan.parts
        self._bands: dict[Hashable, _Band] = {}
        self._counts = Counter[int]()
        for row in capture.tuning():
            self._learn(row)

    def tune(self, index: int, state: State, check: LevelCheck) -> Tuned:
        """The state for this record of the plan, with the taps at their best."""
        if not self._parts.cables.taps or state.radio is None:
            return Tuned(state)
        band, place = self._band(index), taps.place_of(state.chain, state.settings)
        tuner, power_w = band.tuner, dbm_to_w(state.chain.tx_power_dbm(state.radio.drive_db))
        bands = Bands.of(as_complex(state.radio.waveform.samples), self._oversampling(index))

        def may_go_on() -> bool:
            return self._counts[index] < most_records(len(place.taps))

        # A record that prepares a point, such as a sounding, must meet the same channel as the point.
        if not (self._plan.is_prepared(index) and tuner.best(place)):
            if band.noise_w is None and may_go_on():
                self._take(index, state, check, bands, None)
            if (best := tuner.best(place)) and best.epoch == tuner.epoch and may_go_on():
                self._take(index, state, check, bands, Try(best.choice, 4 * best.gain + best.noise), best)
            while may_go_on() and (chosen := tuner.next(place, bands, (band.noise_w or 0.0) / power_w)):
                self._take(index, state, check, bands, chosen)
        if (best := tuner.best(place)) is None:
            raise RunError(f"{self._plan.label(self._plan.steps[index])}: no tuning record is intact; start anew")
        settings = {**state.settings, **taps.settings_of(self._parts, best.choice)}
        tuned_db = to_db(max(best.gain, best.noise)) - _path_gain_db(state)
        values = {"echo_db": band.echo_db, "tuned_db": tuned_db, "tuning_records": self._counts[index]}
        return Tuned(replace(state, settings=settings), best.gain * power_w, values)

    def _band(self, index: int) -> _Band:
        step = self._plan.steps[index]
        chain, signal_hz = self._plan.chain(step), self._plan.signal(step).campaign.waveform.signal_hz
        if (key := (step.carrier_hz, signal_hz, *chain.fixed.items())) not in self._bands:
            self._bands[key] = _Band(Tuner(taps.taps_of(chain), signal_hz / 2))
        return self._bands[key]

    def _oversampling(self, index: int) -> float:
        settings = self._plan.signal(self._plan.steps[index]).campaign.waveform
        return settings.sample_rate_hz / settings.signal_hz

    def _take(
        self, index: int, point: State, check: LevelCheck, bands: Bands, chosen: Try | None, before: Heard | None = None
    ) -> None:
        """Without a setting to try, the noise. `before` is what the same setting gave earlier."""
        assert point.radio is not None
        band, full_scale = self._band(index), self._parts.drivers[self._parts.radio].rx_full_scale
        label = f"tuning for {self._plan.label(self._plan.steps[index])}"
        for lower_db in np.arange(_TRIES) * _CLIPPED_DB:
            state = replace(point, radio=None, far_end=None)
            state = self._trying(point, chosen, lower_db) if chosen else state
            iq = check.take(state, len(point.radio.waveform.samples), label, False, meters=False)[0].iq
            if not clipped(iq, full_scale):
                break
        else:
            raise RunError(f"Stopped in {label}: the receiver clips at any power. Look for an outside signal")
        chain = state.chain
        powers_w = band_powers(as_complex(iq) / full_scale, self._oversampling(index))
        row: layout.Row = {
            "record": index,
            "time_utc": layout.utc_now(),
            "epoch": band.tuner.epoch,
            "tx_power_dbm": chain.tx_power_dbm(state.radio.drive_db) if state.radio else math.nan,
            "rx_gain_db": chain.rx_gain_db,
            "path_gain_db": _path_gain_db(state),
            "control_set": [state.settings[name] for name in self._parts.controls],
            "band_w": powers_w * dbm_to_w(chain.rx_full_scale_dbm),
            "band_share": bands.shares,
            "band_centre": bands.centres,
            "band_spread": bands.spreads,
        }
        if before:
            now = self._heard(row)
            if now.gain > before.gain * from_db(self._plan.campaign.run.retune_db) + now.noise + before.noise:
                row["epoch"] += 1
        self._writer.add_tuning(row)
        self._learn(row)

    def _trying(self, point: State, chosen: Try, lower_db: float) -> State:
        """At the most power, up to the point's, at which the receive chain is likely to stay linear."""
        assert point.radio is not None
        chain, waveform, radio = point.chain, point.radio.waveform, self._parts.drivers[self._parts.radio]
        rx_gains, most_db = radio.rx_gain_db(chain.carrier_hz), to_db(chosen.most) + lower_db
        to_peak_db = most_db + waveform.peak_dbfs - waveform.level_dbfs
        top_dbm = min(taps.linear_dbm(chain), chain.rx_full_scale_dbm + chain.rx_gain_db - rx_gains.low - _HEADROOM_DB)
        cancelled_db = max(to_db(abs(taps.place_of(chain, point.settings).echo) ** 2) - most_db, 0.0)
        power_dbm = chain.tx_power_dbm(point.radio.drive_db)
        power_dbm = min(power_dbm, power_dbm - _START_DB + cancelled_db, top_dbm - to_peak_db)
        gain_db = min(max(chain.tx_gain_db(power_dbm, waveform.level_dbfs), radio.tx_gain_db.low), point.radio.gain_db)
        rx_gain_db = chain.rx_gain_db + min(chain.rx_full_scale_dbm - _HEADROOM_DB - power_dbm - to_peak_db, 0.0)
        settings = {**point.settings, **taps.settings_of(self._parts, chosen.choice)}
        state = replace(point, settings=settings, radio=Sending(waveform, gain_db), far_end=None)
        return state.with_rx_gain(rx_gains.nearest(max(rx_gain_db, rx_gains.low)))

    def _heard(self, row: layout.Row) -> Heard:
        chain, power_w = self._plan.chain(self._plan.steps[row["record"]]), dbm_to_w(row["tx_power_dbm"])
        settings = dict(zip(self._parts.controls, row["control_set"], strict=True))
        return Heard(
            taps.place_of(chain, settings),
            row["epoch"],
            taps.choice_of(self._parts, settings),
            Bands(*(np.array(row[f"band_{name}"]) for name in ("centre", "spread", "share"))),
            np.array(row["band_w"]) / power_w,
            (self._band(row["record"]).noise_w or 0.0) / power_w,
        )

    def _learn(self, row: layout.Row) -> None:
        band = self._band(row["record"])
        self._counts[row["record"]] += 1
        if math.isnan(row["tx_power_dbm"]):
            band.noise_w = float(np.sum(row["band_w"]))
            return
        band.tuner.add(heard := self._heard(row))
        if math.isnan(band.echo_db) and heard.choice == band.tuner.closed and heard.gain > heard.noise:
            band.echo_db = to_db(heard.gain) - row["path_gain_db"]


def _path_gain_db(state: State) -> float:
    return state.chain.known.receive_db + to_db(state.chain.split_of(state).rho)
