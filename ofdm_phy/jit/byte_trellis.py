"""The forward pass of `trellis` with path metrics of one byte, which fill two AVX2 registers and not four.

Costs are never negative, and sums saturate. So only a path that is already some 200 behind the best is misjudged, and
then as no worse than that.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ofdm_phy.codes.convolutional import branch_labels
from ofdm_phy.jit.trellis import LANES, PHASES, entered_states, held_states
from ofdm_phy.jit.vectors import pick

MAX_BYTE_COST = 255
_BETWEEN_HALVES = LANES & 0b001111 | (LANES & 16) << 1 | (LANES & 32) >> 1
_INTERLEAVED = LANES & 0b010000 | (LANES & 1) << 5 | (LANES & 32) >> 2 | (LANES & 14) >> 1  # a queue of four bits
_SHUFFLES = (_BETWEEN_HALVES, *[_INTERLEAVED] * (PHASES - 1))
_HELD = held_states(_SHUFFLES)
_HALF = ir.VectorType(ir.IntType(8), 32)
_WITHIN_HALF = LANES[:32]
BYTE_CHOICE_BITS = np.array([np.argsort(entered_states(held)) for held in _HELD], np.uint8)
"""As `CHOICE_BITS`."""


def _call(builder: Any, name: str, result: Any, *vectors: Any) -> Any:
    shape = ir.FunctionType(result, [_HALF] * len(vectors))
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v32i8"), vectors)


def _emit(builder: Any, generators: tuple[int, ...], costs: Any, choices: Any) -> None:
    labels = branch_labels(generators).reshape(2, 32, 2)[0, _HELD[:, :32]]  # [phase, lane, odd], of the lower branch
    row_type = ir.IntType(8 << len(generators))
    rows = builder.bitcast(costs.data, row_type.as_pointer())
    words = builder.bitcast(choices.data, ir.IntType(32).as_pointer())
    steps = builder.extract_value(costs.shape, 0)
    number = steps.type
    lower = cgutils.alloca_once_value(builder, _HALF([0] + [MAX_BYTE_COST] * 31))
    upper = cgutils.alloca_once_value(builder, _HALF([MAX_BYTE_COST] * 32))
    floor = cgutils.alloca_once_value(builder, _HALF([0] * 32))

    def spread(value: Any) -> Any:
        vector = ir.VectorType(value.type, 256 // value.type.width)
        first = builder.insert_element(vector(None), value, ir.IntType(32)(0))
        return builder.bitcast(pick(builder, first, [0] * vector.count), _HALF)

    def advance(step: Any, phase: int) -> None:
        row = spread(builder.load(builder.gep(rows, [step]), align=1))
        # A butterfly's opposite branches have the same label.
        branches = [pick(builder, row, labels[phase, :, odd] + _WITHIN_HALF // 16 * 16) for odd in (0, 1)]
        before = builder.load(lower), builder.load(upper)
        entered = []
        for odd in (0, 1):
            below = _call(builder, "uadd.sat", _HALF, before[0], branches[odd])
            above = _call(builder, "uadd.sat", _HALF, before[1], branches[1 - odd])
            entered.append(_call(builder, "umin", _HALF, below, above))
            bits = builder.bitcast(builder.icmp_unsigned("==", entered[-1], above), ir.IntType(32))
            builder.store(bits, builder.gep(words, [builder.add(builder.add(step, step), number(odd))]))
        for half, lanes in zip((lower, upper), _SHUFFLES[phase].reshape(2, -1), strict=True):
            builder.store(pick(builder, entered[0], lanes, entered[1]), half)

    def normalise() -> None:
        """The least metric takes long to find, so it is taken off a round later. It can only have grown."""
        halves = [_call(builder, "usub.sat", _HALF, builder.load(each), builder.load(floor)) for each in (lower, upper)]
        builder.store(halves[0], lower)
        builder.store(halves[1], upper)
        least = _call(builder, "vector.reduce.umin", _HALF.element, _call(builder, "umin", _HALF, *halves))
        builder.store(spread(least), floor)

    whole = builder.sub(steps, builder.urem(steps, number(PHASES)))
    with cgutils.for_range_slice(builder, number(0), whole, number(PHASES)) as (first, _):
        for phase in range(PHASES):
            advance(builder.add(first, number(phase)), phase)
        normalise()
    for phase in range(PHASES - 1):
        step = builder.add(whole, number(phase))
        with builder.if_then(builder.icmp_signed("<", step, steps)):
            advance(step, phase)


def byte_viterbi_pass(generators: tuple[int, ...]) -> Any:
    """Build `forward(costs, choices)`, which fills in one word of `BYTE_CHOICE_BITS` for each step."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(signature.args, arguments, strict=True)
        _emit(builder, generators, *(context.make_array(kind)(context, builder, value) for kind, value in pairs))
        return context.get_dummy_value()

    return intrinsic(lambda _, costs, choices: (types.void(costs, choices), generate))
