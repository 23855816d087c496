"""Blind estimation from receiver diversity (Wang, Lin and Chen, 2003).

Two antennas see the same symbol, so y1 H2 = y2 H1 on every carrier, whatever was sent. That gives the channels up to a
factor common to all antennas. With the right number of taps the factor is a scalar, which the pilots resolve. Paths
between samples have no right number, and `common_factor` then removes what is left. Training is not used.
"""

import cmath
import functools

import numpy as np
import scipy.linalg.lapack
from pydantic import Field

from ofdm_phy.arrays import Array, Complex2, Complex3, WideComplex2, WideComplex3
from ofdm_phy.formats import burst_format
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.base import Estimate, Estimator
from receiver.estimators.cross_relation.common_factor import CommonFactor
from receiver.filters.denoiser import DelayParams, delay_span, denoiser_for, steering, unmet_denoiser_need
from receiver.filters.least_squares import correlate_blocks, cross_and_power
from receiver.filters.powers import power_law, roots_of_unity
from receiver.filters.scalar import scaled_to_pilots
from receiver.filters.windows import MAX_WINDOW_SYMBOLS, block_edges, per_symbol

_MAX_TAPS = 48
_ORDERS_TRIED = 3
_GOOD_FIT = 2.0  # times the noise that the cross relation itself leaves


class CrossRelationParams(DelayParams):
    window: int = Field(100, ge=1, le=MAX_WINDOW_SYMBOLS)
    """Symbols in the sliding sum. One is enough when `taps` is given."""
    update_symbols: int | None = Field(None, ge=1, le=MAX_WINDOW_SYMBOLS)
    """Symbols between updates. By default, the window."""


def _most_taps(waveform: Waveform, params: DelayParams) -> int:
    identifiable = (len(waveform.active_carriers()) + 1) // 2
    return params.taps or min(int(delay_span(waveform, params)[1]) + 1, identifiable)


@functools.lru_cache(maxsize=16)
def _nested_basis(waveform: Waveform, taps: int) -> Array:
    """Orthonormal over the active carriers, which whitens the noise in (6); the first L rows span L taps."""
    return np.linalg.qr(steering(waveform.active_carriers(), waveform.fft_size, np.arange(taps)))[0].T.copy()


def solve_cross_relation(covariance: Array, taps: Array) -> Array:
    """Return the [antenna, carrier] responses that best satisfy (6) for all pairs, from each carrier's sum of y y^H."""
    vector = scipy.linalg.lapack.zheevr(_mismatch(covariance, taps).T, range="I", il=1, iu=1, lower=True)[1]
    return np.asarray(vector.reshape(len(covariance), -1) @ taps)


