"""The blind search of Necker and Stueber (sections III and IV) on blocks of adjacent carriers.

It finds the cells b that make z conj(b) look most like a channel: those x with the greatest x^H R x, where R is the
frequency correlation of a flat delay profile. That profile is centred on the measured mean delay: an error of half
the span would turn adjacent carriers by as much as the angle that tells alike-looking blocks of 5-PSK apart.
"""

from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Byte1, Complex1, Complex2, Complex3, Float1, Float2, Index2, table
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled, turn
from ofdm_phy.jit.vectors import LANES, load, splat, store
from ofdm_phy.modulation.constellations import KNOWN, QPSK, slice_into
from ofdm_phy.waveform import Waveform
from receiver.filters.alphabet import nearest_rotation, roots_of_unity, stripped

MAX_SWEEPS = 8  # the paper sweeps until nothing changes; this bounds the work on noise


class Blocks(NamedTuple):
    columns: Index2
    """[position in the block, block], or -1 past the end of a short block. Empty blocks fill the last vector."""
    correlation: Float2
    """Between the positions, and zero from each to itself."""
    rotations: Complex1
    """Those that make a block look alike."""


def blocks_of(waveform: Waveform, block_carriers: int, span_samples: float) -> Blocks:
    """Cut each run of adjacent carriers into blocks of about equal size, none above `block_carriers`."""
    carriers = waveform.active_carriers()
    steps = np.arange(block_carriers)
    runs = np.split(np.arange(len(carriers)), np.flatnonzero(np.diff(carriers) > 1) + 1)
    blocks = [block for run in runs for block in np.array_split(run, -(-len(run) // block_carriers))]
    blocks += [runs[0][:0]] * (-len(blocks) % LANES)
    columns = np.transpose([np.pad(block, (0, block_carriers - len(block)), constant_values=-1) for block in blocks])
    correlation = np.sinc(np.subtract.outer(steps, steps) * span_samples / waveform.fft_size) - np.eye(len(steps))
    rotations = roots_of_unity(4 * waveform.mixed_psk)
    return Blocks(table(columns, np.int64), table(correlation, np.float32), table(rotations, np.complex64))


@kernel()
def eightfold_phase_slope(received: Complex2, alphabet: Byte1, power: float) -> complex:
    """Return a sum whose angle is eight times the mean phase step per carrier: QPSK stripped, two carriers apart."""
    cells = np.empty(len(alphabet) + 1, np.complex64)
    products = np.zeros(len(alphabet), np.complex64)
    unit = np.float32(1 / (power + 1e-30))  # keeps the powers within single precision
    for antenna in range(len(received)):
        count = np.uint64(0)
        for column in range(len(alphabet)):
            cells[count] = received[antenna, column]
            count += np.uint64(alphabet[column] == QPSK)
        for n in range(int(count) - 1):
            products[n] += scaled(cells[n + 1] * cells[n].conjugate(), unit)
    total = np.complex64(0)
    for n in range(len(alphabet) // 2 + 1 if len(alphabet) > 1 else 0):
        total += stripped(products[n], 4)
    return complex(total * power)


@kernel(writes=("sums",))
def _gather(responses: Complex3, weights: Float1, antenna: int, sums: Complex1) -> None:
    """For every block at once, sum the cells that are stripped of their data."""
    first = antenna * responses.shape[1] * len(sums)
    blocks = len(sums)
    for block in range(0, blocks, LANES):
        early = late = splat(0)  # a vector holds four complex values
        for position in range(len(weights)):
            at = first + position * blocks + block
            weight = splat(weights[position])
            early = early + weight * load(responses, at)
            late = late + weight * load(responses, at + LANES // 2)
        store(sums, block, early)
        store(sums, block + LANES // 2, late)


@kernel()
def search_blocks(
    received: Complex2, alphabet: Byte1, prior: Complex1, search: Blocks, cycles_per_carrier: float
) -> Complex2:
    """Return one symbol's points, starting from `prior`. `received` is [antenna, carrier] over the cells' gains.

    Each sweep tries one cell at a time. The blocks go side by side, as the last axis, which is what vectorises.
    """
    columns = search.columns
    correlation = search.correlation
    rotations = search.rotations
    antennas = len(received)
    positions, blocks = columns.shape
    cells = np.zeros((antennas, positions, blocks), np.complex64)
    responses = np.zeros((antennas, positions, blocks), np.complex64)
    chosen = np.zeros(columns.shape, np.complex64)
    kinds = np.zeros(columns.shape, np.uint8)
    for position in range(positions):
        back = turn(-cycles_per_carrier * position)
        for block in range(blocks):
            if columns[position, block] >= 0:
                column = np.uint64(columns[position, block])
                chosen[position, block] = prior[column]
                kinds[position, block] = alphabet[column]
                for antenna in range(antennas):
                    cells[antenna, position, block] = received[antenna, column] * back
                    responses[antenna, position, block] = cells[antenna, position, block] * prior[column].conjugate()
    sums = np.empty(blocks, np.complex64)
    pulls = np.zeros(blocks, np.complex64)
    between = np.zeros(blocks, np.complex64)
    for _ in range(MAX_SWEEPS):
        change = np.float32(0)
        for position in range(positions):
            for antenna in range(antennas):
                _gather(responses, correlation[position], antenna, sums)
                for block in range(blocks):
                    pulls[block] += cells[antenna, position, block] * sums[block].conjugate()
            slice_into(pulls, kinds[position], sums)
            for block in range(blocks):
                change += power_of(sums[block] - chosen[position, block]) * np.float32(kinds[position, block] != KNOWN)
                chosen[position, block] = sums[block]
                pulls[block] = 0
            for antenna in range(antennas):
                for block in range(blocks):
                    responses[antenna, position, block] = (
                        cells[antenna, position, block] * chosen[position, block].conjugate()
                    )
        if change < 1e-3:
            break
    # Alike-looking blocks differ by a rotation of each alphabet, which changes only the terms between the two.
    for antenna in range(antennas):
        for position in range(positions):
            for block in range(blocks):
                value = responses[antenna, position, block]
                kind = kinds[position, block]
                cells[antenna, position, block] = scaled(value, np.float32(kind == QPSK))
                responses[antenna, position, block] = scaled(value, np.float32((kind != QPSK) & (kind != KNOWN)))
        for position in range(positions):
            _gather(responses, correlation[position], antenna, sums)
            for block in range(blocks):
                between[block] += cells[antenna, position, block] * sums[block].conjugate()
    points = np.empty((1, len(prior)), np.complex64)
    for block in range(blocks):
        # The orders 4 and 3 or 5 share no factor, so each of `rotations` is one of the QPSK's over one of the other's.
        both = nearest_rotation(between[block], rotations)
        square = both * both
        even = square * square * both if len(rotations) == 20 else (square * both).conjugate()
        odd = even * both.conjugate()
        for position in range(positions):
            if columns[position, block] >= 0:
                kind = kinds[position, block]
                point = chosen[position, block]
                points[0, np.uint64(columns[position, block])] = (
                    point if kind == KNOWN else point * (even if kind == QPSK else odd)
                )
    return points
