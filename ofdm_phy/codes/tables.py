"""Encode and decode one word of the convolutional code. Kernels can do so too, since tables describe it."""

from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Bits, Byte1, Byte2, Complex2, Float2, Short2, Unsigned1, Unsigned2, table
from ofdm_phy.codes.convolutional import TAIL_BITS, encode
from ofdm_phy.codes.decoders import decode_soft_bits, viterbi
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import scaled
from ofdm_phy.jit.trellis import MAX_COST
from ofdm_phy.jit.vectors import LANES, flat, load, splat, store_rounded
from ofdm_phy.modulation.mapping import demap, map_bits

_COST_PER_SIGNAL_POWER = 48.0  # higher resolves faded cells more finely, and clips strong ones sooner


class CodeTables(NamedTuple):
    """Either the code's outputs are the cells' bits; or, in a mixed word, each step of the trellis is one cell."""

    alphabet: Byte2
    generators: Byte1
    steps: int
    """To encode."""
    indices: Unsigned1
    """Of each step's two outputs among the demapper's ratios; or of each step's cell."""
    kinds: Byte1
    """The alphabets in use; or for each step, 1 if it has the odd one."""
    sources: Unsigned2 = table([[]], np.uint32)
    sent_bits: int = 0
    points: Complex2 = table([[]], np.complex64)
    """In a mixed word: [kind, label]."""
    components: Float2 = table([[]], np.float32)
    """Their real rows, and then their imaginary rows, each a whole vector."""


@kernel()
def map_labels(outputs: Byte2, code: CodeTables) -> Complex2:
    """Return a mixed word's points. A step's `outputs` are its label's bits, or just its label."""
    cells = code.indices
    kinds = code.kinds
    points = code.points
    mapped = np.empty(code.alphabet.shape, np.complex64)
    labels = np.zeros(len(cells), np.uint8)
    for output in range(len(outputs)):
        for step in range(len(cells)):
            labels[step] = 2 * labels[step] + outputs[output, step]
    targets = flat(mapped)
    for cell in range(len(targets) if len(targets) > len(cells) else 0):
        targets[cell] = 1
    for step in range(len(cells)):
        targets[cells[step]] = points[kinds[step], labels[step]]
    return mapped


@kernel()
def mixed_costs(equalised: Complex2, reliability: Float2, code: CodeTables, signal_power: float) -> Short2:
    """Return [step, label]. Costs of one `signal_power` can be added; zero stands for the mean reliability."""
    cells = code.indices
    kinds = code.kinds
    components = code.components
    labels = code.points.shape[1]
    values = flat(equalised)
    weights = flat(reliability)
    total = np.float32(0)
    for cell in range(len(weights)):
        total += weights[cell]
    scale = np.float32(-2 * _COST_PER_SIGNAL_POWER / ((signal_power or total / len(weights)) + 1e-35))
    matched = np.empty(len(values), np.complex64)
    costs = np.empty((len(cells) + 1, labels), np.int16)
    for cell in range(len(weights)):
        matched[cell] = scaled(values[cell], scale * weights[cell])
    for step in range(len(cells)):  # a vector overhangs a row of four, hence the spare row
        value = matched[cells[step]]
        row = LANES * kinds[step]
        match = splat(value.real) * load(components, row) + splat(value.imag) * load(components, row + 2 * LANES)
        store_rounded(costs, step * labels, match, MAX_COST // 2)
    return costs[:-1]


@kernel()
def encode_word(bits: Bits, code: CodeTables) -> Complex2:
    outputs = encode(bits, code.generators, code.steps)
    return map_labels(outputs, code) if code.points.size else map_bits(flat(outputs), code.sources, code.alphabet)


@kernel()
def decode_word(equalised: Complex2, reliability: Float2, code: CodeTables) -> Bits:
    if code.points.size:
        return viterbi(mixed_costs(equalised, reliability, code, 0.0))[:-TAIL_BITS]
    return decode_soft_bits(demap(equalised, reliability, code.alphabet, code.kinds), code.indices, code.sent_bits)
