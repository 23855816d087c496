"""`finite-alphabet` in plain numpy, in the paper's order. The package's docstring has the numbered equations."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ofdm_phy.arrays import Array, energy
from ofdm_phy.modulation.constellations import points_of
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.finite_alphabet import FiniteAlphabetParams
from receiver.estimators.finite_alphabet.phase_directed import DRIFT_SIGNIFICANCE
from receiver.filters.alphabet import PowerLaw, power_law
from receiver.filters.denoiser import denoiser_for, steering
from receiver.filters.reference import correlate, decide, denoise, join, least_squares
from receiver.filters.windows import block_edges


class Window(NamedTuple):
    powers: Array
    """HJ, as [antenna, carrier]."""
    counts: Array
    """Of each carrier's data cells."""
    known_cross: Array
    known_energy: Array
    """The sums of y conj(s) and of |s|^2 over the known cells."""


def read_window(received: Array, layout: Layout, known_cells: Array, order: int) -> Window:
    """HJ = mean y^J / E[s^J] over the data cells, each with its own alphabet and power (12), (18)."""
    by_alphabet = np.array([np.mean(points_of(each) ** order) for each in range(layout.alphabet.max() + 1)])
    expected = np.where(layout.is_known, np.inf, by_alphabet[layout.alphabet] * layout.gain**order)
    counts = (~layout.is_known).sum(axis=0)
    powers = (received**order / expected[:, None]).sum(axis=0) / np.maximum(counts, 1)
    return Window(powers, counts, *correlate(received, known_cells))


def nearest_root(powers: Array, channel: Array, order: int) -> Array:
    """The J-th root of HJ that is nearest H, on each carrier (15)."""
    roots = powers[..., None] ** (1 / order) * np.exp(2j * np.pi * np.arange(order) / order)
    return np.take_along_axis(roots, abs(roots - channel[..., None]).argmin(axis=-1, keepdims=True), -1)[..., 0]


def candidates(powers: Array, delays: Array, order: int, params: FiniteAlphabetParams) -> Iterator[Array]:
    """Yield taps h that may explain one antenna's HJ. `delays` is [carrier, delay], the responses of J L + 1 taps."""
    assert params.taps
    to_response = delays[:, : params.taps]
    beta = np.linalg.lstsq(delays, powers)[0]  # the J-fold convolution of h (13)
    if params.start in ("md", "mmd"):
        count = len(powers) if params.start == "md" else min(params.search_carriers or 2 * params.taps, len(powers))
        searched = np.arange(count) * len(powers) // count
        to_taps = np.linalg.pinv(to_response[searched])
        # The first carrier's root is left as it is, since the pilot will rotate them all.
        for choice in itertools.product(np.exp(2j * np.pi * np.arange(order) / order), repeat=count - 1):
            yield to_taps @ (powers[searched] ** (1 / order) * np.array([1, *choice]))
    elif params.start == "rs":  # beta has each zero of h, J times over
        for zeros in itertools.combinations(np.roots(beta), params.taps - 1):
            taps = np.atleast_1d(np.poly(zeros))
            shape = (to_response @ taps) ** order
            yield taps * (np.vdot(shape, powers) / energy(shape)) ** (1 / order)
    else:  # LE: beta[n] = J h[0]^(J - 1) h[n] + what the earlier taps give
        taps = np.array([beta[0] ** (1 / order)])
        for n in range(1, params.taps):
            earlier = np.pad(polynomial.polypow(taps, order), (0, n))[n]
            taps = np.append(taps, (beta[n] - earlier) / (order * taps[0] ** (order - 1)))
        yield taps


def start_blindly(window: Window, waveform: Waveform, order: int, params: FiniteAlphabetParams) -> Array:
    """Keep the candidate whose J-th power is nearest HJ (14), and let the pilots pick its rotation."""
    assert params.taps
    delays = steering(waveform.active_carriers(), waveform.fft_size, np.arange(order * (params.taps - 1) + 1))
    seen = window.counts > 0
    channel = []
    for powers, cross in zip(window.powers, window.known_cross, strict=True):
        responses = np.array([*candidates(powers[seen], delays[seen], order, params)]) @ delays[:, : params.taps].T
        best = responses[(abs(responses**order - powers)[:, seen] ** 2).sum(axis=1).argmin()]
        channel.append(best * nearest_root(np.array(1.0), np.array(np.vdot(best, cross)), order))
    return np.array(channel)


