"""Least squares on the training symbols, denoised and held for the burst.

On carrier k of training symbol i, y[i, k] = H[k] s[i, k] + noise, and s is known. With B the denoiser's basis,

    G[k] = sum_i y[i, k] conj(s[i, k]) / sum_i |s[i, k]|^2
    H    = B B^H G

At constant modulus the first line is Petropulu, Zhang and Lin's baseline, G[k] = mean_i y[i, k] / s[i, k] (their 22).
The error is the noise over the training's energy, times the basis's share of the carriers. Fails when the channel
changes within a burst.
"""

import numpy as np

from ofdm_phy.arrays import Complex2, Complex3, Float2
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of
from ofdm_phy.modulation.layout import Grid
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.detection.equaliser import equalise
from receiver.estimators.base import Estimate, Estimator
from receiver.estimators.needs import unmet_training_need
from receiver.filters.denoiser import DelayParams, Denoiser, denoiser_for
from receiver.filters.least_squares import correlate_blocks, least_squares
from receiver.filters.projection import Basis, project
from receiver.filters.windows import per_symbol


def train(burst: Burst, denoiser: Denoiser) -> tuple[Complex3, float]:
    """Return [1, antenna, carrier], and the noise in a cell: what the fit leaves over, or zero if it leaves nothing."""
    return _train(burst.received, burst.layout.known_cells, burst.layout.training_symbols, denoiser.basis)


@kernel()
def _train(received: Complex3, cells: Complex2, count: int, basis: Basis) -> tuple[Complex3, float]:
    edges = np.zeros(2, np.int64)
    edges[1] = count
    residual = 0.0
    channel = project(least_squares(correlate_blocks(received, cells, edges)), basis)
    for symbol in range(count):
        for antenna in range(received.shape[1]):
            for k in range(received.shape[2]):
                residual += power_of(received[symbol, antenna, k] - channel[0, antenna, k] * cells[symbol, k])
    spare = (count * received.shape[2] - basis.rank) * received.shape[1]
    return channel, residual / spare if spare else 0.0


def equalise_by_training(burst: Burst, denoiser: Denoiser) -> tuple[Complex3, Complex2, Float2]:
    """Return the channel of each symbol, and what `equalise` makes of it. There must be no precoder."""
    layout = burst.layout
    return _equalise_by_training(burst.received, layout.training_symbols, denoiser.basis, layout.grid)


@kernel()
def _equalise_by_training(
    received: Complex3, count: int, basis: Basis, grid: Grid
) -> tuple[Complex3, Complex2, Float2]:
    edges = np.zeros(2, np.int64)
    edges[1] = len(received)
    channel = per_symbol(_train(received, grid.gain, count, basis)[0], edges)
    equalised, reliability = equalise(received, channel, grid)
    return channel, equalised, reliability


class Training(Estimator[DelayParams]):
    name = "training"
    summary = "Least squares on the training symbols, denoised and held"
    params_model = DelayParams

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: DelayParams) -> str | None:
        return unmet_training_need(waveform, params)

    def __init__(self, waveform: Waveform, antennas: int, params: DelayParams) -> None:
        super().__init__(waveform, antennas, params)
        self._denoiser = denoiser_for(waveform, params)

    def process(self, burst: Burst) -> Estimate:
        return Estimate(train(burst, self._denoiser)[0])
