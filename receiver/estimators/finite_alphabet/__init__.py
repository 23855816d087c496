"""Finite-alphabet estimation with phase-directed tracking (Zhou and Giannakis, 2001).

On carrier m of symbol i, with a channel h of L + 1 taps whose response is H,

    y[i, m] = H[m] s[i, m] + noise                                                                 (8)

Let J be the least power for which E[s^J] is not zero: 2 for BPSK, Q for Q-PSK, 4 for square QAM, and the least common
multiple of those in a mixture. Circular noise adds nothing to the mean of a power, so with no decision at all

    HJ[m] = mean_i y[i, m]^J / E[s[i, m]^J],  which tends to H[m]^J                                (12), (18)

The mean is over a window that slides, or that grows without end. After symbol I,

    i runs from I - W + 1 to I                                                                     (16)
    i runs from 1 to I                                                                             (19)

That leaves a J-th root to choose on each carrier. Phase-directed (PD) steps choose it from the present estimate,
`iterations` times at each update:

    G[m] = the J-th root of HJ[m] that is nearest H[m]                                             (15)
    H    = the projection of G on the responses of a short channel

Each burst's first H comes from its training, or from a blind search. HJ is the response of the J-fold convolution of h
with itself, so J L + 1 carriers determine h, up to one root of unity that a pilot picks:

    beta = the J L + 1 taps that fit HJ by least squares                                           (13)
    h    = the candidate with the least |beta - h * ... * h|                                       (14)

Minimum distance (MD) takes as candidates the fits to every choice of root on every carrier, and modified minimum
distance (MMD) on a few. Root selection (RS) takes every choice of L among the zeros of beta. Linear equations (LE) give
only one: h[0] = beta[0]^(1/J), and each later tap from beta's next coefficient.

In the code y is `received`, J `order`, W `window`, L + 1 `taps`, and HJ `powers`; `roots` holds any one of its roots.
`reference.py` has it all in plain numpy.

Assumes equiprobable symbols, and a channel that is steady over the window. Fails when the phase moves by more than pi/J
between updates. With QAM s^J itself varies, which leaves a floor that falls as 1 / W.

Departures from the paper:
- G is a mean of the root and of least squares on the window's known cells. With `weigh_training` the training is among
  them, and each part is weighed by its error. Training older than the window fades as the roots drift from it.
- The projection is on a span of delays, unless `taps` is given.
- The search measures the distance between HJ and H^J on the data carriers, which is the same on a full grid. Pilots do
  not shorten it, and MMD's carriers are equally spaced.
- The closing round of slicing and least squares, which the paper suggests against the floor, is the default for QAM.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from ofdm_phy.arrays import Array
from ofdm_phy.formats import burst_format
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.base import Estimate, Estimator
from receiver.estimators.decision_directed import DecisionSteps
from receiver.estimators.finite_alphabet.phase_directed import counts_and_known_cells, track, weigh
from receiver.estimators.finite_alphabet.root_search import MAX_CANDIDATES, candidate_count, root_search
from receiver.estimators.needs import bursts_vary, unmet_pilot_need
from receiver.estimators.training import train
from receiver.filters.alphabet import mean_roots, nearest_root_of_unity, power_law, roots_of_unity, sum_powers
from receiver.filters.denoiser import DelayParams, denoiser_for, steering, unmet_denoiser_need
from receiver.filters.least_squares import correlate_blocks, cross_and_power
from receiver.filters.windows import MAX_WINDOW_SYMBOLS, SlidingSum, block_edges, per_symbol


class FiniteAlphabetParams(DelayParams):
    window: int | None = Field(50, ge=1, le=MAX_WINDOW_SYMBOLS)
    """Symbols in the sliding window, the paper's W. Null for a window that grows without end."""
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
        # The size of the search is checked here, so every burst must have this layout.
        if bursts_vary(waveform) or unmet_pilot_need(waveform, waveform.training_symbols):
            return "bursts of one format with a pilot, to resolve the last rotation"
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
        rotations = roots_of_unity(law.order)
        counts, known_cells = counts_and_known_cells(layout, edges.tobytes(), is_trained and params.weigh_training)
        powers = sum_powers(received, law.weights, edges, law.order)
        known = correlate_blocks(received, known_cells, edges)
        # One sliding sum serves all three.
        sums = self._sums.push(np.concatenate([counts, powers, known], axis=1), edges)
        counts = sums[:, 0].real.copy()
        powers = sums[:, 1 : 1 + self.antennas]
        known = sums[:, 1 + self.antennas :]
        roots = mean_roots(powers, counts, law.order)
        noise_power = 0.0
        if is_trained:
            trained, noise_power = train(burst, denoiser)
            start = trained[0]
        else:
            start = self._start_blindly(powers, counts, known, law.order)
        if params.weigh_training and noise_power:
            root_weights, start_weights = weigh(
                roots,
                start,
                counts,
                law.variance_terms,
                rotations,
                denoiser.basis,
                noise_power,
                layout.training_symbols,
            )
            start_weights *= edges[1:] > (params.window or np.inf)  # until it leaves the window, it is in `known`
        else:
            root_weights = counts[:, None].repeat(self.antennas, axis=1)
            start_weights = np.zeros(len(roots))
        tracked = track(roots, root_weights, known, start, start_weights, rotations, denoiser.basis, params.iterations)
        steps = int(law.has_self_noise) if params.decision_steps is None else params.decision_steps
        return Estimate(per_symbol(self._decisions.refine(received, layout, tracked, edges, steps), edges))

    def _start_blindly(self, sums: Array, counts: Array, known: Array, order: int) -> Array:
        """Search the burst's first window with data and a pilot. The pilot picks the last rotation."""
        params = self.params
        carriers = self.waveform.active_carriers()
        cross, known_energy = cross_and_power(known)
        powers = sums / np.maximum(counts, 1)[:, None]
        assert params.taps is not None
        assert params.start != "training"
        carriers_seen = (counts > 0).sum(axis=1)
        block = int(np.argmax(carriers_seen + len(carriers) * (known_energy > 1e-9).any(axis=1)))
        seen = counts[block] > 0
        if seen.sum() < params.taps:
            return np.zeros(cross.shape[1:], np.complex64)
        search = root_search(carriers[seen].tobytes(), self.waveform.fft_size, order, params.taps)
        searched = _searched_carriers(params, int(seen.sum()))
        taps = np.array([search.solve(params.start, antenna[seen], searched) for antenna in powers[block]])
        channel = taps @ steering(carriers, self.waveform.fft_size, np.arange(params.taps)).T
        agreements = (channel.conj() * cross[block]).sum(axis=1)
        return np.asarray(channel * [[nearest_root_of_unity(each, order)] for each in agreements])
