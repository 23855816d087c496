"""Subspace estimation from the cyclic prefix (Muquet, de Courville and Duhamel), the papers' blind baseline.

Stack the last N samples of one symbol and all N + P of the next, where N is the FFT size and P the guard:

    r = T(h) s + noise

s holds the two symbols' cells, and the filtering matrix T is linear in the taps h. There are at most 2N cells in the
2N + P samples, so the correlation E[r r^H] has a noise subspace U: the eigenvectors of its least eigenvalues. Then

    h = argmin |U^H T(h)|^2 / |T(h)|^2

which is the least eigenvector of a quadratic form in h, up to a scalar that the pilots give. It needs 2N symbols or
more of a steady channel, and suffers from virtual carriers. It reads the samples, so a clock offset spoils it.
"""

import functools
import itertools

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from ofdm_phy.arrays import Array, Complex3, Index1, rotation
from ofdm_phy.formats import burst_format
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.base import Estimate
from receiver.estimators.block_estimator import BlockEstimator
from receiver.estimators.needs import unmet_pilot_need
from receiver.filters.denoiser import DelayParams, delay_span, steering
from receiver.filters.least_squares import correlate_blocks
from receiver.filters.scalar import scaled_to_pilots
from receiver.filters.windows import MAX_WINDOW_SYMBOLS

_MAX_FFT_SIZE = 128  # the work for each window grows as its cube


class SubspaceParams(DelayParams):
    window: int = Field(500, ge=8, le=MAX_WINDOW_SYMBOLS)
    """Symbols in each correlation; at least twice the active carriers."""
    forgetting: float = Field(0.0, ge=0, le=0.999)
    """Weight of the earlier correlations."""


class _Geometry:
    """The quadratic form sum |noise subspace^H filtering matrix|^2 in the taps, as one two-dimensional correlation."""

    def __init__(self, waveform: Waveform, params: SubspaceParams) -> None:
        size = waveform.fft_size
        guard = waveform.guard_samples
        carriers = waveform.active_carriers()
        self.early = 0 if params.taps else waveform.advance_samples
        taps = params.taps or min(guard, self.early + int(delay_span(waveform, params)[1])) + 1
        self.length = 2 * size + guard
        self.noise_rank = 2 * size + guard - 2 * len(carriers)
        self.to_response = steering(carriers, size, np.arange(taps) - self.early).T
        symbol = steering(carriers, size, np.arange(-guard, size)).conj().T
        self._sent_spectrum = scipy.fft.fft2(np.kron(np.eye(2), symbol @ symbol.conj().T)).conj()
        self._lags = np.ix_(*[(np.arange(taps) - guard) % (2 * (size + guard))] * 2)
        # With virtual carriers some taps have nearly no response, so the norm is that of the filtered signal.
        self._norm = self._form(np.eye(self.length))

    def _form(self, projector: Array) -> Array:
        spectrum = scipy.fft.fft2(projector, self._sent_spectrum.shape)
        return np.asarray(scipy.fft.ifft2(spectrum * self._sent_spectrum)[self._lags])

    def solve(self, correlation: Array) -> Array:
        noise = scipy.linalg.eigh(correlation, subset_by_index=[0, self.noise_rank - 1])[1]
        taps = scipy.linalg.eigh(self._form(noise @ noise.conj().T), self._norm, subset_by_index=[0, 0])[1]
        return np.asarray(taps[:, 0] @ self.to_response)


_geometry = functools.lru_cache(maxsize=8)(_Geometry)


def _pilots_excite_every_carrier(waveform: Waveform) -> bool:
    """Pilots that move in step span fewer dimensions than they have carriers, and the rest would pass for noise."""
    layout = burst_format(waveform).layout[waveform.training_symbols :]
    pilots = layout.gain[:, layout.is_known.all(axis=0)]
    pairs = np.hstack([pilots[:-1], pilots[1:]])
    return not pairs.size or np.linalg.matrix_rank(pairs) == pairs.shape[1]


class Subspace(BlockEstimator[SubspaceParams]):
    name = "subspace"
    summary = "The noise subspace that the cyclic prefix leaves (Muquet, de Courville and Duhamel)"
    handles_precoder = True
    params_model = SubspaceParams

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: SubspaceParams) -> str | None:
        is_regular = (np.diff(burst_format(waveform).body_starts) == waveform.symbol_samples).all()
        if not is_regular or waveform.guard != "cyclic" or not waveform.guard_samples:
            return "a cyclic prefix of the same length before every symbol"
        if waveform.fft_size > _MAX_FFT_SIZE:
            return f"an FFT size of at most {_MAX_FFT_SIZE}"
        if need := unmet_pilot_need(waveform, waveform.training_symbols):
            return need
        if any(pilots.values for pilots in waveform.pilots) and not _pilots_excite_every_carrier(waveform):
            return "pilots whose values vary independently from carrier to carrier"
        if (params.taps or 0) > waveform.guard_samples + 1:
            return f"no more taps than the guard covers ({waveform.guard_samples + 1})"
        symbols = params.window if waveform.is_continuous else min(params.window, waveform.burst_symbols)
        pairs = symbols - -(-symbols // waveform.burst_symbols)
        needed = 2 * len(waveform.active_carriers())
        return f"{needed} pairs of symbols in a window, and there are {pairs}" if pairs < needed else None

    def __init__(self, waveform: Waveform, antennas: int, params: SubspaceParams) -> None:
        super().__init__(waveform, antennas, params, params.window)
        self._geometry = _geometry(waveform, params)
        self._vectors = np.empty((antennas, 0, self._geometry.length), np.complex64)
        self._correlation: Array | None = None
        self._previous: Array = np.zeros((antennas, self._geometry.to_response.shape[1]), np.complex64)

    def process(self, burst: Burst) -> Estimate | None:
        starts = burst.body_starts[:-1] - burst.window_shift_samples - burst.first_sample - self._geometry.early
        samples = burst.samples
        if burst.carrier_offset_hz:
            samples = samples * rotation(0.0, -burst.carrier_offset_hz / self.waveform.sample_rate_hz, samples.shape[1])
        samples = np.pad(samples, ((0, 0), (0, self._geometry.length)))
        pairs = sliding_window_view(samples, self._geometry.length, axis=1)[:, np.maximum(starts, 0)]
        # A burst's first symbol ends no pair.
        self._vectors = np.concatenate([self._vectors, np.pad(pairs, ((0, 0), (1, 0), (0, 0)))], axis=1)
        return super().process(burst)

    def _estimate(self, received: Complex3, layout: Layout, edges: Index1) -> Complex3:
        pilots = np.where(layout.is_known.all(axis=1, keepdims=True), 0, layout.known_cells)
        shapes = []
        for start, stop in itertools.pairwise(edges):
            vectors = self._vectors[:, start:stop].astype(np.complex128)
            latest = vectors.transpose(0, 2, 1) @ vectors.conj()
            # A short last block leans on the one before.
            kept = 1 - (1 - self.params.forgetting) * (stop - start) / self.params.window
            latest *= 1 if self._correlation is None else 1 - self.params.forgetting
            self._correlation = latest if self._correlation is None else kept * self._correlation + latest
            shapes.append([self._geometry.solve(correlation) for correlation in self._correlation])
        estimates = scaled_to_pilots(np.array(shapes), correlate_blocks(received, pilots, edges), self._previous, False)
        self._vectors = self._vectors[:, edges[-1] :].copy()
        self._previous = estimates[-1]
        return estimates
