"""Gaussian noise by the ziggurat method of Marsaglia and Tsang.

For a seed it gives the values of numpy's float32 `standard_normal` on SFC64, and sooner, since it does not branch on
the sign. Every value is drawn afresh.
"""

import math
from typing import Any

import numpy as np

from ofdm_phy.arrays import Complex1, Float1, Unsigned1, Word1
from ofdm_phy.jit.kernels import inlined, kernel

_LAYERS = 256
_TAIL_START = 3.6541528853610088
_STEPS = 2**23
_U = np.uint64


def _layers() -> tuple[Float1, Unsigned1, Float1]:
    """Return each layer's step, first up and then down; the steps that lie wholly under the curve; and its height."""
    area = _TAIL_START * math.exp(-(_TAIL_START**2) / 2) + math.sqrt(math.pi / 2) * math.erfc(_TAIL_START / 2**0.5)
    edges = [_TAIL_START]
    while len(edges) < _LAYERS - 1:
        edges.insert(0, math.sqrt(-2 * math.log(area / edges[0] + math.exp(-(edges[0] ** 2) / 2))))
    widths = np.array([area / math.exp(-(_TAIL_START**2) / 2), *edges])
    inside = np.rint(_STEPS * np.array([_TAIL_START, 0, *edges[:-1]]) / widths).astype(np.uint32)
    steps = np.concatenate([widths, -widths]) / _STEPS
    heights = np.exp(-(np.array([0, *edges]) ** 2) / 2)
    return steps.astype(np.float32), inside, heights.astype(np.float32)


_STEP, _INSIDE, _HEIGHT = _layers()


class Noise:
    def __init__(self, seed: list[int]) -> None:
        # SFC64's four words; then whether half of a draw is still unused, and that half.
        self._state = np.append(np.random.SFC64(seed).state["state"]["state"], np.zeros(2, np.uint64))

    def draw(self, count: int) -> Complex1:
        """I and Q each have unit variance."""
        return _draw(2 * count, self._state).view(np.complex64)


@inlined
def _next_word(state: Any) -> Any:
    """Return 32 random bits, and the new state."""
    a, b, c, counter, has_half, half = state
    if has_half:
        return half, (a, b, c, counter, _U(0), half)
    drawn = a + b + counter
    turned = (c << _U(24) | c >> _U(40)) + drawn
    return drawn & _U(0xFFFFFFFF), (b ^ b >> _U(11), c + (c << _U(3)), turned, counter + _U(1), _U(1), drawn >> _U(32))


@inlined
def _next_uniform(state: Any) -> Any:
    word, state = _next_word(state)
    return np.float32(np.int32(word >> _U(8))) * np.float32(2.0**-24), state


@inlined
def _value_of(word: Any) -> Any:
    return np.float32(np.int32(word >> _U(9))) * _STEP[word & _U(2 * _LAYERS - 1)]


@inlined
def _is_inside(word: Any) -> Any:
    return word >> _U(9) < _U(_INSIDE[word & _U(_LAYERS - 1)])


@kernel(writes=("kept",))
def _draw(count: int, kept: Word1) -> Float1:
    values = np.empty(count, np.float32)
    made = _U(0)
    state = (kept[0], kept[1], kept[2], kept[3], kept[4], kept[5])
    while made < _U(count):
        while not state[4] and made + _U(1) < _U(count):  # both halves of a draw at once, while both need no more
            low, later = _next_word(state)
            high, later = _next_word(later)
            if not (_is_inside(low) & _is_inside(high)):
                break
            values[made] = _value_of(low)
            values[made + _U(1)] = _value_of(high)
            made += _U(2)
            state = later
        if made == _U(count):
            break
        word, state = _next_word(state)
        layer = word & _U(_LAYERS - 1)
        steps = np.int32(word >> _U(9))
        value = values[made] = _value_of(word)
        if _is_inside(word):
            made += _U(1)
        elif layer:
            share, state = _next_uniform(state)
            height = (_HEIGHT[layer - _U(1)] - _HEIGHT[layer]) * share + _HEIGHT[layer]
            made += _U(height < math.exp(-0.5 * value * value))
        else:
            beyond: Any = np.float32(0)
            depth = beyond
            while not depth + depth > beyond * beyond:
                first, state = _next_uniform(state)
                second, state = _next_uniform(state)
                beyond = np.float32(-1 / _TAIL_START) * math.log1p(-first)
                depth = -math.log1p(-second)
            values[made] = (np.float32(_TAIL_START) + beyond) * np.float32(1 - (steps >> 7 & 2))
            made += _U(1)
    for n in range(len(kept)):
        kept[n] = state[n]
    return values
