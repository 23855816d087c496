"""The inner code of one frame, with the bit and symbol interleavers."""

import functools

import numpy as np

from ofdm_phy.arrays import Bits, Byte2, Complex2, Float2, Index1
from ofdm_phy.codes.convolutional import TAIL_BITS
from ofdm_phy.codes.trellis_codes import PuncturedCode, punctured_positions
from ofdm_phy.modulation.constellations import BITS, KNOWN
from ofdm_phy.standards.dvbt.presets import signalling_columns

_BLOCK_CELLS = 126
_BLOCK_SHIFTS = np.array([0, 63, 105, 42, 21, 84])
# By the size of the FFT: the bits of the address register that feed back, and where each of its bits goes.
_FEEDBACK = {2048: (0, 3), 8192: (0, 1, 4, 6)}
_WIRING = {2048: (4, 3, 9, 6, 2, 8, 1, 5, 7, 0), 8192: (7, 1, 4, 2, 9, 6, 8, 10, 0, 3, 11, 5)}


@functools.cache
def _symbol_permutation(fft_size: int) -> Index1:
    wiring = _WIRING[fft_size]
    data_cells = 1512 * fft_size // 2048
    addresses = []
    register = 0
    for step in range(fft_size):
        feedback = sum(register >> bit for bit in _FEEDBACK[fft_size]) & 1
        register = int(step == 2) if step <= 2 else register >> 1 | feedback << len(wiring) - 1
        wired = sum((register >> bit & 1) << shift for bit, shift in enumerate(wiring))
        addresses.append(step % 2 << len(wiring) | wired)
    return np.array([address for address in addresses if address < data_cells])


def _interleaver(bits_per_cell: int, symbol_count: int, fft_size: int) -> Index1:
    """Return where each sent bit goes among a frame's cell bits."""
    permutation = _symbol_permutation(fft_size)
    cell, bit = np.divmod(np.arange(len(permutation) * bits_per_cell), bits_per_cell)
    # The standard's streams alternate between I and Q, and our labels have I's bits first: the two orders cancel.
    stream = 2 * (bit % (bits_per_cell // 2)) + bit // (bits_per_cell // 2)
    cell = cell - cell % _BLOCK_CELLS + (cell - _BLOCK_SHIFTS[stream]) % _BLOCK_CELLS
    even = permutation[cell]
    odd = np.argsort(permutation)[cell]
    cells = np.tile([even, odd], (symbol_count // 2, 1)) + len(permutation) * np.arange(symbol_count)[:, None]
    return np.ravel(cells * bits_per_cell + bit)


class FrameCode(PuncturedCode):
    """The code runs on from frame to frame, so a frame's word is open at both ends.

    Its bits are the signalling's signs, the six bits before the frame, and the frame's own. Six unsent steps at each
    end let the terminated decoder start and stop in any state.
    """

    def __init__(self, layout_alphabet: Byte2, rate: str, fft_size: int) -> None:
        self._signalling = np.array(signalling_columns(fft_size))
        alphabet = layout_alphabet.copy()
        alphabet[:, self._signalling] = KNOWN
        interleaver = _interleaver(int(BITS[alphabet.max()]), len(alphabet), fft_size)
        # Where both outputs of a step are sent, 171's goes first.
        order = punctured_positions(rate, np.arange(len(interleaver))).reshape(-1, 2)
        both = (order >= 0).all(axis=1)
        order[both] = order[both, ::-1]
        positions = np.where(order >= 0, interleaver[order], -1).ravel()
        super().__init__(slice(0, None), alphabet, np.pad(positions, 2 * TAIL_BITS, constant_values=-1))
        self.frame_bits = len(order)
        self.info_bits += len(alphabet)

    def encode(self, bits: Bits) -> Complex2:
        signs, coded = np.split(bits, [len(self.alphabet)])
        points = super().encode(coded)
        points[:, self._signalling] = 1 - 2.0 * signs[:, None]
        return points

    def decode(self, equalised: Complex2, reliability: Float2) -> Bits:
        signs = (equalised[:, self._signalling].real * reliability[:, self._signalling]).sum(axis=1) < 0
        return np.concatenate([signs.astype(np.uint8), super().decode(equalised, reliability)])
