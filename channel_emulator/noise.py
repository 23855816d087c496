"""Gaussian noise by the ziggurat method of Marsaglia and Tsang.

For a seed it gives the values of numpy's float32 `standard_normal` on SFC64, and sooner, since it does not branch on
the sign. Every value is drawn afresh.
"""

import math
from typing import Any

import numpy as np

from ofdm_phy.arrays import Complex1, Float1, Place1
from ofdm_phy.kernels import inlined, kernel

_LAYERS, _TAIL_START, _STEPS = 256, 3.6541528853610088, 2**23
_WORDS_A_VALUE = 1.025
_SPARE_WORDS = 64  # more than one value will ever use


def _layers() -> tuple[Float1, Place1, Float1]:
    """Return each layer's step, first up and then down; the steps that lie wholly under the curve; and its height."""
    area = _TAIL_START * math.exp(-(_TAIL_START**2) / 2) + math.sqrt(math.pi / 2) * math.erfc(_TAIL_START / 2**0.5)
    edges = [_TAIL_START]
    while len(edges) < _LAYERS - 1:
        edges.insert(0, math.sqrt(-2 * math.log(area / edges[0] + math.exp(-(edges[0] ** 2) / 2))))
    widths = np.array([area / math.exp(-(_TAIL_START**2) / 2), *edges])
    inside = np.rint(_STEPS * np.array([_TAIL_START, 0, *edges[:-1]]) / widths).astype(np.uint32)
    steps, heights = np.concatenate([widths, -widths]) / _STEPS, np.exp(-(np.array([0, *edges]) ** 2) / 2)
    return steps.astype(np.float32), inside, heights.astype(np.float32)


_STEP, _INSIDE, _HEIGHT = _layers()


class Noise:
    def __init__(self, seed: list[int]) -> None:
        self._source, self._words = np.random.SFC64(seed), np.empty(0, np.uint32)

    def draw(self, count: int) -> Complex1:
        """I and Q each have unit variance."""
        values, done = np.empty(2 * count, np.float32), 0
        while done < len(values):
            wanted_words = int(_WORDS_A_VALUE * (len(values) - done)) + 2 * _SPARE_WORDS
            fresh = np.asarray(self._source.random_raw(max(wanted_words - len(self._words), 0) // 2))
            words = np.concatenate([self._words, fresh.view(np.uint32)])
            made, used = _fill(words, values[done:])
            done, self._words = done + made, words[used:].copy()
        return values.view(np.complex64)


@inlined
def _uniform(word: Any) -> Any:
    return np.float32(word >> 8) * np.float32(2.0**-24)


@kernel(writes=("values",))
def _fill(words: Place1, values: Float1) -> tuple[int, int]:
    """Return how many values were made, and how many words that used."""
    made, used, one = np.uint64(0), np.uint64(0), np.uint64(1)
    wanted, last = np.uint64(len(values)), np.uint64(max(len(words) - _SPARE_WORDS, 0))
    while made < wanted and used < last:
        word, used = words[used], used + one
        layer, steps = word & (_LAYERS - 1), word >> 9
        value = values[made] = np.float32(steps) * _STEP[word & (2 * _LAYERS - 1)]
        if steps < _INSIDE[layer]:
            made += one
        elif layer:
            height = (_HEIGHT[layer - 1] - _HEIGHT[layer]) * _uniform(words[used]) + _HEIGHT[layer]
            made, used = made + np.uint64(height < math.exp(-0.5 * value * value)), used + one
        else:
            while used + one < np.uint64(len(words)):
                beyond = np.float32(-1 / _TAIL_START) * math.log1p(-_uniform(words[used]))
                depth, used = -math.log1p(-_uniform(words[used + one])), used + one + one
                if depth + depth > beyond * beyond:
                    values[made] = (np.float32(_TAIL_START) + beyond) * np.float32(1 - (steps >> 7 & 2))
                    made += one
                    break
    return int(made), int(used)
