"""Measure how a burst's phases drift: all alike by a carrier offset, and in a slope over the band by a clock offset.

Pilots, or else fourth powers, take the data off. Fading turns the carriers too, so each measurement comes with a
deviation that follows from how well the turned carriers still agree.
"""

import cmath
import functools
import math
from dataclasses import dataclass

import numpy as np

from ofdm_phy.arrays import Complex2, Complex3, Float1, Index1
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import peak_shift, power_of, scaled, turn
from ofdm_phy.modulation.constellations import ALPHABETS, KNOWN
from ofdm_phy.modulation.modem import Turns
from ofdm_phy.standards.bursts import BurstFormat
from receiver.filters.alphabet import mean_power, stripped

_MAX_CLOCK_ERROR = 150e-6  # a wider search bears a worse clock, and has more false peaks
_FADING_MODES = 3  # carriers fade together, so averaging over them gains little
_LEAST_KEPT = 0.6  # of the first lag's coherence; Doppler's side lobes reach 0.4, and turn the phase by half
_BLOCK_SAMPLES = 1280  # longer blocks average more noise, and bear less offset
_MAX_COLUMNS = 256  # more carriers average more noise, at as much more work


@dataclass(frozen=True)
class Drift:
    cycles_per_sample: float
    cycles_deviation: float
    clock_error: float
    """Samples of delay gained with each sample."""
    clock_deviation: float


