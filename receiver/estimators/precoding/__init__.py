"""Blind estimation through linear precoding (Petropulu, Zhang and Lin, 2004).

The precoder correlates every pair of carriers, so a column of the received correlation matrix is the channel up to a
scalar, which the pilot resolves. Assumes independent symbols and a channel that is steady over a window. The other
carriers' data are noise to each correlation, so the error has a floor that falls as 1 / window.
"""

import functools
from typing import Literal

import numpy as np
from pydantic import Field

from ofdm_phy.arrays import Array, Complex2, Complex3, Index1, WideComplex3, squared
from ofdm_phy.formats import burst_format
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.base import Estimate, Estimator
from receiver.estimators.decision_directed import DecisionSteps
from receiver.estimators.precoding.kernels import new_correlation, read_columns
from receiver.filters.denoiser import DelayParams, denoiser_for, unmet_denoiser_need
from receiver.filters.least_squares import correlate_blocks
from receiver.filters.scalar import scaled_to_pilots
from receiver.filters.windows import MAX_WINDOW_SYMBOLS, WholeBlocks, per_symbol

_MAX_CARRIERS = 512


class PrecodingParams(DelayParams):
    window: int = Field(100, ge=2, le=MAX_WINDOW_SYMBOLS)
    """Symbols in each correlation, the paper's J."""
    forgetting: float = Field(0.3, ge=0, le=0.999)
    """Weight of the earlier correlations, the paper's lambda (17)."""
    reference: Literal["strongest", "source"] = "strongest"
    """The carrier to correlate with: chosen by (8), or always the precoder's T (4)."""
    refine_magnitude: bool = False
    """Take the magnitude from the received power (23). It helps at high SNR."""
    decision_steps: int = Field(1, ge=0, le=16)
    """Closing rounds of least squares on the decisions, which remove the floor. The paper has none."""


@functools.lru_cache(maxsize=16)
def _sent_correlation(layout: Layout) -> Array:
    """Return E[s[k] conj(s[l])] over a burst: the factors of (3) and (6)."""
    precoder = layout.precoder
    assert precoder is not None
    reached = precoder.reaches(layout.is_known)
    power = squared(layout.gain).astype(np.float64)
    share = precoder.scale * (precoder.spread + (np.arange(len(precoder.spread)) == precoder.source))
    carried = reached * share * np.sqrt(power[:, precoder.source, None])
    own = np.where(reached, power * precoder.scale**2, power)
    own[:, precoder.source] = 0
    return np.asarray(carried.T @ carried.conj() / len(layout) + np.diag(own.mean(axis=0)))


class Precoding(Estimator[PrecodingParams]):
    name = "precoding"
    summary = "Recursive correlation of linearly precoded carriers (Petropulu, Zhang and Lin)"
    home_waveform = "precoded"
    handles_precoder = True
    params_model = PrecodingParams

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: PrecodingParams) -> str | None:
        if not waveform.precoder_amplitude:
            return "the precoder"
        if not burst_format(waveform).layout.is_known.any():
            return "a pilot, to resolve the scalar"
        if len(waveform.active_carriers()) > _MAX_CARRIERS:
            return f"at most {_MAX_CARRIERS} carriers, since it correlates every pair"
        return unmet_denoiser_need(waveform, params)

    def __init__(self, waveform: Waveform, antennas: int, params: PrecodingParams) -> None:
        super().__init__(waveform, antennas, params)
        layout = burst_format(waveform).layout
        self._denoiser = denoiser_for(waveform, params)
        assert layout.precoder is not None
        self._source = layout.precoder.source
        self._sent = _sent_correlation(layout)
        # A pilot put in after precoding correlates with nothing, so the fit bridges its carrier.
        self._usable = np.flatnonzero(self._sent[:, self._source])
        self._fit = np.linalg.pinv(self._denoiser.columns[self._usable]).T @ self._denoiser.columns.T
        self._references = self._usable if params.reference == "strongest" else np.array([self._source])
        self._correlation = new_correlation(antennas, len(self._sent))
        self._is_first = True
        self._previous: Complex2 = np.zeros((antennas, len(self._sent)), np.complex64)
        self._blocks = WholeBlocks(params.window)

    def start_from(self, channel: Complex2) -> None:
        self._previous = channel

    def process(self, burst: Burst) -> Estimate | None:
        blocks = self._blocks.take(burst)
        return Estimate(self._estimate(*blocks), self._blocks.held_symbols) if blocks else None

    def flush(self) -> Estimate | None:
        blocks = self._blocks.take_rest()
        return Estimate(self._estimate(*blocks)) if blocks else None

    def _estimate(self, received: Complex3, layout: Layout, edges: Index1) -> Complex3:
        rules = (self.params.window, self.params.forgetting, self._is_first)
        self._is_first = False
        shapes, powers = read_columns(
            received, edges, self._sent, self._usable, self._references, *rules, self._correlation
        )
        pilots = correlate_blocks(received, layout.known_cells, edges)
        estimates = self._resolve_scalars(shapes @ self._fit, pilots)  # denoised as in (5)
        if self.params.refine_magnitude:
            magnitudes = np.sqrt(powers / self._sent.diagonal().real)
            estimates = self._denoiser.project(magnitudes * np.exp(1j * np.angle(estimates)))
        self._previous = estimates[-1]
        steps = DecisionSteps(self._denoiser, 1)  # a window of one symbol reaches no further than its own block
        return per_symbol(steps.refine(received, layout, estimates, edges, self.params.decision_steps), edges)

    def _resolve_scalars(self, shapes: Complex3, pilots: WideComplex3) -> Complex3:
        """Eq. (9), over every cell that carries the pilot."""
        return scaled_to_pilots(shapes, pilots, self._previous, False)
