"""`cross-relation` in plain numpy, in the paper's order. The package's docstring has the numbered equations.

Without `taps`, this searches every window afresh. The fast form saves that while the last window's answer still fits,
and on a short window it first tries a grid of gains for the roots.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ofdm_phy.arrays import Array, energy
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.cross_relation import GOOD_FIT, ORDERS_TRIED, CrossRelationParams, most_taps
from receiver.estimators.cross_relation.common_factor import SEARCH_STEPS, likeliest_rotations, root_covariance
from receiver.filters.alphabet import power_law, power_weights
from receiver.filters.denoiser import Denoiser, denoiser_for, steering
from receiver.filters.reference import correlate, decide, denoise, join, least_squares, scale_to_pilots
from receiver.filters.windows import block_edges


def tap_basis(waveform: Waveform, taps: int) -> Array:
    """W, with H = W g on the active carriers (5), (7). Its columns are made orthonormal."""
    return np.linalg.qr(steering(waveform.active_carriers(), waveform.fft_size, np.arange(taps)))[0]


def relation_matrix(received: Array, basis: Array) -> Array:
    """V (6). It has a row for each pair of antennas, symbol and carrier, which says y_b H_a - y_a H_b = 0."""
    symbols, antennas, carriers = received.shape
    pairs = list(itertools.combinations(range(antennas), 2))
    rows = np.zeros((len(pairs), symbols, carriers, antennas, basis.shape[1]), complex)
    for pair, (a, b) in enumerate(pairs):
        rows[pair, :, :, a] = received[:, b, :, None] * basis
        rows[pair, :, :, b] = -received[:, a, :, None] * basis
    return rows.reshape(-1, antennas * basis.shape[1])


def solve(received: Array, basis: Array) -> Array:
    """Return W g as [antenna, carrier], for the unit g with the least |V g|^2 (sections III-B and III-D)."""
    v = relation_matrix(received, basis)
    g = np.linalg.eigh(v.conj().T @ v)[1][:, 0]
    return np.asarray(g.reshape(-1, basis.shape[1]) @ basis.T)


# The paper ends here, with the order known. What follows is ours.


def along(values: Array, direction: Array) -> Array:
    """Combine the antennas along each carrier's unit direction."""
    return np.asarray((values * direction.conj()).sum(axis=-2))


def remove_common_factor(
    received: Array, layout: Layout, direction: Array, noise_power: float, order: int, denoiser: Denoiser
) -> tuple[float, Array]:
    """H = factor x direction on each carrier. Return the misfit per cell, and H up to one J-th root of unity."""
    is_data = ~layout.is_known
    counts = is_data.sum(axis=0)
    combined = along(received, direction) * is_data
    # The factor's size is from the power, and its phase, up to a root of unity, from the mean of y^J / E[s^J].
    magnitudes = np.sqrt((abs(combined / layout.gain) ** 2).sum(axis=0) / np.maximum(counts, 1))
    phases = np.angle((combined**order * power_weights(layout, order)).sum(axis=0)) / order
    channel = direction * magnitudes * np.exp(1j * phases)
    # The right roots make the smoothest channel.
    covariance = root_covariance(denoiser, magnitudes, counts, noise_power, len(direction))
    channel[:, counts > 0] *= likeliest_rotations(channel[:, counts > 0], covariance, order)
    channel = denoise(channel, denoiser.columns, counts)
    for _ in range(SEARCH_STEPS):
        cells = decide(received, direction * along(channel, direction), layout) * is_data
        factor = along(least_squares(received, cells), direction)
        channel = denoise(direction * factor, denoiser.columns, (abs(cells) ** 2).sum(axis=0))
    misfit = energy((received - channel * cells[:, None]) * is_data[:, None]) / (counts.sum() * len(direction))
    return misfit, channel


def solve_any_order(received: Array, layout: Layout, waveform: Waveform, params: CrossRelationParams) -> Array:
    """Try the orders with the least description length, until one fits as well as the noise allows."""
    antennas = received.shape[1]
    spare_values = received.size * (antennas - 1) // antennas
    order = power_law(layout).order
    directions = {}
    unexplained = {}
    lengths = {}
    for taps in range(1, most_taps(waveform, params) + 1):
        shape = solve(received, tap_basis(waveform, taps))
        directions[taps] = shape / np.linalg.norm(shape, axis=0)
        unexplained[taps] = energy(received) - energy(along(received, directions[taps]))
        lengths[taps] = spare_values * np.log(unexplained[taps]) + antennas * taps * np.log(spare_values)
    denoiser = denoiser_for(waveform, params)
    channels = {}
    for taps in sorted(lengths, key=lambda taps: lengths[taps])[:ORDERS_TRIED]:
        noise_power = unexplained[taps] / spare_values
        misfit, channel = remove_common_factor(received, layout, directions[taps], noise_power, order, denoiser)
        channels[misfit] = channel
        if misfit < GOOD_FIT * noise_power:
            break
    channel = channels[min(channels)]
    cross, _ = correlate(received, layout.is_known * layout.gain)
    rotations = np.exp(2j * np.pi * np.arange(order) / order)
    return np.asarray(channel * max(rotations, key=lambda rotation: np.vdot(rotation * channel, cross).real))


def estimate(bursts: Sequence[Burst], waveform: Waveform, params: CrossRelationParams) -> Array:
    """Return [symbol, antenna, carrier] for a stream that has a pilot in every window."""
    all_received, all_layout = join(bursts)
    channels = np.empty_like(all_received)
    seen: list[int] = []  # every symbol so far, but for training
    answered = 0
    for burst in bursts:
        first = answered + burst.layout.training_symbols
        count = len(burst.received) - burst.layout.training_symbols
        edges = first + block_edges(count, params.update_symbols or params.window, params.window)
        for start, stop in itertools.pairwise(edges):
            seen += range(start, stop)
            window = seen[-params.window :]
            received = all_received[window]
            layout = Layout(all_layout.alphabet[window], all_layout.gain[window])
            if params.taps:
                shape = solve(received, tap_basis(waveform, params.taps))
                channels[answered:stop] = scale_to_pilots(shape, received, layout.is_known * layout.gain)
            else:
                channels[answered:stop] = solve_any_order(received, layout, waveform, params)
            answered = stop
    return channels
