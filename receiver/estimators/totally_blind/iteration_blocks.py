"""The iteration blocks of `totally-blind`, each for one symbol. Its arrays are [1, antenna, carrier or dimension]."""

import math

import numpy as np

from ofdm_phy.arrays import Bits, Complex2, Complex3, Float1, Short2, WideComplex1, WideFloat1
from ofdm_phy.codes.convolutional import TAIL_BITS
from ofdm_phy.codes.decoders import cheapest_labels, max_log_map, viterbi
from ofdm_phy.codes.word_code import WordCode, decode_word, encode_word, mixed_costs, place_labels
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.jit.trellis import MAX_COST
from ofdm_phy.jit.vectors import flat
from ofdm_phy.modulation.layout import Grid
from receiver.detection.equaliser import equalise
from receiver.estimators.totally_blind.block_search import Blocks, eightfold_turn, search_blocks
from receiver.filters.projection import Basis, analyse, synthesise

MEMORY = 0.8
ALONE = np.ones(1, np.float32)


@kernel()
def wiener(series: Complex3, weights: Float1, strengths: WideFloat1, basis: Basis, noise_ratio: float) -> Complex3:
    """Sum a series of coefficients along time, and shrink each by the share of noise that is left in it."""
    filtered = np.zeros((1, series.shape[1], series.shape[2]), np.complex64)
    noise = 0.0
    for time in range(len(weights)):
        noise += noise_ratio * weights[time] * weights[time]
        for antenna in range(series.shape[1]):
            for n in range(len(strengths)):
                filtered[0, antenna, n] += scaled(series[time, antenna, n], weights[time])
    for antenna in range(series.shape[1]):
        for n in range(len(strengths)):
            filtered[0, antenna, n] = scaled(filtered[0, antenna, n], strengths[n] / (strengths[n] + noise))
    return synthesise(filtered, basis)


@kernel()
def divided(received: Complex3, cells: Complex2) -> Complex3:
    quotients = np.empty(received.shape, np.complex64)
    for antenna in range(received.shape[1]):
        for k in range(received.shape[2]):
            inverse = scaled(cells[0, k].conjugate(), np.float32(1) / power_of(cells[0, k]))
            quotients[0, antenna, k] = received[0, antenna, k] * inverse
    return quotients


@kernel()
def _energy(values: Complex3) -> float:
    total = np.float32(0)
    cells = flat(values)
    for n in range(len(cells)):
        total += power_of(cells[n])
    return float(total)


@kernel()
def _labelled(costs: Short2, code: WordCode) -> Complex2:
    return place_labels(cheapest_labels(costs).reshape(1, len(costs)), code)


@kernel()
def _path_through(soft: Short2) -> Bits:
    costs = np.empty(soft.shape, np.int16)
    for step in range(len(soft)):
        least = soft[step, 0]
        for label in range(soft.shape[1]):
            least = min(least, soft[step, label])
        for label in range(soft.shape[1]):
            costs[step, label] = min(soft[step, label] - least, MAX_COST)
    return viterbi(costs)[:-TAIL_BITS]


@kernel(writes=("turn",))
def first_block(
    received: Complex3,
    series: Complex3,
    weights: Float1,
    strengths: WideFloat1,
    basis: Basis,
    grid: Grid,
    code: WordCode,
    blocks: Blocks,
    noise_ratio: float,
    adds_soft_outputs: bool,
    wants_bits: bool,
    turn: WideComplex1,
) -> tuple[Complex3, Bits, float, float]:
    """The predictive block, and iteration block 1. `turn` carries `eightfold_turn` on from symbol to symbol.

    Return the coefficients; the bits, if they are wanted; and the energy of the cells, and of what the basis holds.
    """
    cells = divided(received, grid.gain)
    power = _energy(received) / received.shape[2]
    bits = np.empty(0, np.uint8)
    equalised, reliability = equalise(received, wiener(series, weights, strengths, basis, noise_ratio), grid)
    soft = mixed_costs(equalised, reliability, code, power)
    if adds_soft_outputs:
        soft = max_log_map(soft)
        prior = _labelled(soft, code)
    else:
        bits = viterbi(soft)[:-TAIL_BITS]
        prior = encode_word(bits, code)
    turn[0] = MEMORY * turn[0] + eightfold_turn(cells[0], grid.alphabet[0], power)
    found = search_blocks(
        cells[0], grid.alphabet[0], prior[0], blocks, math.atan2(turn[0].imag, turn[0].real) / (16 * np.pi)
    )
    channel = wiener(analyse(divided(cells, found), basis), ALONE, strengths, basis, noise_ratio)
    equalised, reliability = equalise(received, channel, grid)
    blind = mixed_costs(equalised, reliability, code, power)
    if adds_soft_outputs:
        added = flat(soft)
        more = flat(max_log_map(blind))
        for n in range(len(added)):
            added[n] = (added[n] >> 1) + (more[n] >> 1)
        coefficients = analyse(divided(cells, _labelled(soft, code)), basis)
        bits = _path_through(soft) if wants_bits else bits
    else:
        other_bits = viterbi(blind)[:-TAIL_BITS]
        coefficients = analyse(divided(cells, prior), basis)
        other = analyse(divided(cells, encode_word(other_bits, code)), basis)
        if _energy(other) > _energy(coefficients):
            coefficients = other
            bits = other_bits
    return coefficients, bits, _energy(cells), _energy(coefficients)


@kernel(writes=("updated",))
def later_block(
    received: Complex3,
    earlier_bits: Bits,
    series: Complex3,
    weights: Float1,
    strengths: WideFloat1,
    basis: Basis,
    grid: Grid,
    code: WordCode,
    noise_ratio: float,
    updated: Complex2,
) -> tuple[Complex3, Bits]:
    """Decode with the filtered `series`, and if the bits have changed, put their least squares in `updated`."""
    channel = wiener(series, weights, strengths, basis, noise_ratio)
    equalised, reliability = equalise(received, channel, grid)
    bits = decode_word(equalised, reliability, code)
    changed = np.uint8(not len(earlier_bits))
    for n in range(len(earlier_bits)):
        changed |= bits[n] ^ earlier_bits[n]
    if changed:
        fresh = flat(analyse(divided(divided(received, grid.gain), encode_word(bits, code)), basis))
        own = flat(updated)
        for n in range(len(own)):
            own[n] = fresh[n]
    return channel, bits
