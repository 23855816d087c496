"""LLVM vector code for the K=7 trellis, with all 64 path metrics in one vector.

LLVM does not vectorise add-compare-select by itself, but it lowers explicit vectors to whatever the CPU has. State n
is entered from state n >> 1 (the lower branch) or from 32 + (n >> 1) (the upper one).

After a step, a state's newest bit is the top bit of its lane's number, and the next step needs the oldest bit there.
Moving the five between them along as well would take AVX2 eight shuffles. So each waits in one place, until its turn:
the states' lanes differ from step to step, with a period of five, and a step takes four shuffles or none.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ofdm_phy.arrays import Array
from ofdm_phy.codes.convolutional import branch_labels
from ofdm_phy.jit.vectors import pick

MAX_COST = 1000
"""Branch costs of one step may differ by this much, which keeps every sum and difference within 16 bits."""
_WRONG_END_COST = 7 * MAX_COST  # more than any path from state zero can gather before it reaches every state
LANES = np.arange(64)
_BETWEEN_REGISTERS = LANES & 0b001111 | (LANES & 16) << 1 | (LANES & 32) >> 1
_BETWEEN_HALVES = LANES & 0b010111 | (LANES & 8) << 2 | (LANES & 32) >> 2
_INTERLEAVED = LANES & 0b011000 | (LANES & 1) << 5 | (LANES & 32) >> 3 | (LANES & 6) >> 1  # a queue of three bits
_SHUFFLES = (_BETWEEN_REGISTERS, _BETWEEN_HALVES, _INTERLEAVED, _INTERLEAVED, _INTERLEAVED)
_PACKED = LANES & 0b000111 | (LANES & 8) << 2 | (LANES & 48) >> 1  # the order in which AVX2 narrows to bytes
_SHORT = ir.IntType(16)
_METRICS = ir.VectorType(_SHORT, 64)
_ROUNDS_BETWEEN_NORMALISING = 3
PHASES = len(_SHUFFLES)


def entered_states(held: Array) -> Array:
    """Return the state in each lane after a step, and before its shuffle."""
    return np.concatenate([2 * held[:32] % 64, 2 * held[:32] % 64 + 1])


def held_states(shuffles: tuple[Array, ...]) -> Array:
    """Return [phase, lane]: the state there before a step. The first round replaces every bit of the start."""
    held = [LANES]
    for lanes in 2 * shuffles:
        held.append(entered_states(held[-1])[lanes])
    return np.array(held[PHASES:-1])


_HELD = held_states(_SHUFFLES)
CHOICE_BITS = np.array([np.argsort(entered_states(held)[_PACKED]) for held in _HELD], np.uint8)
"""[step % PHASES, state]: the bit of a step's choices that is set if the state was entered by its upper branch."""


