"""LLVM vector code for the K=7 trellis, with all 64 path metrics in one vector.

LLVM does not vectorise add-compare-select by itself, but it lowers explicit vectors to whatever the CPU has. State n
is entered from state n >> 1 (the lower branch) or from 32 + (n >> 1) (the upper one).
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ofdm_phy.convolutional import branch_labels
from ofdm_phy.vectors import pick

MAX_COST = 1000
"""Branch costs of one step may differ by this much, which keeps every sum and difference within 16 bits."""
_WRONG_END_COST = 7 * MAX_COST  # more than any path from state zero can gather before it reaches every state
_STATES = np.arange(64)
# The state in each lane. With bits 3 and 4 exchanged, the two 256-bit halves of a butterfly share their branch costs.
_HELD = _STATES & 0b100111 | (_STATES & 8) << 1 | (_STATES & 16) >> 1
_LOWER = _HELD[:32]
_SHORT = ir.IntType(16)
_METRICS = ir.VectorType(_SHORT, 64)
_STEPS_BETWEEN_NORMALISING = 16


class _Trellis:
    """A butterfly joins the states n and 32 + n to the even state 2 n and the odd one after it."""

    def __init__(self, builder: Any, generators: tuple[int, ...], costs: Any) -> None:
        self.builder, self.pick = builder, functools.partial(pick, builder)
        self.labels = [[branch_labels(generators)[64 * upper + 2 * _LOWER + odd] for upper in (0, 1)] for odd in (0, 1)]
        self.row_type = ir.VectorType(_SHORT, 1 << len(generators))
        self._costs, self.steps = costs, builder.extract_value(costs.shape, 0)

    def row_of(self, array: Any, vector_type: Any, step: Any) -> Any:
        return self.builder.gep(self.builder.bitcast(array.data, vector_type.as_pointer()), [step])

    def least(self, first: Any, second: Any) -> Any:
        return self.builder.select(self.builder.icmp_signed("<", second, first), second, first)

    def halves(self, vector: Any) -> list[Any]:
        return [self.pick(vector, half) for half in np.arange(vector.type.count).reshape(2, -1)]

    def at_state_zero(self) -> Any:
        return cgutils.alloca_once_value(self.builder, _METRICS([0] + [_WRONG_END_COST] * 63))

    @contextlib.contextmanager
    def each_step(self, metrics: Any) -> Iterator[Any]:
        builder, stride = self.builder, self.steps.type(_STEPS_BETWEEN_NORMALISING)
        with cgutils.for_range_slice(builder, self.steps.type(0), self.steps, stride) as (first, _):
            with cgutils.for_range(builder, self.least(builder.add(first, stride), self.steps), first) as loop:
                yield loop.index
            held = builder.load(metrics)
            builder.store(builder.sub(held, self.pick(held, 0 * _STATES)), metrics)

    def branch_costs(self, step: Any) -> list[list[Any]]:
        """Return [odd][upper]. The row is first repeated, since a shuffle within 128 bits is the cheap kind."""
        words = ir.VectorType(ir.IntType(64), self.row_type.count // 4)
        row = self.builder.load(self.row_of(self._costs, words, step), align=2)
        repeated = self.builder.bitcast(self.pick(row, np.arange(8) % words.count), ir.VectorType(_SHORT, 32))
        return [[self.pick(repeated, labels + _STATES[:32] // 8 * 8) for labels in pair] for pair in self.labels]

    def advance(self, metrics: Any, step: Any) -> list[Any]:
        """Move the metrics on by one step. Return, for the even states and the odd, where the upper branch won."""
        before = self.halves(self.builder.load(metrics))
        entering = [list(map(self.builder.add, before, pair)) for pair in self.branch_costs(step)]
        even, odd = (self.least(*pair) for pair in entering)
        self.builder.store(self.pick(even, _HELD[_HELD >> 1] + 32 * (_HELD & 1), odd), metrics)
        return [self.builder.icmp_signed("<", upper, lower) for lower, upper in entering]


def _on_arrays(emit: Callable[..., None], generators: tuple[int, ...]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(signature.args, arguments, strict=True)
        costs, *others = (context.make_array(kind)(context, builder, value) for kind, value in pairs)
        emit(_Trellis(builder, generators, costs), *others)
        return context.get_dummy_value()

    return generate


def viterbi_pass(generators: tuple[int, ...]) -> Any:
    """Build `forward(costs, choices)`: bit n of `choices[step]` says that state n was reached by its upper branch."""

    def emit(trellis: _Trellis, choices: Any) -> None:
        builder, metrics, as_bytes = trellis.builder, trellis.at_state_zero(), ir.VectorType(ir.IntType(8), 64)
        with trellis.each_step(metrics) as step:
            masks = (builder.sext(won, ir.VectorType(_SHORT, 32)) for won in trellis.advance(metrics, step))
            even, odd = (builder.bitcast(mask, as_bytes) for mask in masks)
            signs = builder.icmp_signed("<", trellis.pick(even, _STATES + 64 * (_STATES & 1), odd), as_bytes(None))
            quarters = builder.bitcast(builder.gep(choices.data, [step]), _SHORT.as_pointer())
            for half, bits in enumerate(builder.bitcast(each, ir.IntType(32)) for each in trellis.halves(signs)):
                for place, part in ((half, bits), (half + 2, builder.lshr(bits, bits.type(16)))):
                    builder.store(builder.trunc(part, _SHORT), builder.gep(quarters, [bits.type(place)]))

    return intrinsic(lambda _, costs, choices: (types.void(costs, choices), _on_arrays(emit, generators)))


def map_pass(generators: tuple[int, ...]) -> Any:
    """Build `run(costs, forward, posterior)`: the cost of the best path through each label of each step.

    `forward` is [step, 64] working space. A row of `posterior` is right up to a constant.
    """

    def emit(trellis: _Trellis, forward: Any, posterior: Any) -> None:
        builder, metrics = trellis.builder, trellis.at_state_zero()
        with trellis.each_step(metrics) as step:
            builder.store(builder.load(metrics), trellis.row_of(forward, _METRICS, step), align=2)
            trellis.advance(metrics, step)
        metrics = trellis.at_state_zero()
        with trellis.each_step(metrics) as count:
            step = builder.sub(builder.sub(trellis.steps, count), count.type(1))
            after = [trellis.pick(builder.load(metrics), _HELD[2 * _LOWER + odd]) for odd in (0, 1)]
            leaving = [
                [builder.add(own, branch) for branch in pair]
                for own, pair in zip(after, trellis.branch_costs(step), strict=True)
            ]
            lower, upper = map(trellis.least, *leaving)
            builder.store(trellis.pick(lower, _STATES, upper), metrics)
            before = trellis.halves(builder.load(trellis.row_of(forward, _METRICS, step), align=2))
            through = [list(map(builder.add, before, pair)) for pair in leaving]
            builder.store(_least_by_label(trellis, through), trellis.row_of(posterior, trellis.row_type, step), align=2)

    return intrinsic(lambda _, costs, forward, out: (types.void(costs, forward, out), _on_arrays(emit, generators)))


def _least_by_label(trellis: _Trellis, through: list[list[Any]]) -> Any:
    """Every generator taps both ends of the register, so a butterfly's opposite branches have the same label."""
    count, labels = trellis.row_type.count, np.concatenate([trellis.labels[odd][0] for odd in (0, 1)])
    even, odd = (trellis.least(through[odd][0], through[1 - odd][1]) for odd in (0, 1))
    # Sorting by label is cheapest within the narrowest pieces that have every label.
    pieces = next(_STATES.reshape(-1, width) for width in (16, 32, 64) if len(set(labels[:width])) == count)
    orders = (lanes[np.argsort(labels[lanes], kind="stable")].reshape(count, -1).T.ravel() for lanes in pieces)
    merged = [trellis.pick(even, order, odd) for order in orders]
    best = functools.reduce(trellis.least, merged)
    while best.type.count > count:
        best = trellis.least(*trellis.halves(best))
    return best