def train(burst: Burst, basis: Array) -> tuple[Array, float]:
    """Return denoised least squares on the training, and the noise power that it leaves over."""
    received = burst.received[: burst.layout.training_symbols]
    cells = burst.layout.gain[: len(received)]
    channel = denoise(least_squares(received, cells), basis)
    return channel, energy(received - channel * cells[:, None]) / (received.size - len(channel) * basis.shape[1])


def weigh(
    window: Window, trained: Array, training_symbols: int, noise_power: float, law: PowerLaw, basis: Array
) -> tuple[Array, float]:
    """Ours: return the weights of the roots and of old training, each the noise power over its variance."""
    power = np.maximum(abs(window.powers) ** (2 / law.order), abs(trained) ** 2)
    relative_variance = sum(term * (noise_power / power) ** n for n, term in enumerate(law.variance_terms))  # of y^J
    # A J-th root has 1 / J of its power's relative error. In a fade the whole root is error.
    variances = power * relative_variance / (law.order**2 * np.maximum(window.counts, 1))
    variances = np.minimum(variances, power + noise_power) + 1e-6 * noise_power
    seen = window.counts > 0
    training_variance = noise_power / training_symbols
    moved = seen * (nearest_root(window.powers, trained, law.order) - trained) @ basis.conj()
    drift = max(np.mean(abs(moved) ** 2) - DRIFT_SIGNIFICANCE * (variances.mean() + training_variance), 0)
    return seen * noise_power / variances, noise_power / (training_variance + drift)


def estimate(bursts: Sequence[Burst], waveform: Waveform, params: FiniteAlphabetParams) -> Array:
    """Return [symbol, antenna, carrier] for a stream with data on the same carriers, and a pilot, in every window."""
    basis = denoiser_for(waveform, params).columns
    law = power_law(bursts[0].format.layout)  # J, and the moments of the alphabets
    weighs_training = params.start == "training" and params.weigh_training
    decision_steps = int(law.has_self_noise) if params.decision_steps is None else params.decision_steps
    received, layout = join(bursts)
    known_cells = layout.is_known * layout.gain
    decided = np.zeros_like(known_cells)
    channels = np.empty_like(received)
    edges = [0]
    for burst in bursts:
        first = edges[-1]
        training_symbols = burst.layout.training_symbols
        if not weighs_training:
            known_cells[first : first + training_symbols] = 0
        # An update answers for one block. Its window is the fewest whole blocks that hold W symbols (16), or all (19).
        updates = []
        for stop in first + block_edges(len(burst.received), params.update_symbols, params.window)[1:]:
            oldest = max((edge for edge in edges if stop - edge >= (params.window or np.inf)), default=0)
            updates.append((slice(edges[-1], stop), slice(oldest, stop)))
            edges.append(stop)
        windows = [read_window(received[rows], layout[rows], known_cells[rows], law.order) for _, rows in updates]

        if params.start == "training":
            start, noise_power = train(burst, basis)
        else:
            start = start_blindly(windows[0], waveform, law.order, params)
        channel = start
        for (block, _), window in zip(updates, windows, strict=True):
            root_weights = window.counts
            start_weight = 0.0
            if weighs_training:
                root_weights, start_weight = weigh(window, start, training_symbols, noise_power, law, basis)
                start_weight *= block.stop - first > (params.window or np.inf)  # until then it is among the known cells
            weights = root_weights + window.known_energy + start_weight
            for _ in range(params.iterations):  # the PD steps
                roots = nearest_root(window.powers, channel, law.order)
                channel = denoise((root_weights * roots + window.known_cross + start_weight * start) / weights, basis)
            channels[block] = channel

        for _ in range(decision_steps):
            for block, rows in updates:
                decided[block] = decide(received[block], channels[block], layout[block])
                channels[block] = denoise(least_squares(received[rows], decided[rows]), basis)
    return channels
