"""The (204, 188) Reed-Solomon code, shortened from (255, 239), over the field of x^8 + x^4 + x^3 + x^2 + 1."""

import numpy as np

from ofdm_phy.arrays import Array, Byte1, Byte2
from ofdm_phy.jit.kernels import inlined, kernel

DATA_BYTES = 188
PARITY_BYTES = 16
WORD_BYTES = 204


def _field_tables() -> tuple[Byte1, Byte2]:
    powers = np.ones(255, np.int64)
    for n in range(1, 255):
        powers[n] = powers[n - 1] << 1 ^ (0x11D if powers[n - 1] & 128 else 0)
    logs = np.zeros(256, np.int64)
    logs[powers] = np.arange(255)
    products = powers[(logs[:, None] + logs) % 255]
    products[0] = products[:, 0] = 0
    return powers.astype(np.uint8), products.astype(np.uint8)


_POWERS, _TIMES = _field_tables()
_INVERSES = (_TIMES == 1).argmax(axis=1).astype(np.uint8)


def _feedback_table() -> Array:
    """For each byte, its product with the generator's 16 lower coefficients, as two 64-bit halves."""
    generator = np.ones(1, np.uint8)
    for root in _POWERS[:PARITY_BYTES]:
        generator = np.append(generator, 0) ^ np.append(0, _TIMES[root, generator])
    return np.ascontiguousarray(_TIMES[:, generator[1:]]).view(">u8").astype(np.uint64)


_FEEDBACK = _feedback_table()


@kernel()
def parity(data: Byte2) -> Byte2:
    """Return [packet, 16] for [packet, 188]."""
    result = np.empty((len(data), PARITY_BYTES), np.uint8)
    eight = np.uint64(8)
    top = np.uint64(56)
    for packet in range(len(data)):
        high = low = np.uint64(0)
        for value in data[packet]:
            row = _FEEDBACK[(high >> top) ^ np.uint64(value)]
            high, low = (high << eight | low >> top) ^ row[0], (low << eight) ^ row[1]
        for n in range(8):
            result[packet, n] = high >> np.uint64(56 - 8 * n)
            result[packet, 8 + n] = low >> np.uint64(56 - 8 * n)
    return result


def decode(words: Byte2) -> tuple[Byte2, Array]:
    """Correct up to eight bytes in each of [packet, 204]. Return the data, and which packets are now right."""
    words = words.copy()
    is_right = np.ones(len(words), bool)
    remainders = parity(words[:, :DATA_BYTES]) ^ words[:, DATA_BYTES:]
    for packet in np.flatnonzero(remainders.any(axis=1)):
        is_right[packet] = _correct(remainders[packet], words[packet])
    return words[:, :DATA_BYTES], is_right


@inlined
def _evaluate(rising: Byte1, x: int) -> int:
    total = 0
    for n in range(len(rising) - 1, -1, -1):
        total = np.int32(_TIMES[total, x] ^ rising[n])  # type: ignore[assignment]
    return total


@kernel(writes=("word",))
def _correct(remainder: Byte1, word: Byte1) -> bool:
    """Berlekamp-Massey, Chien and Forney. A word that cannot be corrected is left as it was."""
    syndromes = np.empty(PARITY_BYTES, np.uint8)
    rising = remainder[::-1].copy()
    for n in range(PARITY_BYTES):
        syndromes[n] = _evaluate(rising, _POWERS[n])
    locator = np.zeros(PARITY_BYTES + 1, np.uint8)
    earlier = np.zeros(PARITY_BYTES + 1, np.uint8)
    locator[0] = earlier[0] = 1
    errors = 0
    gap = 1
    earlier_miss = 1
    for n in range(PARITY_BYTES):
        miss = 0
        for k in range(errors + 1):
            miss ^= np.int32(_TIMES[locator[k], syndromes[n - k]])  # type: ignore[assignment]
        before = locator.copy()
        factor = _TIMES[miss, _INVERSES[earlier_miss]]
        for k in range(gap, PARITY_BYTES + 1):
            locator[k] ^= _TIMES[factor, earlier[k - gap]]
        gap += 1
        if miss and 2 * errors <= n:
            errors = n + 1 - errors
            earlier = before
            earlier_miss = miss
            gap = 1
    if errors > PARITY_BYTES // 2:
        return False
    evaluator = np.zeros(errors, np.uint8)
    slope = np.zeros(errors, np.uint8)
    for n in range(errors):
        slope[n] = locator[n + 1] if n % 2 == 0 else 0
        for k in range(n + 1):
            evaluator[n] ^= _TIMES[locator[k], syndromes[n - k]]
    fixes = np.zeros(WORD_BYTES, np.uint8)
    found = 0
    for degree in range(WORD_BYTES):
        inverse = _INVERSES[_POWERS[degree]]
        if _evaluate(locator[: errors + 1], inverse) == 0:
            size = _TIMES[_evaluate(evaluator, inverse), _INVERSES[_evaluate(slope, inverse)]]
            fixes[WORD_BYTES - 1 - degree] = _TIMES[size, _POWERS[degree]]
            found = found + 1
    if found == errors:
        for n in range(WORD_BYTES):
            word[n] ^= fixes[n]
    return found == errors