@kernel()
def _mismatch(covariance: WideComplex3, taps: WideComplex2) -> WideComplex2:
    """Return the upper triangle of the transposed quadratic form of (6), over each antenna's taps in turn."""
    form = np.zeros((len(covariance) * len(taps), len(covariance) * len(taps)), np.complex128)
    weighted = np.empty(taps.shape[1], np.complex128)
    total = np.zeros(taps.shape[1], np.complex128)
    for antenna in range(len(covariance)):
        for k in range(len(total)):
            total[k] += covariance[antenna, antenna, k]
    for row in range(len(form)):
        first = np.uint64(row // len(taps))
        tap = np.uint64(row % len(taps))
        for column in range(row + 1):
            second = np.uint64(column // len(taps))
            other = np.uint64(column % len(taps))
            entry = 0j
            for k in range(0 if other else len(total)):
                weighted[k] = taps[tap, k].conjugate() * (total[k] * (first == second) - covariance[first, second, k])
            for k in range(len(total)):
                entry += weighted[k] * taps[other, k]
            form[column, row] = entry
    return form


@kernel()
def _covariance(received: Complex3) -> WideComplex3:
    """Return [antenna, antenna, carrier]. The solution rests on its least eigenvalue, hence the double precision."""
    sums = np.zeros((received.shape[1], received.shape[1], received.shape[2]), np.complex128)
    for first in range(len(sums)):
        for second in range(first + 1):
            for symbol in range(len(received)):
                for k in range(sums.shape[2]):
                    value = np.complex128(received[symbol, first, k])
                    sums[first, second, k] += value * received[symbol, second, k].conjugate()
            for k in range(sums.shape[2]):
                sums[second, first, k] = sums[first, second, k].conjugate()
    return sums


@kernel()
def _unexplained(covariance: WideComplex3, shape: WideComplex2) -> float:
    """Return the energy that lies off each carrier's direction in `shape`."""
    total = along = 0.0
    for k in range(shape.shape[1]):
        form = 0.0
        power = 1e-300
        for first in range(len(shape)):
            total = total + covariance[first, first, k].real
            power = power + power_of(shape[first, k])
            for second in range(len(shape)):
                form += (shape[first, k].conjugate() * covariance[first, second, k] * shape[second, k]).real
        along += form / power
    return max(total - along, 1e-11 * total, 1e-300)


class CrossRelation(Estimator[CrossRelationParams]):
    name = "cross-relation"
    summary = "The cross relation between antennas (Wang, Lin and Chen)"
    min_antennas = 2
    params_model = CrossRelationParams

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: CrossRelationParams) -> str | None:
        carriers = len(waveform.active_carriers())
        taps = _most_taps(waveform, params)
        layout = burst_format(waveform).layout
        if not layout.is_known[layout.training_symbols :].any():
            return "a pilot, to resolve the scalar"
        if carriers < 2 * taps - 1:
            return f"2 L + 1 = {2 * taps - 1} active carriers to identify {taps} taps, and there are {carriers}"
        return f"at most {_MAX_TAPS} taps" if taps > _MAX_TAPS else unmet_denoiser_need(waveform, params)

    def __init__(self, waveform: Waveform, antennas: int, params: CrossRelationParams) -> None:
        super().__init__(waveform, antennas, params)
        self._basis = _nested_basis(waveform, _most_taps(waveform, params))
        self._denoiser = denoiser_for(waveform, params)
        self.taps = params.taps
        """The order in use, plus one."""
        self._previous: Array = np.zeros((antennas, self._basis.shape[1]), np.complex64)
        self._past: Complex3 = np.empty((0, 0, 0), np.complex64)
        self._last_misfit = 0.0

    def start_from(self, channel: Complex2) -> None:
        self._previous = channel

    def process(self, burst: Burst) -> Estimate:
        window = self.params.window
        skipped = burst.layout.training_symbols
        received = burst.received[skipped:]
        layout = burst.format.layout[skipped:]
        order = power_law(burst.format.layout).order
        edges = block_edges(len(received), self.params.update_symbols or window, window)
        estimates = []
        past = self._past
        for block, stop in enumerate(edges[1:].tolist()):
            seen = received[max(stop - window, 0) : stop]
            if stop < window and len(past):
                seen = np.concatenate([past[stop - window :], seen])
            self._previous = self._estimate(seen, layout.ending_at(stop, len(seen)), order, reconsider=block == 0)
            estimates.append(self._previous)
        self._past = seen if seen.base is None else seen.copy()
        return Estimate(per_symbol(np.array(estimates), edges))

    def _estimate(self, received: Complex3, layout: Layout, order: int, reconsider: bool) -> Array:
        covariance = _covariance(received)
        pilots = correlate_blocks(received, layout.known_cells, np.array([0, len(received)]))
        if self.params.taps:
            shape = solve_cross_relation(covariance, self._basis)
            return np.asarray(scaled_to_pilots(shape[np.newaxis], pilots, self._previous, True)[0])
        cross, power = cross_and_power(pilots[0])
        channel = self._without_common_factor(received, layout, covariance, order, reconsider)
        agreement = np.vdot(channel, cross if power.any() else self._previous)
        return np.asarray(channel * roots_of_unity(order)[round(cmath.phase(agreement) * order / (2 * np.pi)) % order])

    def _without_common_factor(
        self, received: Complex3, layout: Layout, covariance: Array, order: int, reconsider: bool
    ) -> Array:
        """Keep the order and follow the last estimate's factor while that fits. Otherwise search for both afresh."""
        spare_values = received.size * (self.antennas - 1) // self.antennas
        solutions = []

        def factor_for(taps: int) -> tuple[CommonFactor, float]:
            shape = solve_cross_relation(covariance, self._basis[:taps])
            return CommonFactor(received, layout, shape, self._denoiser), _unexplained(covariance, shape)

        if self.taps:
            factor, unexplained = factor_for(self.taps)
            solutions.append((*factor.refine(self._previous, 1), self.taps))
            misfit = self._last_misfit
            self._last_misfit = solutions[0][0]
            # A search that has just done no better would do no better now.
            if solutions[0][0] <= _GOOD_FIT * (unexplained / spare_values if reconsider else misfit):
                return solutions[0][1]
        candidates = {taps: factor_for(taps) for taps in range(1, len(self._basis) + 1)}
        lengths = {  # minimum description length
            taps: spare_values * np.log(unexplained) + self.antennas * taps * np.log(spare_values)
            for taps, (_, unexplained) in candidates.items()
        }
        for taps in sorted(lengths, key=lambda taps: lengths[taps])[:_ORDERS_TRIED]:
            factor, unexplained = candidates[taps]
            noise_power = unexplained / spare_values
            solutions.append((*factor.search(order, noise_power, _GOOD_FIT * noise_power), taps))
            if solutions[-1][0] < _GOOD_FIT * noise_power:
                break
        self._last_misfit, channel, self.taps = min(solutions, key=lambda solution: solution[0])
        return channel