@functools.lru_cache(maxsize=16)
def _stripping_weights(form: BurstFormat) -> tuple[int, Index1, Complex2]:
    """Return the power to raise cells to, the columns used, and their [symbol, column] weights."""
    layout = form.layout
    columns = np.flatnonzero(
        (layout.known_cells[layout.training_symbols :] != 0).sum(axis=0) >= max(len(layout) // 8, 2)
    )
    if len(columns) >= 2:
        columns = columns[:: -(-len(columns) // _MAX_COLUMNS)]
        return 1, columns, np.ascontiguousarray(layout.known_cells[:, columns].conj())
    signs = np.array([np.sign(mean_power(each, 4).real) for each in sorted(ALPHABETS.values())], np.complex64)
    signs[KNOWN] = 0
    columns = np.arange(0, layout.gain.shape[1], -(-layout.gain.shape[1] // _MAX_COLUMNS))
    return 4, columns, np.ascontiguousarray(signs[layout.alphabet[:, columns]])


@functools.lru_cache(maxsize=64)
def _steady_coherence(form: BurstFormat, block_symbols: int, lag: int) -> float:
    """Scattered pilots meet only at some lags, so even a steady channel without noise gives less than one."""
    weights = _stripping_weights(form)[2]
    blocks = _sum_stripped(weights.conj()[:, None], weights, 1, block_symbols).real.astype(np.float64)
    early, late = blocks[:-lag], blocks[lag:]
    return max(float(np.vdot(early, late) / (np.linalg.norm(early) * np.linalg.norm(late) + 1e-30)), 0.01)


def measure_drift(received: Complex3, correction: Turns, form: BurstFormat) -> Drift | None:
    """Return the drift that the `correction` would leave."""
    waveform = form.waveform
    order, columns, weights = _stripping_weights(form)
    block_symbols = max(_BLOCK_SAMPLES // waveform.symbol_samples // (2 if order > 1 else 1), 1)
    carriers = form.modem.carriers[columns].astype(np.float32)
    blocks = _sum_stripped(correction.apply(received.take(columns, axis=2), carriers), weights, order, block_symbols)
    blocks /= np.abs(blocks.view(np.float32)).max(initial=1e-30)  # their products would leave single precision
    cycles = clock_error = first_kept = 0.0
    best = None
    lag = 1
    while lag <= 2 * len(blocks) // 3:
        lag_samples = order * lag * block_symbols * waveform.symbol_samples
        radians_per_cycle = 2 * np.pi * lag_samples
        slope_per_clock_error = lag_samples / waveform.fft_size
        reach = min(_MAX_CLOCK_ERROR, 4 * best.clock_deviation) if best else _MAX_CLOCK_ERROR
        known_slope = slope_per_clock_error * clock_error
        slope, total, size, width = _best_slope(
            blocks, carriers, lag, -lag_samples * cycles, known_slope, slope_per_clock_error * reach
        )
        coherence = min(abs(total) / (size + 1e-300), 0.9999)
        kept = coherence / _steady_coherence(form, block_symbols, lag)
        first_kept = first_kept or kept
        if not coherence * math.sqrt(blocks[lag:].size) >= 4 or kept < _LEAST_KEPT * first_kept:
            break
        radians = (
            math.sqrt((1 - coherence**2) / (2 * _FADING_MODES))
            / coherence
            / math.sqrt(len(blocks) / lag - 1 or 1) ** 0.5
        )
        cycles += cmath.phase(total) / radians_per_cycle
        clock_error += slope / slope_per_clock_error
        found = Drift(
            cycles,
            radians / radians_per_cycle,
            clock_error,
            radians / (2 * np.pi * slope_per_clock_error * width + 1e-30),
        )
        if best and found.clock_deviation > best.clock_deviation:
            break
        best = found
        lag = 4 * lag
    return best


@kernel()
def _best_slope(
    blocks: Complex3, carriers: Float1, lag: int, cycles: float, cycles_per_carrier: float, reach: float
) -> tuple[float, complex, float, float]:
    """Correlate the blocks at a lag, turn them as given, and find the further slope within `reach` that lines them up.

    Return that slope, their sum, the most that it could be, and the RMS width of the band that they fill.
    """
    turned = np.zeros(len(carriers), np.complex64)
    early = np.float32(0)
    late = np.float32(0)
    for block in range(len(blocks) - lag):
        for antenna in range(blocks.shape[1]):
            for k in range(len(carriers)):
                before = blocks[block, antenna, k]
                after = blocks[np.uint64(block + lag), antenna, k]
                turned[k] += before.conjugate() * after
                early += power_of(before)
                late += power_of(after)
    weight = 1e-30
    moment = 0.0
    second_moment = 0.0
    for k in range(len(carriers)):
        turned[k] *= turn(cycles + cycles_per_carrier * carriers[k])
        size = math.sqrt(power_of(np.complex128(turned[k])))
        weight += size
        moment += size * carriers[k]
        second_moment += size * carriers[k] ** 2
    count = min(int(4 * np.pi * (carriers[-1] - carriers[0]) * reach), 64) + 1
    sums = np.empty(2 * count + 2)
    peak = 0
    slope = 0.0
    total = np.complex64(0)
    for tried in range(len(sums)):  # the last is the peak between the others
        slope = (tried - count) * reach / count
        if tried > 2 * count:
            peak = min(max(peak, 1), 2 * count - 1)
            slope = (peak + peak_shift(sums[peak - 1], sums[peak], sums[peak + 1]) - count) * reach / count
        total = np.complex64(0)
        for k in range(len(carriers)):
            total += turned[k] * turn(np.float32(slope) * carriers[k])
        sums[tried] = math.sqrt(power_of(np.complex128(total)))
        peak = tried if sums[tried] > sums[peak] else peak
    width = math.sqrt(max(second_moment / weight - (moment / weight) ** 2, 0.0))
    return slope, complex(total), math.sqrt(np.float64(early) * late), width


@kernel()
def _sum_stripped(cells: Complex3, weights: Complex2, order: int, block_symbols: int) -> Complex3:
    """Fourth powers keep the cell's own power, which favours QAM's corners without overflowing."""
    blocks = np.zeros((len(cells) // block_symbols, cells.shape[1], cells.shape[2]), np.complex64)
    for symbol in range(len(blocks) * block_symbols):
        block = np.uint64(symbol // block_symbols)
        for antenna in range(cells.shape[1]):
            for k in range(cells.shape[2]):
                value = cells[symbol, antenna, k]
                if order == 4:
                    value = scaled(stripped(value, 4), np.sqrt(power_of(value)))
                blocks[block, antenna, k] += value * weights[symbol, k]
    return blocks
