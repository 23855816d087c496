"""The sample clock's error over an 802.11a packet, from its four pilots."""

import itertools

import numpy as np

from ofdm_phy.arrays import Complex2, Index1, WideFloat1
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import peak_shift, power_of, turn
from ofdm_phy.jit.vectors import LANES, load, splat, store
from ofdm_phy.standards.wifi import format as wifi

_MAX_CLOCK_ERROR = 150e-6  # a wider search takes longer
_TYPICAL_CLOCK_ERROR = 30e-6  # the prior: smaller steadies short packets, and under-reads bad clocks
_CLOCK_BLOCKS = 48  # fewer are quicker, and smear the drift within each
_PILOT_CARRIERS = wifi.CARRIERS[wifi.PILOT_COLUMNS]
_PAIRS = np.array(list(itertools.combinations(range(4), 2)))
_PAIR_SPACINGS = _PILOT_CARRIERS[_PAIRS[:, 0]] - _PILOT_CARRIERS[_PAIRS[:, 1]]
_WIDEST_SPACING = int(np.ptp(_PILOT_CARRIERS))


@kernel()
def follow_clock(pilots: Complex2, body_starts: Index1) -> tuple[float, Index1, WideFloat1]:
    """Return the likeliest lateness per sample, the starts that follow it, and the cycles per carrier that they leave.

    A product of two pilots turns with the drift alone. Blocks of products are tried against a grid of clock errors.
    """
    count = len(pilots)
    blocks = min(len(pilots), _CLOCK_BLOCKS)
    products = np.zeros((blocks, len(_PAIRS)), np.complex64)
    times = np.zeros(blocks)
    noise_power = 1e-6
    for block in range(blocks):
        first, end = block * count // blocks, (block + 1) * count // blocks
        for symbol in range(first, end):
            times[block] += (body_starts[symbol] - body_starts[1]) / (end - first)
            for pair in range(len(_PAIRS)):
                one = _PAIRS[pair, 0]
                other = _PAIRS[pair, 1]
                earlier = max(symbol - 1, 0)
                product = pilots[symbol, one] * pilots[symbol, other].conjugate()
                products[block, pair] += product
                change = product - pilots[earlier, one] * pilots[earlier, other].conjugate()
                noise_power += power_of(change) / (2 * (count - 1) * len(_PAIRS))
    half = int(2 * np.pi / 64 * _WIDEST_SPACING * times[-1] * _MAX_CLOCK_ERROR / 0.1) + 3
    # For each block, with the pairs in the lanes: the turned product, and its turn from one error tried to the next.
    angles = np.zeros(2 * blocks * LANES, np.float32)
    sums = np.empty(LANES, np.float32)
    for block in range(blocks):
        for pair in range(len(_PAIRS)):
            cycles = _MAX_CLOCK_ERROR * times[block] * _PAIR_SPACINGS[pair] / 64
            angles[2 * LANES * block + pair] = -cycles
            angles[2 * LANES * block + LANES + pair] = cycles / half
    turns = np.empty(len(angles), np.complex64)
    lanes = np.zeros((blocks, 4, LANES), np.float32)
    for n in range(len(angles)):
        turns[n] = turn(angles[n])
    for block in range(blocks):
        for pair in range(len(_PAIRS)):
            start = products[block, pair] * turns[2 * LANES * block + pair]
            step = turns[2 * LANES * block + LANES + pair]
            lanes[block, 0, pair] = start.real
            lanes[block, 1, pair] = start.imag
            lanes[block, 2, pair] = step.real
            lanes[block, 3, pair] = step.imag
    scores = np.empty(2 * half + 1)
    peak = 0
    for tried in range(len(scores)):
        real = imag = splat(0)
        for at in range(0, lanes.size, 4 * LANES):
            x = load(lanes, at)
            y = load(lanes, at + LANES)
            c = load(lanes, at + 2 * LANES)
            s = load(lanes, at + 3 * LANES)
            real, imag = real + x, imag + y
            store(lanes, at, x * c - y * s)
            store(lanes, at + LANES, x * s + y * c)
        store(sums, 0, real * real + imag * imag)
        scores[tried] = -(((tried - half) / half * _MAX_CLOCK_ERROR / _TYPICAL_CLOCK_ERROR) ** 2) / 2
        for pair in range(len(_PAIRS)):  # six products count each pilot's noise three times, so half the usual factor
            scores[tried] += sums[pair] / (2 * count * noise_power)
        peak = tried if scores[tried] > scores[peak] else peak
    peak = min(max(peak, 1), len(scores) - 2)
    error = (peak + peak_shift(scores[peak - 1], scores[peak], scores[peak + 1]) - half) / half * _MAX_CLOCK_ERROR
    starts = np.empty(count, np.int64)
    slopes = np.empty(count)
    for symbol in range(count):
        lateness = error * (body_starts[symbol] - body_starts[1])
        starts[symbol] = body_starts[symbol] + int(np.rint(lateness))
        slopes[symbol] = (lateness - np.rint(lateness)) / 64
    return error, starts, slopes
