"""Finite-alphabet estimation with phase-directed tracking (Zhou and Giannakis, 2001).

The mean of y^J is H^J, so each carrier's channel is known up to a J-th root of unity. Phase-directed (PD) steps pick
the root nearest the present estimate, which starts from training or from a blind search. Assumes equiprobable symbols
and a channel that is steady over the window. Fails when the phase moves by more than pi/J between updates.
"""

import functools
from typing import Literal

import numpy as np
from pydantic import Field

from ofdm_phy.arrays import Array
from ofdm_phy.formats import burst_format
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.base import Estimate, Estimator
from receiver.estimators.decision_directed import DecisionSteps
from receiver.estimators.finite_alphabet.phase_directed import track, weigh
from receiver.estimators.finite_alphabet.root_search import MAX_CANDIDATES, RootSearch, candidate_count
from receiver.estimators.training import train
from receiver.filters.denoiser import DelayParams, denoiser_for, steering, unmet_denoiser_need
from receiver.filters.least_squares import correlate_blocks, cross_and_power
from receiver.filters.powers import mean_roots, nearest_root, power_law, roots_of_unity, sum_powers
from receiver.filters.windows import MAX_WINDOW_SYMBOLS, SlidingSum, block_edges, per_symbol


class FiniteAlphabetParams(DelayParams):
    window: int | None = Field(50, ge=1, le=MAX_WINDOW_SYMBOLS)
    """Symbols in the sliding window (16). Null for a window that grows without end (19)."""
    update_symbols: int = Field(25, ge=1, le=MAX_WINDOW_SYMBOLS)
    """Symbols between updates."""
    iterations: int = Field(2, ge=0, le=16)
    """PD steps at each update."""
    start: Literal["training", "md", "mmd", "rs", "le"] = "training"
    """Where each burst starts from. All but training are blind, and need `taps` and one pilot."""
    search_carriers: int | None = Field(None, ge=1, le=21)
    """Equally spaced carriers that MMD searches. By default, twice `taps`."""
    weigh_training: bool = True
    """Weigh the training against the roots by their errors. In the paper it is only the start."""
    decision_steps: int | None = Field(None, ge=0, le=16)
    """Closing rounds of least squares on the decisions, which remove QAM's floor. By default one, for QAM only."""


def _searched_carriers(params: FiniteAlphabetParams, data_carriers: int) -> int:
    assert params.taps is not None
    return data_carriers if params.start == "md" else min(params.search_carriers or 2 * params.taps, data_carriers)


