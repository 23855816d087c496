"""`totally-blind` in plain numpy, in the paper's order. The package's docstring has the numbered equations.

Arrays are one symbol's [antenna, carrier]. The transmitter rotates each cell of the odd alphabet by a known
angle, so that its points are used equally; each z here has that undone.
The running sums forget by the factor `MEMORY` at each symbol.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import j0

from ofdm_phy.arrays import Array, energy
from ofdm_phy.codes.convolutional import branch_labels
from ofdm_phy.codes.mixed_psk import MixedPskCode
from ofdm_phy.modulation.constellations import KNOWN, QPSK
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.totally_blind import BUFFER_SYMBOLS, MIN_NOISE_RATIO, TotallyBlindParams
from receiver.estimators.totally_blind.block_search import MAX_SWEEPS
from receiver.estimators.totally_blind.iteration_blocks import MEMORY
from receiver.filters.denoiser import denoiser_for
from receiver.filters.reference import nearest_points
from receiver.filters.time_model import quantised_ratio


def search_block(z: Array, alphabet: Array, prior: Array, correlation: Array, odd_order: int) -> Array:
    """Return the cells b of one block with the greatest x^H R x, where x = z conj(b) (14)."""
    # x^H R x is b^T coupling conj(b). The diagonal is left out, since it does not depend on b.
    coupling = (z.conj().T @ z) * (correlation - np.eye(len(prior)))
    points = prior.copy()
    for _, k in itertools.product(range(MAX_SWEEPS), range(len(points))):  # section III: the best b[k], given the rest
        points[k] = nearest_points(np.exp(1j * np.angle(points @ coupling[:, k])), alphabet[k])
    # Section IV: the blocks that look alike, with each alphabet rotated on its own.
    rotations = itertools.product(1j ** np.arange(4), np.exp(2j * np.pi * np.arange(odd_order) / odd_order))
    alike = (points * np.where(alphabet == QPSK, even, odd) * (alphabet != KNOWN) for even, odd in rotations)
    return np.where(alphabet == KNOWN, 1, max(alike, key=lambda b: (b @ coupling @ b.conj()).real))


def soft_outputs(z: Array, channel: Array, word: MixedPskCode) -> Array:
    """Max-log MAP. Return [step, label]: the least sum of |z - H b|^2 of a code word with that label at that step."""
    cells = word.tables.indices  # the carrier of each step
    points = word.tables.points[word.tables.kinds]  # [step, label]: Tables I and II, for a QPSK or an odd step
    # (21), less a constant: in Gaussian noise ln P(b = s | z) is -|z - H s|^2, and |z| and |H s| are alike for every s.
    costs = -2 * ((z * channel.conj()).sum(axis=0)[cells, None] * points.conj()).real
    # A branch is a value of the encoder's 7-bit register. It leaves the state in its high 6 bits for that in its low 6.
    branches = np.arange(128)
    labels = branch_labels(tuple(word.tables.generators.tolist()))
    forward = np.full((len(costs) + 1, 64), np.inf)
    backward = forward.copy()
    forward[0, 0] = backward[-1, 0] = 0
    for step in range(len(costs)):
        forward[step + 1] = (forward[step, branches >> 1] + costs[step, labels]).reshape(2, 64).min(axis=0)
    for step in reversed(range(len(costs))):
        backward[step] = (backward[step + 1, branches & 63] + costs[step, labels]).reshape(64, 2).min(axis=1)
    through = forward[:-1, branches >> 1] + costs[:, labels] + backward[1:, branches & 63]
    return np.stack([through[:, labels == label].min(axis=1) for label in range(costs.shape[1])], axis=1)


def likeliest_cells(soft: Array, word: MixedPskCode) -> Array:
    """Hard decisions. On one decoding's soft outputs they are Viterbi's path, encoded again."""
    cells = np.ones(word.alphabet.size, complex)
    cells[word.tables.indices] = word.tables.points[word.tables.kinds, soft.argmin(axis=1)]
    return cells


@dataclass(eq=False)
class Symbol:
    z: Array
    word: MixedPskCode | None
    """Absent for training."""
    raw: Array = field(init=False)
    """z conj(b) with the latest cells (15)."""
    channel: Array = field(init=False)
    """What the latest iteration block decoded with."""
    iterations: int = 0


class Receiver:
    """Section V-C, Figs. 6 and 7."""

    def __init__(self, waveform: Waveform, params: TotallyBlindParams) -> None:
        self.waveform = waveform
        self.params = params
        self.denoiser = denoiser_for(waveform, params)
        self.buffer: list[Symbol] = []
        self.noise_ratio = 1.0  # over the channel's power, in one cell
        self.noise_energy = 0.0
        self.total_energy = 0.0
        self.slope = 0j

    def filter_frequency(self, raw: Array, noise_ratio: float) -> Array:
        """Wiener's filter for a flat delay profile, along the eigenvectors of its correlation."""
        basis = self.denoiser.columns
        strengths = self.denoiser.strengths
        return np.asarray(raw @ basis.conj() * (strengths / (strengths + noise_ratio)) @ basis.T)

    def filter_buffer(self, wanted: int) -> Array:
        """Wiener's filter for Jakes' spectrum gives the channel at one position in the buffer, or just after it."""
        times = np.arange(len(self.buffer))
        radians = 2 * np.pi * self.params.doppler_hz * self.waveform.symbol_samples / self.waveform.sample_rate_hz
        # The frequency filter keeps `noise_share` of the noise. The fast form rounds the ratio, to reuse its filters.
        noise = quantised_ratio(max(self.noise_ratio * self.denoiser.noise_share, MIN_NOISE_RATIO))
        among_buffer = j0(radians * np.subtract.outer(times, times)) + noise * np.eye(len(times))
        weights = np.linalg.solve(among_buffer, j0(radians * (times - wanted)))
        raw = np.tensordot(weights, [symbol.raw for symbol in self.buffer], 1)
        return self.filter_frequency(raw, self.noise_ratio * energy(weights))

    def search(self, z: Array, alphabet: Array, prior: Array) -> Array:
        """The block search on each block of a symbol, with R centred on the mean delay."""
        qpsk = z[:, alphabet == QPSK]
        # The mean delay turns each carrier by some angle from the last. QPSK cells are two carriers apart, and a
        # fourth power strips their data, so the angle of `slope` is 8 times that.
        steps = (qpsk[:, 1:] * qpsk[:, :-1].conj()).sum(axis=0)
        self.slope = MEMORY * self.slope + (abs(steps) * np.exp(4j * np.angle(steps))).sum()
        span_cycles = np.ptp(self.denoiser.span) / self.waveform.fft_size
        points = prior.copy()
        for run in np.split(np.arange(len(prior)), np.flatnonzero(np.diff(self.denoiser.carriers) > 1) + 1):
            for block in np.array_split(run, -(-len(run) // self.params.block_carriers)):
                apart = np.subtract.outer(block, block)
                correlation = np.sinc(apart * span_cycles) * np.exp(1j * apart * np.angle(self.slope) / 8)
                points[block] = search_block(
                    z[:, block], alphabet[block], prior[block], correlation, self.waveform.mixed_psk
                )
        return points

    def first_block(self, z: Array, word: MixedPskCode) -> Array:
        """The predictive block, and then iteration block 1. Return the cells."""
        # With no past, the prediction favours no word, and the search alone decides.
        predicted = self.filter_buffer(len(self.buffer)) if self.buffer else np.zeros_like(z)
        from_prediction = soft_outputs(z, predicted, word)
        found = self.search(z, word.alphabet[0], likeliest_cells(from_prediction, word))
        from_search = soft_outputs(z, self.filter_frequency(z * found.conj(), self.noise_ratio), word)
        if self.params.decoder == "map":
            return likeliest_cells(from_prediction + from_search, word)
        paths = likeliest_cells(from_prediction, word), likeliest_cells(from_search, word)
        return max(paths, key=lambda cells: self.held_energy(z * cells.conj()))

    def later_blocks(self, symbols: list[Symbol]) -> None:
        """Iteration blocks 2 and on. They run side by side, so all filter the buffer before any changes it."""
        for symbol in symbols:
            alone = self.filter_frequency(symbol.raw, self.noise_ratio)
            symbol.channel = self.filter_buffer(self.buffer.index(symbol)) if self.params.smooth else alone
        for symbol in symbols:
            symbol.iterations += 1
            if word := symbol.word:
                symbol.raw = symbol.z * likeliest_cells(soft_outputs(symbol.z, symbol.channel, word), word).conj()

    def held_energy(self, raw: Array) -> float:
        return energy(raw @ self.denoiser.columns.conj())

    def follow_noise(self, raw: Array) -> None:
        outside = (energy(raw) - self.held_energy(raw)) / (1 - self.denoiser.noise_share)
        self.noise_energy = MEMORY * self.noise_energy + outside
        self.total_energy = MEMORY * self.total_energy + energy(raw)
        self.noise_ratio = self.noise_energy / max(self.total_energy - self.noise_energy, 0.1 * self.total_energy)

    def unfinished(self) -> list[Symbol]:
        return [symbol for symbol in self.buffer if symbol.iterations < self.params.iterations]

    def run(self, symbols: list[Symbol]) -> None:
        for symbol in symbols:
            earlier = self.unfinished()
            symbol.raw = symbol.z * self.first_block(symbol.z, symbol.word).conj() if symbol.word else symbol.z
            symbol.iterations = 1
            self.follow_noise(symbol.raw)
            symbol.channel = self.filter_frequency(symbol.raw, self.noise_ratio)
            self.buffer = [*self.buffer, symbol][-BUFFER_SYMBOLS:]
            self.later_blocks(earlier)
        while self.unfinished():
            self.later_blocks(self.unfinished())


def estimate(bursts: Sequence[Burst], waveform: Waveform, params: TotallyBlindParams) -> Array:
    """Return [symbol, antenna, carrier] for a continuous stream, or for one burst that has gaps around it."""
    symbols = []
    for burst in bursts:
        words = {word.symbols.start: word for word in burst.format.words if isinstance(word, MixedPskCode)}
        symbols += [Symbol(z, words.get(n)) for n, z in enumerate(burst.received / burst.layout.gain[:, None])]
    receiver = Receiver(waveform, params)
    receiver.run(symbols)
    if not waveform.is_continuous:  # section V-I: go back from the end, over the symbols that came before the lock
        # The last symbols are trusted, and fill the buffer: all of it, or in a short burst a third of the burst.
        settled = BUFFER_SYMBOLS - 1 if len(symbols) > 12 else max(len(symbols) // 3, 1)
        receiver.buffer = symbols[-settled:][::-1]
        receiver.run(symbols[:-settled][::-1])
    return np.array([symbol.channel for symbol in symbols])
