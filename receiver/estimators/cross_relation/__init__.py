"""Blind estimation from receiver diversity (Wang, Lin and Chen, 2003).

Each antenna a has its own L + 1 taps g_a, and all see the same cells d. With W the taps' responses on the M active
carriers,

    y_a[k] = H_a[k] d[k] + noise,     H_a = W g_a                                                  (5), (7)

Without noise y_1 H_2 = y_2 H_1 on every carrier, whatever was sent. That is linear in the taps:

    V g = 0,     V = [diag(y_2) W, -diag(y_1) W],     g = [g_1; g_2]                               (6)

With noise, g is the unit vector with the least |V g|^2, summed over a window's symbols (sections III-B and III-D): the
least eigenvector of the sum of V^H V. One symbol is enough. It gives the channels up to one scalar, for the pilots.

In the code y is `received`, W `basis`, L + 1 `taps`, and W g the `shape`. The sum of V^H V needs only each carrier's
sum of y y^H between the antennas, its `covariance`. `reference.py` has it all in plain numpy.

Assumes M >= 2 L + 1, channels with no zero in common, equal noise on each antenna, and a channel that is steady over
the window. With `taps` it also assumes that L is right. One tap too many ruins it, since any factor common to the
antennas then solves the relation too.

Departures from the paper:
- V has rows for every pair of antennas.
- W is made orthonormal over the active carriers. With virtual carriers the noise in V^H V is not white otherwise.
- Without `taps` the order is chosen by minimum description length. With E the energy that lies off the shape, and n the
  number of received values that the unknown cells leave spare, that is the least n log E + antennas (L + 1) log n.
- Paths between samples have no right order, so a common factor is left that varies over the band. `common_factor`
  removes it by the finite alphabet, and the pilots then pick only a root of unity. Training is never used.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from ofdm_phy.arrays import Array, Complex2, Complex3
from ofdm_phy.formats import burst_format
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.base import Estimate, Estimator
from receiver.estimators.cross_relation.common_factor import CommonFactor
from receiver.estimators.cross_relation.kernels import (
    antenna_covariance,
    nested_basis,
    solve_cross_relation,
    turned_to_pilots,
    unexplained_energy,
)
from receiver.estimators.needs import unmet_pilot_need
from receiver.filters.alphabet import power_law, roots_of_unity
from receiver.filters.denoiser import DelayParams, delay_span, denoiser_for, unmet_denoiser_need
from receiver.filters.least_squares import correlate_blocks
from receiver.filters.scalar import scaled_to_pilots
from receiver.filters.windows import MAX_WINDOW_SYMBOLS, block_edges, per_symbol

_MAX_TAPS = 48  # a search solves an eigenproblem for every order up to the span's
ORDERS_TRIED = 3  # more save a window whose best order misleads, at a search each
GOOD_FIT = 2.0  # times the noise that the relation leaves; more searches less often, and keeps a poorer fit
_OUTGROWN = 10.0  # times the noise; less notices a weaker new path, and searches in vain more often
_MIN_JUDGED_SYMBOLS = 4  # a direction for each carrier fits fewer too well to show the noise


class CrossRelationParams(DelayParams):
    window: int = Field(100, ge=1, le=MAX_WINDOW_SYMBOLS)
    """Symbols in the sliding sum. One is enough when `taps` is given."""
    update_symbols: int | None = Field(None, ge=1, le=MAX_WINDOW_SYMBOLS)
    """Symbols between updates. By default, the window."""


class _Solution(NamedTuple):
    misfit: float
    channel: Array
    taps: int


def most_taps(waveform: Waveform, params: DelayParams) -> int:
    identifiable = (len(waveform.active_carriers()) + 1) // 2
    return params.taps or min(int(delay_span(waveform, params)[1]) + 1, identifiable)


def _order_is_too_low(covariance: Array, unexplained: float, symbols: int) -> bool:
    """What too few taps leave would pass for noise. A direction for each carrier on its own leaves the noise alone."""
    return symbols >= _MIN_JUDGED_SYMBOLS and unexplained > _OUTGROWN * unexplained_energy(covariance, covariance[:, 0])


class CrossRelation(Estimator[CrossRelationParams]):
    name = "cross-relation"
    summary = "The cross relation between antennas (Wang, Lin and Chen)"
    min_antennas = 2
    params_model = CrossRelationParams

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: CrossRelationParams) -> str | None:
        carriers = len(waveform.active_carriers())
        taps = most_taps(waveform, params)
        if need := unmet_pilot_need(waveform, burst_format(waveform).layout.training_symbols):
            return need
        if carriers < 2 * taps - 1:
            return f"2 L + 1 = {2 * taps - 1} active carriers to identify {taps} taps, and there are {carriers}"
        return f"at most {_MAX_TAPS} taps" if taps > _MAX_TAPS else unmet_denoiser_need(waveform, params)

    def __init__(self, waveform: Waveform, antennas: int, params: CrossRelationParams) -> None:
        super().__init__(waveform, antennas, params)
        self._basis = nested_basis(waveform, most_taps(waveform, params))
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
        covariance = antenna_covariance(received)
        if self.params.taps:
            pilots = correlate_blocks(received, layout.known_cells, np.array([0, len(received)]))
            shape = solve_cross_relation(covariance, self._basis)[0]
            return np.asarray(scaled_to_pilots(shape[np.newaxis], pilots, self._previous, True)[0])
        channel = self._without_common_factor(received, layout, covariance, order, reconsider)
        return turned_to_pilots(
            received, layout.known_cells, layout.known_columns, channel, self._previous, roots_of_unity(order)
        )

    def _without_common_factor(
        self, received: Complex3, layout: Layout, covariance: Array, order: int, reconsider: bool
    ) -> Array:
        """Keep the order and follow the last estimate's factor while that fits. Otherwise search for both afresh."""
        spare_values = received.size * (self.antennas - 1) // self.antennas
        solutions = []

        def factor_for(taps: int) -> tuple[CommonFactor, float]:
            _, directions, unexplained = solve_cross_relation(covariance, self._basis[:taps])
            return CommonFactor(received, layout, directions, self._denoiser), unexplained

        if self.taps:
            factor, unexplained = factor_for(self.taps)
            misfit, channel = factor.refine(self._previous, 1)
            # A search that has just done no better would do no better now.
            expected = unexplained / spare_values if reconsider else self._last_misfit
            self._last_misfit = misfit
            is_outgrown = reconsider and _order_is_too_low(covariance, unexplained, len(received))
            if misfit <= GOOD_FIT * expected and not is_outgrown:
                return channel
            solutions.append(_Solution(misfit, channel, self.taps))
        candidates = {taps: factor_for(taps) for taps in range(1, len(self._basis) + 1)}
        lengths = {  # minimum description length
            taps: spare_values * np.log(unexplained) + self.antennas * taps * np.log(spare_values)
            for taps, (_, unexplained) in candidates.items()
        }
        for taps in sorted(lengths, key=lambda taps: lengths[taps])[:ORDERS_TRIED]:
            factor, unexplained = candidates[taps]
            noise_power = unexplained / spare_values
            misfit, channel = factor.search(order, noise_power, GOOD_FIT * noise_power)
            solutions.append(_Solution(misfit, channel, taps))
            if misfit < GOOD_FIT * noise_power:
                break
        best = min(solutions, key=lambda solution: solution.misfit)
        self._last_misfit = best.misfit
        self.taps = best.taps
        return best.channel