class FiniteAlphabet(Estimator[FiniteAlphabetParams]):
    name = "finite-alphabet"
    summary = "J-th powers with phase-directed tracking (Zhou and Giannakis)"
    params_model = FiniteAlphabetParams

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: FiniteAlphabetParams) -> str | None:
        if params.start == "training":
            if not waveform.training_symbols:
                return "training symbols, or a blind start (start and taps) with one pilot"
            return unmet_denoiser_need(waveform, params)
        layout = burst_format(waveform).layout
        if params.taps is None:
            return f"the parameter taps for the start {params.start!r}"
        if waveform.framing == "wifi" or not layout.is_known[waveform.training_symbols :].any():
            return "a continuous waveform with a pilot, to resolve the last rotation"
        order = power_law(layout).order
        carriers = int((~layout.is_known).any(axis=0).sum())
        if carriers < (wanted := order * (params.taps - 1) + 1):
            return f"J L + 1 = {wanted} data carriers to identify {params.taps} taps blindly, and there are {carriers}"
        if (searched := _searched_carriers(params, carriers)) < params.taps:
            return f"search_carriers of at least taps ({params.taps})"
        if candidate_count(params.start, order, params.taps, searched) > MAX_CANDIDATES:
            return f"a smaller search: {params.start} would exceed the limit of 2^20 candidates"
        return unmet_denoiser_need(waveform, params)

    def __init__(self, waveform: Waveform, antennas: int, params: FiniteAlphabetParams) -> None:
        super().__init__(waveform, antennas, params)
        self._denoiser = denoiser_for(waveform, params)
        self._sums = SlidingSum(params.window)
        self._decisions = DecisionSteps(self._denoiser, params.window)

    def process(self, burst: Burst) -> Estimate:
        params = self.params
        received = burst.received
        layout = burst.layout
        law = power_law(burst.format.layout)
        edges = block_edges(len(received), params.update_symbols, params.window)
        denoiser = self._denoiser
        is_trained = params.start == "training"
        turns = roots_of_unity(law.order)
        counts, known_cells = _references(layout, edges.tobytes(), is_trained and params.weigh_training)
        blocks = (
            counts,
            sum_powers(received, law.weights, edges, law.order),
            correlate_blocks(received, known_cells, edges),
        )
        sums = self._sums.push(np.concatenate(blocks, axis=1), edges)
        counts = sums[:, 0].real.copy()
        powers = sums[:, 1 : 1 + self.antennas]
        known = sums[:, 1 + self.antennas :]
        roots = mean_roots(powers, counts, law.order)
        noise_power = 0.0
        if is_trained:
            (start,), noise_power = train(burst, denoiser)
        else:
            start = self._start_blindly(powers, counts, *cross_and_power(known), law.order)
        if params.weigh_training and noise_power:
            root_weights, start_weights = weigh(
                roots, start, counts, law.variance_terms, turns, denoiser.basis, noise_power, layout.training_symbols
            )
            start_weights *= edges[1:] > (params.window or np.inf)  # until it leaves the window, it is in `known`
        else:
            root_weights = counts[:, None].repeat(self.antennas, axis=1)
            start_weights = np.zeros(len(roots))
        tracked = track(roots, root_weights, known, start, start_weights, turns, denoiser.basis, params.iterations)
        steps = int(law.has_self_noise) if params.decision_steps is None else params.decision_steps
        return Estimate(per_symbol(self._decisions.refine(received, layout, tracked, edges, steps), edges))

    def _start_blindly(self, sums: Array, counts: Array, cross: Array, known_energy: Array, order: int) -> Array:
        """Search the burst's first window with data and a pilot. The pilot picks the last rotation."""
        params = self.params
        carriers = self.waveform.active_carriers()
        powers = sums / np.maximum(counts, 1)[:, None]
        assert params.taps is not None
        assert params.start != "training"
        carriers_seen = (counts > 0).sum(axis=1)
        block = int(np.argmax(carriers_seen + len(carriers) * (known_energy > 1e-9).any(axis=1)))
        seen = counts[block] > 0
        if seen.sum() < params.taps:
            return np.zeros(cross.shape[1:], np.complex64)
        search = _root_search(carriers[seen].tobytes(), self.waveform.fft_size, order, params.taps)
        searched = _searched_carriers(params, int(seen.sum()))
        taps = np.array([search.solve(params.start, antenna[seen], searched) for antenna in powers[block]])
        channel = taps @ steering(carriers, self.waveform.fft_size, np.arange(params.taps)).T
        agreement = (channel.conj() * cross[block]).sum(axis=1, keepdims=True)
        return np.asarray(channel * nearest_root(np.ones_like(agreement), agreement, order))


@functools.lru_cache(maxsize=16)
def _root_search(carriers: bytes, fft_size: int, order: int, taps: int) -> RootSearch:
    return RootSearch(np.frombuffer(carriers, np.int64), fft_size, order, taps)


@functools.lru_cache(maxsize=32)
def _references(layout: Layout, edges: bytes, with_training: bool) -> tuple[Array, Array]:
    """Return the [block, 1, carrier] counts of data cells, and the known cells that are to count."""
    counts = np.add.reduceat(~layout.is_known, np.frombuffer(edges, np.int64)[:-1], dtype=np.int32)[:, None] + 0j
    if with_training:
        return counts, layout.known_cells
    return counts, np.where(
        np.arange(len(layout))[:, None] < layout.training_symbols, np.complex64(0), layout.known_cells
    )