class _Trellis:
    """A butterfly joins the states n and 32 + n to the even state 2 n and the odd one after it."""

    def __init__(self, builder: Any, generators: tuple[int, ...], costs: Any) -> None:
        self.builder = builder
        self.pick = functools.partial(pick, builder)
        self.labels = branch_labels(generators).reshape(2, 32, 2)[:, _HELD[:, :32]].transpose(1, 3, 0, 2)
        """[phase, odd, upper, lane]"""
        self.row_type = ir.VectorType(_SHORT, 1 << len(generators))
        self._costs = costs
        self.steps = builder.extract_value(costs.shape, 0)

    def row_of(self, array: Any, vector_type: Any, step: Any) -> Any:
        return self.builder.gep(self.builder.bitcast(array.data, vector_type.as_pointer()), [step])

    def least(self, first: Any, second: Any) -> Any:
        return self.builder.select(self.builder.icmp_signed("<", second, first), second, first)

    def halves(self, vector: Any) -> list[Any]:
        return [self.pick(vector, half) for half in np.arange(vector.type.count).reshape(2, -1)]

    def at_state_zero(self) -> Any:
        return cgutils.alloca_once_value(self.builder, _METRICS([0] + [_WRONG_END_COST] * 63))

    def each_step(self, metrics: Any, emit: Callable[[Any, int], None], *, backwards: bool = False) -> None:
        """Loop over the steps. `emit(step, phase)` gives the body for each phase."""
        builder = self.builder
        number = self.steps.type
        rounds = builder.udiv(builder.add(self.steps, number(PHASES - 1)), number(PHASES))
        with cgutils.for_range_slice(builder, number(0), rounds, number(_ROUNDS_BETWEEN_NORMALISING)) as (first, _):
            end = self.least(builder.add(first, number(_ROUNDS_BETWEEN_NORMALISING)), rounds)
            with cgutils.for_range(builder, end, first) as loop:
                index = builder.sub(rounds, builder.add(loop.index, number(1))) if backwards else loop.index
                for phase in range(PHASES)[:: -1 if backwards else 1]:
                    step = builder.add(builder.mul(index, number(PHASES)), number(phase))
                    with builder.if_then(builder.icmp_signed("<", step, self.steps), likely=True):
                        emit(step, phase)
            held = builder.load(metrics)
            builder.store(builder.sub(held, self.pick(held, 0 * LANES)), metrics)

    def branch_costs(self, step: Any, phase: int) -> list[list[Any]]:
        """Return [odd][upper]. The row is first repeated, since a shuffle within 128 bits is the cheap kind."""
        words = ir.VectorType(ir.IntType(64), self.row_type.count // 4)
        row = self.builder.load(self.row_of(self._costs, words, step), align=2)
        repeated = self.builder.bitcast(self.pick(row, np.arange(8) % words.count), ir.VectorType(_SHORT, 32))
        return [[self.pick(repeated, labels + LANES[:32] // 8 * 8) for labels in pair] for pair in self.labels[phase]]

    def advance(self, metrics: Any, step: Any, phase: int) -> list[Any]:
        """Move the metrics on by one step. Return, for the even states and the odd, where the upper branch won."""
        before = self.halves(self.builder.load(metrics))
        entering = [list(map(self.builder.add, before, pair)) for pair in self.branch_costs(step, phase)]
        even, odd = (self.least(*pair) for pair in entering)
        self.builder.store(self.pick(even, _SHUFFLES[phase], odd), metrics)
        return [self.builder.icmp_signed("<", upper, lower) for lower, upper in entering]


def _on_arrays(emit: Callable[..., None], generators: tuple[int, ...]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(signature.args, arguments, strict=True)
        costs, *others = (context.make_array(kind)(context, builder, value) for kind, value in pairs)
        emit(_Trellis(builder, generators, costs), *others)
        return context.get_dummy_value()

    return generate


def viterbi_pass(generators: tuple[int, ...]) -> Any:
    """Build `forward(costs, choices)`, which fills in one word of `CHOICE_BITS` for each step."""

    def emit(trellis: _Trellis, choices: Any) -> None:
        builder = trellis.builder
        metrics = trellis.at_state_zero()

        def choose(step: Any, phase: int) -> None:
            even, odd = trellis.advance(metrics, step, phase)
            words = builder.bitcast(builder.gep(choices.data, [step]), ir.IntType(32).as_pointer())
            for half, lanes in enumerate(_PACKED.reshape(2, -1)):
                bits = builder.bitcast(trellis.pick(even, lanes, odd), ir.IntType(32))
                builder.store(bits, builder.gep(words, [bits.type(half)]))

        trellis.each_step(metrics, choose)

    return intrinsic(lambda _, costs, choices: (types.void(costs, choices), _on_arrays(emit, generators)))


def map_pass(generators: tuple[int, ...]) -> Any:
    """Build `run(costs, forward, posterior)`: the cost of the best path through each label of each step.

    `forward` is [step, 64] working space. A row of `posterior` is right up to a constant.
    """

    def emit(trellis: _Trellis, forward: Any, posterior: Any) -> None:
        builder = trellis.builder
        ahead = trellis.at_state_zero()
        behind = trellis.at_state_zero()

        def go_forward(step: Any, phase: int) -> None:
            builder.store(builder.load(ahead), trellis.row_of(forward, _METRICS, step), align=2)
            trellis.advance(ahead, step, phase)

        def go_back(step: Any, phase: int) -> None:
            after = trellis.halves(trellis.pick(builder.load(behind), np.argsort(_SHUFFLES[phase])))
            leaving = [
                [builder.add(own, branch) for branch in pair]
                for own, pair in zip(after, trellis.branch_costs(step, phase), strict=True)
            ]
            lower, upper = map(trellis.least, *leaving)
            builder.store(trellis.pick(lower, LANES, upper), behind)
            before = trellis.halves(builder.load(trellis.row_of(forward, _METRICS, step), align=2))
            best = _least_by_label(trellis, [list(map(builder.add, before, pair)) for pair in leaving], phase)
            builder.store(best, trellis.row_of(posterior, trellis.row_type, step), align=2)

        trellis.each_step(ahead, go_forward)
        trellis.each_step(behind, go_back, backwards=True)

    return intrinsic(lambda _, costs, forward, out: (types.void(costs, forward, out), _on_arrays(emit, generators)))


def _least_by_label(trellis: _Trellis, through: list[list[Any]], phase: int) -> Any:
    """Every generator taps both ends of the register, so a butterfly's opposite branches have the same label."""
    count = trellis.row_type.count
    labels = trellis.labels[phase, :, 0].ravel()
    even, odd = (trellis.least(through[odd][0], through[1 - odd][1]) for odd in (0, 1))
    # Sorting by label is cheapest within the narrowest pieces that have every label.
    pieces = next(LANES.reshape(-1, width) for width in (16, 32, 64) if len(set(labels[:width])) == count)
    orders = (lanes[np.argsort(labels[lanes], kind="stable")].reshape(count, -1).T.ravel() for lanes in pieces)
    merged = [trellis.pick(even, order, odd) for order in orders]
    best = functools.reduce(trellis.least, merged)
    while best.type.count > count:
        best = trellis.least(*trellis.halves(best))
    return best
