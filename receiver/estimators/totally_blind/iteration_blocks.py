"""The iteration blocks of `totally-blind`, each for one symbol. Its arrays are [1, antenna, carrier or dimension]."""

import math
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Bits, Byte2, Complex2, Complex3, Float1, Short2, WideComplex1, WideFloat1
from ofdm_phy.codes.convolutional import TAIL_BITS
from ofdm_phy.codes.decoders import cheapest_labels, max_log_map, viterbi
from ofdm_phy.codes.tables import CodeTables, decode_word, encode_word, map_labels, mixed_costs
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of
from ofdm_phy.jit.trellis import MAX_COST
from ofdm_phy.jit.vectors import flat
from ofdm_phy.modulation.constellations import nearest_points
from ofdm_phy.modulation.layout import Grid
from receiver.detection.equaliser import equalise
from receiver.estimators.totally_blind.block_search import Blocks, eightfold_phase_slope, search_blocks
from receiver.filters.least_squares import divide_by_cells
from receiver.filters.projection import Basis, analyse, synthesise
from receiver.filters.time_filters import apply_filter
from receiver.filters.wiener import wiener_shrink
from receiver.filters.windows import copy_into

MEMORY = 0.8  # of the noise and the mean delay, for each symbol; more steadies them, and follows a change later
_QUIET_NOISE_RATIO = 0.05  # in more noise a word seldom stands, and the try would be wasted
_FEW_CORRECTIONS = 0.03  # of a word's cells; more skip more blocks, and at last one that would have mended a word
ALONE = np.ones(1, np.float32)
"""The weights that take one symbol's estimate as it is."""


class Tables(NamedTuple):
    """The filter across frequency, and what one symbol carries."""

    strengths: WideFloat1
    basis: Basis
    grid: Grid
    code: CodeTables


class FirstBlock(NamedTuple):
    blocks: Blocks
    adds_soft_outputs: bool
    wants_bits: bool


@kernel()
def filtered(series: Complex3, weights: Float1, strengths: WideFloat1, basis: Basis, noise_ratio: float) -> Complex3:
    """Sum a series of coefficients along time, and filter across frequency for the noise that is left in the sum."""
    noise = 0.0
    for weight in weights:
        noise += noise_ratio * weight * weight
    along_time = apply_filter(series, np.zeros(1, np.int64), weights.reshape(1, len(weights)))
    return synthesise(wiener_shrink(along_time, strengths, noise), basis)


@kernel()
def _energy(values: Complex3) -> float:
    total = np.float32(0)
    cells = flat(values)
    for n in range(len(cells)):
        total += power_of(cells[n])
    return float(total)


@kernel()
def _labelled(costs: Short2, code: CodeTables) -> Complex2:
    return map_labels(cheapest_labels(costs).reshape(1, len(costs)), code)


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


@kernel()
def _corrected_share(equalised: Complex2, points: Complex2, alphabet: Byte2) -> float:
    nearest = flat(nearest_points(equalised, alphabet))
    decoded = flat(points)
    count = np.int32(0)
    for cell in range(len(nearest)):
        count += np.int32(power_of(nearest[cell] - decoded[cell]) > np.float32(0.1))
    return float(count) / len(nearest)


@kernel(writes=("slope",))
def first_block(
    received: Complex3,
    series: Complex3,
    weights: Float1,
    tables: Tables,
    rules: FirstBlock,
    noise_ratio: float,
    slope: WideComplex1,
) -> tuple[Complex3, Bits, float, float, bool]:
    """The predictive block, and iteration block 1. `slope` carries `eightfold_phase_slope` on from symbol to symbol.

    Return the coefficients; the bits, if they are wanted; the energy of the cells, and of what the basis holds; and
    whether the word stands, so that no other block need decode it.
    """
    strengths, basis, grid, code = tables
    cells = divide_by_cells(received, grid.gain)
    power = _energy(received) / received.shape[2]
    bits = np.empty(0, np.uint8)
    equalised, reliability = equalise(received, filtered(series, weights, strengths, basis, noise_ratio), grid)
    soft = mixed_costs(equalised, reliability, code, power)
    slope[0] = MEMORY * slope[0] + eightfold_phase_slope(cells[0], grid.alphabet[0], power)
    if noise_ratio < _QUIET_NOISE_RATIO:
        predicted_bits = viterbi(soft)[:-TAIL_BITS]
        points = encode_word(predicted_bits, code)
        if _corrected_share(equalised, points, code.alphabet) < _FEW_CORRECTIONS:
            coefficients = analyse(divide_by_cells(cells, points), basis)
            return coefficients, predicted_bits, _energy(cells), _energy(coefficients), True
    if rules.adds_soft_outputs:
        soft = max_log_map(soft)
        prior = _labelled(soft, code)
    else:
        bits = viterbi(soft)[:-TAIL_BITS]
        prior = encode_word(bits, code)
    cycles_per_carrier = math.atan2(slope[0].imag, slope[0].real) / (8 * 2 * np.pi)
    found = search_blocks(cells[0], grid.alphabet[0], prior[0], rules.blocks, cycles_per_carrier)
    channel = filtered(analyse(divide_by_cells(cells, found), basis), ALONE, strengths, basis, noise_ratio)
    equalised, reliability = equalise(received, channel, grid)
    blind = mixed_costs(equalised, reliability, code, power)
    if rules.adds_soft_outputs:
        added = flat(soft)
        more = flat(max_log_map(blind))
        for n in range(len(added)):
            added[n] = (added[n] >> 1) + (more[n] >> 1)
        coefficients = analyse(divide_by_cells(cells, _labelled(soft, code)), basis)
        bits = _path_through(soft) if rules.wants_bits else bits
    else:
        other_bits = viterbi(blind)[:-TAIL_BITS]
        coefficients = analyse(divide_by_cells(cells, prior), basis)
        other = analyse(divide_by_cells(cells, encode_word(other_bits, code)), basis)
        if _energy(other) > _energy(coefficients):
            coefficients = other
            bits = other_bits
    return coefficients, bits, _energy(cells), _energy(coefficients), False


@kernel(writes=("updated",))
def later_block(
    received: Complex3,
    earlier_bits: Bits,
    series: Complex3,
    weights: Float1,
    tables: Tables,
    noise_ratio: float,
    updated: Complex2,
) -> tuple[Complex3, Bits]:
    """Decode with the filtered `series`, and if the bits have changed, put their least squares in `updated`."""
    strengths, basis, grid, code = tables
    channel = filtered(series, weights, strengths, basis, noise_ratio)
    equalised, reliability = equalise(received, channel, grid)
    bits = decode_word(equalised, reliability, code)
    changed = np.uint8(not len(earlier_bits))
    for n in range(len(earlier_bits)):
        changed |= bits[n] ^ earlier_bits[n]
    if changed:
        copy_into(
            analyse(divide_by_cells(divide_by_cells(received, grid.gain), encode_word(bits, code)), basis), updated
        )
    return channel, bits
