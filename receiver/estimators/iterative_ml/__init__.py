"""Joint maximum-likelihood estimation of channel and data, symbol by symbol (Chen and Kobayashi, 2002).

A symbol with enough pilots starts from them, and any other from the symbol before. Slicing and least squares then
alternate. The normal equations (11) are solved exactly: the paper's size-L DFT (15) treats a Toeplitz matrix as
circulant, which leaves a floor with QAM. Fails when the channel moves too far between two symbols.
"""

import functools
from typing import Literal

import numpy as np
from pydantic import Field

from ofdm_phy.arrays import Array, Complex2
from ofdm_phy.formats import burst_format
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.base import Estimate, Estimator
from receiver.estimators.iterative_ml.kernels import iterate
from receiver.filters.denoiser import DelayParams, decaying_paths, delay_span, denoiser_for, unmet_denoiser_need
from receiver.filters.least_squares import read_pilots
from receiver.filters.projection import basis_of

_MAX_CARRIERS = 1024
_PILOT_NOISE = 1e-3


class IterativeMlParams(DelayParams):
    iterations: int = Field(3, ge=0, le=32)
    """Most rounds of slicing and least squares for one symbol."""
    tolerance: float = Field(1e-4, ge=0, le=1)
    """Stop once a round changes the estimate by less than this share of its energy."""
    start: Literal["previous", "predicted"] = "previous"
    """Start a symbol from the last one's estimate, as in the paper, or from a learnt two-step prediction."""


def _pilots_needed(waveform: Waveform, params: DelayParams) -> int:
    carriers = len(waveform.active_carriers())
    return params.taps or max(1, min(int(delay_span(waveform, params)[1] * carriers / waveform.fft_size), carriers))


@functools.lru_cache(maxsize=64)
def _interpolator(waveform: Waveform, params: DelayParams, is_known: bytes) -> Array:
    """Return [pilot, carrier], which is least squares (20) when the taps are given.

    Otherwise the pilots cannot tell the ends of the span apart, and a decaying delay profile settles the matter.
    """
    columns = np.frombuffer(is_known, bool)
    denoiser = denoiser_for(waveform, params)
    if params.taps or columns.all():
        return np.asarray(denoiser.columns @ np.linalg.pinv(denoiser.columns[columns], rcond=1e-4), np.complex64).T
    paths = decaying_paths(denoiser)
    correlation = paths[columns] @ paths.conj().T
    weights = np.linalg.solve(correlation[:, columns] + _PILOT_NOISE * np.eye(columns.sum()), correlation)
    return np.asarray(weights.conj(), np.complex64)


@functools.lru_cache(maxsize=32)
def _starts(waveform: Waveform, params: DelayParams, layout: Layout) -> list[tuple[Array, Array, Array]]:
    """Return (symbols, known carriers, interpolator) for each pattern that is dense enough to start from."""
    groups: dict[bytes, list[int]] = {}
    for symbol in np.flatnonzero(layout.is_known.sum(axis=1) >= _pilots_needed(waveform, params)):
        groups.setdefault(layout.is_known[symbol].tobytes(), []).append(int(symbol))
    return [
        (np.array(symbols), np.flatnonzero(np.frombuffer(pattern, bool)), _interpolator(waveform, params, pattern))
        for pattern, symbols in groups.items()
    ]


class IterativeMl(Estimator[IterativeMlParams]):
    name = "iterative-ml"
    summary = "Joint maximum likelihood of channel and data, from sparse pilots (Chen and Kobayashi)"
    home_waveform = "sparse-pilots"
    params_model = IterativeMlParams

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: IterativeMlParams) -> str | None:
        most = burst_format(waveform).layout.is_known.sum(axis=1).max()
        needed = _pilots_needed(waveform, params)
        if most < needed:
            return f"training, or a symbol with {needed} pilots for as many taps, and the most in a symbol is {most}"
        if len(waveform.active_carriers()) > _MAX_CARRIERS:
            return f"at most {_MAX_CARRIERS} carriers"
        return unmet_denoiser_need(waveform, params)

    def __init__(self, waveform: Waveform, antennas: int, params: IterativeMlParams) -> None:
        super().__init__(waveform, antennas, params)
        denoiser = denoiser_for(waveform, params)
        self._basis = basis_of(denoiser.shapes, denoiser.ramp, may_split=False)
        self._past = np.zeros((2, antennas, len(denoiser.carriers)), np.complex64)
        self._moments = np.zeros(5, np.complex128)

    def start_from(self, channel: Complex2) -> None:
        self._past[:] = channel

    def process(self, burst: Burst) -> Estimate:
        received = burst.received
        layout = burst.layout
        params = self.params
        channel = np.empty_like(received)
        from_pilots = np.zeros(len(received), np.uint8)
        for symbols, columns, interpolator in _starts(self.waveform, params, layout):
            started = read_pilots(received, layout.gain, symbols, columns).reshape(-1, len(columns)) @ interpolator
            channel[symbols] = started.reshape(len(symbols), self.antennas, -1)
            from_pilots[symbols] = 1
        basis = self._basis.shapes, self._basis.ramp, self._basis.rank
        rules = params.iterations, params.tolerance, params.start == "predicted"
        iterate(received, layout.alphabet, layout.gain, from_pilots, *basis, *rules, channel, self._past, self._moments)
        return Estimate(channel)
