"""The K=7 convolutional codes and their puncturing.

The encoder's register holds the last seven bits, newest in bit 0, and the state is its low six bits. A branch's label
is its output bits, the first generator's highest.
"""

import functools

import numpy as np

from ofdm_phy.arrays import Array, Bits, Byte1, Byte2, frozen
from ofdm_phy.jit.kernels import kernel

TAIL_BITS = 6
RATE_HALF = (0o133, 0o171)
RATE_THIRD = (0o133, 0o145, 0o175)


# Which outputs are sent, as [133, 171] for each step: 802.11a's patterns, 802.11n's for 5/6, and DVB-T's for 7/8.
_PUNCTURING = {
    "1/2": [1, 1],
    "2/3": [1, 1, 1, 0],
    "3/4": [1, 1, 1, 0, 0, 1],
    "5/6": [1, 1, 1, 0, 0, 1, 1, 0, 0, 1],
    "7/8": [1, 1, 1, 0, 1, 0, 1, 0, 0, 1, 1, 0, 0, 1],
}
RATES = tuple(_PUNCTURING)


@functools.cache
def branch_labels(generators: tuple[int, ...]) -> Byte1:
    """Return the label for each of the 128 values of the register."""
    labels = np.zeros(128, np.uint8)
    for generator in generators:
        taps = int(f"{generator:07b}"[::-1], 2)
        labels = 2 * labels + (np.bitwise_count(np.arange(128) & taps) & 1)
    return frozen(labels)


@kernel()
def encode(bits: Bits, generators: Byte1, steps: int) -> Byte2:
    """Return [generator, step], from state zero. Zeros follow `bits`, for as many steps as are left."""
    outputs = np.zeros((len(generators), steps), np.uint8)
    for row in range(len(generators)):
        for delay in range(min(TAIL_BITS + 1, steps)):
            if generators[row] >> TAIL_BITS - delay & 1:
                delayed = outputs[row, delay:]
                for step in range(min(len(bits), len(delayed))):
                    delayed[step] ^= bits[step]
    return outputs


def sent_outputs(rate: str, room_bits: int) -> Array:
    """Return a mask over the rate-1/2 outputs of as many whole steps as fit in `room_bits` after puncturing."""
    pattern = np.array(_PUNCTURING[rate], bool)
    mask = np.tile(pattern, room_bits // pattern.sum() + 1)
    steps = np.searchsorted(np.cumsum(mask)[1::2], room_bits, side="right")
    return mask[: 2 * steps]
