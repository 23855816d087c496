"""Blind estimation through linear precoding (Petropulu, Zhang and Lin, 2004).

The transmitter adds a little of carrier T's data to every carrier k of symbol i. A is imaginary, and |A| < 1:

    s[i, k] = (d[i, k] + (-1)^k A d[i, T]) / sqrt(1 + |A|^2)                                       (1)
    y[i, k] = H[k] s[i, k] + noise                                                                 (2)

That correlates every pair of carriers by a known factor C[k, R] = E[s[k] conj(s[R])], so any column R of the received
correlation matrix is the channel, times the one unknown scalar conj(H[R]):

    z[k, R] = E[y[k] conj(y[R])] = C[k, R] H[k] conj(H[R]),  plus the noise power where k = R      (3), (6)
    C[k, T] = ((-1)^k A + (-1)^(k+T) |A|^2) / (1 + |A|^2),   C[k, R] = (-1)^(k+R) |A|^2 / (1 + |A|^2),   C[k, k] = 1

For each block of J symbols, and each antenna on its own:

    z        = lambda z + (1 - lambda) mean_i y[i, k] conj(y[i, R])                                (10), (17), (18)
    R        = the column with the greatest sum_k |z[k, R]|^2, which avoids a fade                 (8)
    G[k]     = z[k, R] / C[k, R]                                                                   (4), (7)
    G        = its projection on the responses of a short channel                                  (5)
    H        = G, scaled so that H[P] = mean_i y[i, P] / s[i, P] on the pilot's carrier P          (9)
    |H[k]|^2 = z[k, k] / C[k, k], keeping the phase, if `refine_magnitude`                         (23)

The detector divides by H, which gives s, finds d[i, T], and takes its part off every carrier:

    d[i, k] = sqrt(1 + |A|^2) s[i, k] - (-1)^k A d[i, T]                                           (19)

In the code y is `received`, z `correlation`, C `sent`, T `source`, R `reference`, J `window` and lambda `forgetting`.
A and T are the waveform's `precoder_amplitude` and `precoder_carrier`. `reference.py` has it all in plain numpy.

Assumes independent data of zero mean, and a channel that is steady over J / (1 - lambda) symbols. The other carriers'
data are noise to each correlation, so with L taps and N carriers the NMSE has a floor at any SNR:

    (L / (N |A|^2) (1 - |H[T]|^2 / sum_k |H[k]|^2) + E|d|^4 - 1) / J                               (13)

It fails when the channel moves within a block, or when the carrier of a pilot put in after precoding fades.

Departures from the paper:
- It prints the floor as a product of its two terms, which is a sum.
- Where decisions follow, R is chosen among T and two carriers at the peak of the received power, so only three columns
  are kept. That costs 0.05 dB, or 0.2 dB at 25 dB and 40 Hz. Without decisions it would cost more, so all are kept.
- The projection is on a span of delays, unless `taps` is given. It bridges the carrier of a pilot put in afterwards.
- The scalar is least squares over every cell that carries a pilot. One on T is spread over all carriers.
- `decision_steps` rounds of slicing and least squares follow, which remove the floor.
- The detector finds d[i, T] by maximum likelihood over all carriers. The paper reads it from carrier T, where a fade
  ruins the symbol, after an MMSE equaliser, which shrinks QAM.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from ofdm_phy.arrays import Complex2, Complex3, Index1, WideComplex3, table
from ofdm_phy.formats import burst_format
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.estimators.block_estimator import BlockEstimator
from receiver.estimators.decision_directed import DecisionSteps
from receiver.estimators.needs import unmet_pilot_need
from receiver.estimators.precoding.kernels import Recursion, new_correlation, read_columns, sent_correlation
from receiver.filters.denoiser import DelayParams, denoiser_for, unmet_denoiser_need
from receiver.filters.least_squares import correlate_blocks
from receiver.filters.scalar import scaled_to_pilots
from receiver.filters.windows import MAX_WINDOW_SYMBOLS

_MAX_CARRIERS = 512  # the table C grows as their square


class PrecodingParams(DelayParams):
    window: int = Field(100, ge=2, le=MAX_WINDOW_SYMBOLS)
    """Symbols in each correlation, the paper's J."""
    forgetting: float = Field(0.3, ge=0, le=0.999)
    """Weight of the earlier correlations, the paper's lambda."""
    reference: Literal["strongest", "source"] = "strongest"
    """The carrier to correlate with: the one whose correlations are strongest, or always the precoder's T."""
    refine_magnitude: bool = False
    """Take the magnitude from the received power. It helps at high SNR."""
    decision_steps: int = Field(1, ge=0, le=16)
    """Closing rounds of least squares on the decisions, which remove the floor. The paper has none."""


class Precoding(BlockEstimator[PrecodingParams]):
    name = "precoding"
    summary = "Recursive correlation of linearly precoded carriers (Petropulu, Zhang and Lin)"
    home_waveform = "precoded"
    handles_precoder = True
    params_model = PrecodingParams

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: PrecodingParams) -> str | None:
        if not waveform.precoder_amplitude:
            return "the precoder"
        if need := unmet_pilot_need(waveform, 0):
            return need
        if len(waveform.active_carriers()) > _MAX_CARRIERS:
            return f"at most {_MAX_CARRIERS} carriers, since it tabulates every pair"
        return unmet_denoiser_need(waveform, params)

    def __init__(self, waveform: Waveform, antennas: int, params: PrecodingParams) -> None:
        super().__init__(waveform, antennas, params, params.window)
        layout = burst_format(waveform).layout
        self._denoiser = denoiser_for(waveform, params)
        assert layout.precoder is not None
        source = layout.precoder.source
        self._sent = sent_correlation(layout)
        # A pilot put in after precoding correlates with nothing, so the fit bridges its carrier.
        usable = np.flatnonzero(self._sent[:, source])
        self._fit = np.linalg.pinv(self._denoiser.columns[usable]).T @ self._denoiser.columns.T
        may_choose = params.reference == "strongest"
        self._recursion = Recursion(table(usable, np.int64), source, may_choose, params.window, params.forgetting)
        keeps_all = may_choose and not params.decision_steps
        self._correlation = new_correlation(antennas, len(self._sent), usable, keeps_all)
        self._previous: Complex2 = np.zeros((antennas, len(self._sent)), np.complex64)

    def start_from(self, channel: Complex2) -> None:
        self._previous = channel

    def _estimate(self, received: Complex3, layout: Layout, edges: Index1) -> Complex3:
        shapes, powers = read_columns(received, edges, self._sent, self._recursion, *self._correlation)
        pilots = correlate_blocks(received, layout.known_cells, edges)
        estimates = self._resolve_scalars(shapes @ self._fit, pilots)
        if self.params.refine_magnitude:
            magnitudes = np.sqrt(powers / self._sent.diagonal().real)
            estimates = self._denoiser.project(magnitudes * np.exp(1j * np.angle(estimates)))
        self._previous = estimates[-1]
        steps = DecisionSteps(self._denoiser, 1)  # a window of one symbol reaches no further than its own block
        return steps.refine(received, layout, estimates, edges, self.params.decision_steps)

    def _resolve_scalars(self, shapes: Complex3, pilots: WideComplex3) -> Complex3:
        return scaled_to_pilots(shapes, pilots, self._previous, False)
