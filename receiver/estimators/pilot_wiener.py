"""Separable Wiener interpolation of the pilots: along time on each pilot carrier, then across frequency.

A pilot s on carrier k at time t gives x[t, k] = y / s = H[t, k] + noise. The channel's correlation is taken to be a
product: r(lag) = sinc(2 doppler lag) along time, and that of a flat span of delays across frequency, whose eigenvectors
are the denoiser's basis B and whose eigenvalues are its strengths. For the symbol at time u:

    G[k] = sum_t w[t] x[t, k] / (w . p),     w = (R + noise I)^-1 p,     R[t, t'] = r(t - t'),     p[t] = r(t - u)
    H    = B (P^H N^-1 P + diag(1 / strengths))^-1 P^H N^-1 G

The sum takes the `order` nearest pilots, P is B on the pilot carriers, and N holds the error that each G[k] is left
with. Each carrier's noise, the Doppler spread and the delays are fitted to the pilots. The output waits for the next
burst, so that every symbol has pilots on both sides. Fails where the pilots sample the channel too sparsely.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from ofdm_phy.arrays import Array, Complex3, Index1, squared
from ofdm_phy.formats import burst_format
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.base import Estimate, Estimator
from receiver.estimators.needs import pilot_carriers_needed
from receiver.filters.delay_tracker import DelayTracker
from receiver.filters.denoiser import DelayParams, Denoiser, band_count, unmet_denoiser_need
from receiver.filters.least_squares import read_pilots, rows_by_pattern
from receiver.filters.time_filters import filter_along_time
from receiver.filters.time_model import ModelFit, TimeModel, quantised_ratio
from receiver.filters.wiener import wiener_matrix

_MAX_PATTERNS = 64  # each has a filter of its own along time, so this bounds the work
_BURSTS_BETWEEN_NOISE_FITS = 8  # while the noise is white; more save work, and notice interference later
_LEAST_PILOTS = 12  # on a carrier, to measure its noise; with fewer, chance passes for interference
_NOISIER = 6.0  # than the median carrier; lower sees weaker interference, and designs new filters for chance
_ALIASING_CYCLES = 0.25  # of Doppler from pilot to pilot; below this, ghosts are too weak to matter
_OBSERVED_ROWS = 4  # of each burst go into the delay profile; more steady it, at an FFT each


class PilotWienerParams(DelayParams):
    order: int = Field(9, ge=1, le=64)
    """Pilots that the filter along time takes."""
    doppler_hz: float | None = Field(None, ge=0, le=1e7)
    """The Doppler spread to design for. By default it is estimated."""


@dataclass(frozen=True, eq=False)
class Comb:
    """Carriers whose pilots fall on the same symbols."""

    symbols: Index1
    columns: Index1
    power: float


@functools.lru_cache(maxsize=32)
def pilot_combs(layout: Layout) -> list[Comb]:
    """The one with the most pilots on each carrier comes first."""
    combs = [
        Comb(symbols, columns, float(squared(layout.gain[symbols][:, columns]).mean()))
        for columns, symbols in rows_by_pattern(layout.is_known.T, 1)
    ]
    return sorted(combs, key=lambda comb: -len(comb.symbols))


def _frequency_filter(denoiser: Denoiser, columns: bytes, errors: bytes) -> list[tuple[slice, Array]]:
    """Return for each band which of the pilot carriers it has, and their [pilot carrier, dimension] matrix."""
    pilot_columns = np.frombuffer(columns, np.int64)
    filters = []
    for start in denoiser.band_starts:
        own = slice(*np.searchsorted(pilot_columns, [start, start + len(denoiser.ramp)]))
        seen = denoiser.columns[pilot_columns[own] - start]
        filters.append((own, wiener_matrix(seen, denoiser.strengths, np.frombuffer(errors)[own]).astype(np.complex64)))
    return filters


def _noisier(times: Index1, values: Complex3, filtered: Complex3, noise_share: float) -> Array | float:
    """Return how much noisier than the rest each pilot carrier is, in steps that let the filter be cached."""
    is_answered = (times >= 0) & (times < len(filtered))
    if is_answered.sum() < _LEAST_PILOTS or noise_share > 0.8:  # a filter that follows each pilot leaves no residual
        return 1.0
    residuals = squared(values[is_answered] - filtered[times[is_answered]]).sum(axis=(0, 1))
    ratios = residuals / (np.partition(residuals, len(residuals) // 2)[len(residuals) // 2] + 1e-37)
    return 4.0 ** np.floor(np.log(ratios.clip(1, 1e6)) / np.log(4)) if ratios.max() > _NOISIER else 1.0


class PilotWiener(Estimator[PilotWienerParams]):
    name = "pilot-wiener"
    summary = "Separable Wiener interpolation of the pilots in time and frequency"
    params_model = PilotWienerParams

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: PilotWienerParams) -> str | None:
        layout = burst_format(waveform).layout
        with_pilots = int(layout.is_known.any(axis=0).sum())
        needed = pilot_carriers_needed(waveform, params)
        if with_pilots < needed:
            return f"pilots or training on {needed} carriers, and they are on {with_pilots}"
        if len(pilot_combs(layout)) > _MAX_PATTERNS:
            return f"at most {_MAX_PATTERNS} different patterns of pilots along time"
        return unmet_denoiser_need(waveform, params, band_count(waveform, params))

    def __init__(self, waveform: Waveform, antennas: int, params: PilotWienerParams) -> None:
        super().__init__(waveform, antennas, params)
        self._columns = np.flatnonzero(burst_format(waveform).layout.is_known.any(axis=0))
        self._delays = DelayTracker(waveform, params, self._columns)
        self._pilots: list[tuple[Index1, Complex3]] = []
        """For each comb, the times and values of its latest pilots. Time 0 is the first symbol not yet answered."""
        self._combs: list[Comb] = []
        self._waiting_symbols = 0
        self._answers = 0
        self._noise_ratios = np.ones(len(self._columns))
        self._frequency_filter = functools.lru_cache(maxsize=4)(_frequency_filter)
        self._model = ModelFit(waveform, params.doppler_hz)
        self._unaliased: Complex3 | None = None

    def process(self, burst: Burst) -> Estimate | None:
        self._combs = pilot_combs(burst.format.layout)
        count = len(burst.received)
        waiting = self._waiting_symbols
        for index, comb in enumerate(self._combs):
            symbols = comb.symbols[(comb.symbols >= burst.lost_symbols) & (comb.symbols < count)]
            times = waiting + symbols
            values = read_pilots(burst.received, burst.layout.gain, symbols, comb.columns)
            if index == len(self._pilots):
                self._pilots.append((times, values))
            else:
                old_times, old_values = self._pilots[index]
                self._pilots[index] = np.concatenate([old_times, times]), np.concatenate([old_values, values])
        self._waiting_symbols += count
        estimate = Estimate(self._answer(waiting), count) if waiting else None
        self._delays.follow_window(burst.window_shift_samples)
        return estimate

    def flush(self) -> Estimate | None:
        return Estimate(self._answer(self._waiting_symbols)) if self._waiting_symbols else None

    def estimate_alone(self, burst: Burst) -> Complex3:
        """Return the channel of a burst from its own pilots. What was fitted to earlier ones carries on."""
        self._pilots = []
        self.process(burst)
        return self._answer(self._waiting_symbols)

    def unaliased_responses(self) -> Complex3 | None:
        """Return responses that show the last answer's paths without ghosts, if it has any. Other carriers are zero."""
        if self._unaliased is None:
            return None
        responses = np.zeros((*self._unaliased.shape[:2], len(self.waveform.active_carriers())), np.complex64)
        responses[..., self._columns] = self._unaliased * (responses.shape[2] / len(self._columns))
        return responses

    def _slow_shifts(self, along_time: Complex3, model: TimeModel) -> Complex3 | None:
        """Near the pilots' Nyquist rate, interpolation leaves ghosts of the paths. Slow Doppler shifts have none."""
        count = len(along_time)
        spacing = int(np.diff(self._combs[-1].symbols).max(initial=1))
        if spacing < 2 or model.doppler_cycles * spacing < _ALIASING_CYCLES or count < _LEAST_PILOTS * spacing:
            return None
        clear_cycles = max(1 / spacing - model.doppler_cycles - 4 / count, 1 / count)
        shifts = np.fft.fftfreq(count)
        shifts = shifts[abs(shifts) <= min(clear_cycles, model.doppler_cycles)]
        filters = np.exp(-2j * np.pi * np.outer(shifts, np.arange(count))) * np.blackman(count) / math.sqrt(count)
        return np.tensordot(filters.astype(np.complex64), along_time, 1)

    def _answer(self, count: int) -> Complex3:
        model = self._model.update(*self._pilots[0])
        order = self.params.order
        along_time = np.zeros((count, self.antennas, len(self._columns)), np.complex64)
        errors = np.full(len(self._columns), 1e3)
        measures_noise = self._answers % _BURSTS_BETWEEN_NOISE_FITS == 0 or self._noise_ratios.max() > 1
        self._answers += 1
        for index, (comb, (times, values)) in enumerate(zip(self._combs, self._pilots, strict=True)):
            if len(times):
                own = TimeModel(model.doppler_cycles, model.noise_ratio * self._combs[0].power / comb.power)
                filtered, error = filter_along_time(times, values, np.arange(count), order, own)
                positions = np.searchsorted(self._columns, comb.columns)
                along_time[..., positions] = filtered
                errors[positions] = quantised_ratio(error)
                if measures_noise:
                    self._noise_ratios[positions] = _noisier(times, values, filtered, error / own.noise_ratio)
            kept = max(int(np.searchsorted(times, count)) - order, 0)
            self._pilots[index] = times[kept:] - count, values[kept:].copy()
        self._waiting_symbols -= count
        self._unaliased = self._slow_shifts(along_time, model)
        sampled = along_time[:: max(1, count // _OBSERVED_ROWS)]
        self._delays.observe(sampled if self._unaliased is None else self._unaliased)
        denoiser = self._delays.denoiser
        filters = self._frequency_filter(denoiser, self._columns.tobytes(), (errors * self._noise_ratios).tobytes())
        rows = along_time.reshape(-1, len(self._columns))
        coefficients = np.hstack([rows[:, pilots] @ matrix for pilots, matrix in filters])
        return denoiser.synthesise(coefficients.reshape(count, self.antennas, -1))
