"""Soft decoders for terminated words of the K=7 codes.

They take `costs[step, label]`, with four labels for the rate-1/2 code and eight for the rate-1/3 one, so they serve
bits and q-ary symbols alike.
"""

from typing import Any

import numpy as np

from ofdm_phy.arrays import Bits, Byte1, Byte2, Float1, Short2, Signed1, Unsigned1, Word1
from ofdm_phy.codes.convolutional import RATE_HALF, RATE_THIRD, TAIL_BITS, encode
from ofdm_phy.jit.byte_trellis import BYTE_CHOICE_BITS, MAX_BYTE_COST, byte_viterbi_pass
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.scalars import clipped
from ofdm_phy.jit.trellis import CHOICE_BITS, MAX_COST, PHASES, map_pass, viterbi_pass
from ofdm_phy.jit.vectors import flat

_MEAN_SOFT_LEVEL = 64  # higher resolves faded bits more finely, and clips strong ones sooner
_WEAK_SHARE = 0.25  # of that, for a run's mean; higher resolves a fade more finely, and overrates it more
_MOST_CLIPPED = 0.45  # of the soft bits' sum, in metrics of one byte; Rayleigh fading loses 0.15 to 0.3
_MEAN_WIDE_LEVEL = 64  # as the first, in the wider metrics that serve beyond that
_RUN_OUTPUTS = 128  # longer runs keep more of the weights, and let a strong part hide a weak one
_FIRST_LOOK_STEPS = 192  # more spare a word with few errors the whole check, and cost a clean one
# What each output of the rate-1/2 code is multiplied by. The products add up to the syndrome, and to the message.
_CHECK_AND_INVERSE = np.array([[RATE_HALF[1], 0o24], [RATE_HALF[0], 0o174]], np.uint8)
_viterbi_half = viterbi_pass(RATE_HALF)
_viterbi_third = viterbi_pass(RATE_THIRD)
_viterbi_bytes = byte_viterbi_pass(RATE_HALF)
_map_half = map_pass(RATE_HALF)
_map_third = map_pass(RATE_THIRD)


@inlined
def _trace(states: Any, choices: Any, bits: Any, step: Any, phase: Any, state: Any) -> Any:
    """Note the state after a step, and return the one before it."""
    states[np.uint64(step)] = state
    choice = choices[np.uint64(step)] >> np.uint64(bits[np.uint64(64 * phase) + state])
    return state >> np.uint64(1) | (choice & np.uint64(1)) << np.uint64(5)


@kernel()
def viterbi(costs: Short2) -> Bits:
    """Return the bits of the cheapest path, tail included."""
    choices = np.empty(len(costs), np.uint64)
    if costs.shape[1] == 4:
        _viterbi_half(costs, choices)
    else:
        _viterbi_third(costs, choices)
    return trace_back(choices, CHOICE_BITS)


@kernel()
def trace_back(choices: Word1, choice_bits: Byte2) -> Bits:
    # This is one long chain of dependent steps, so four run side by side. All but the last have to guess their
    # first state, and are mended from where the next one ends, for the few steps until the two paths merge.
    states = np.empty(len(choices), np.uint8)
    bits = flat(choice_bits)
    quarter = len(choices) // (4 * PHASES) * PHASES
    first = second = third = fourth = np.uint64(0)
    for step in range(len(choices) - 1, 4 * quarter - 1, -1):
        fourth = _trace(states, choices, bits, step, step % PHASES, fourth)
    for start in range(quarter - PHASES, -1, -PHASES):
        for count in range(PHASES):
            phase = PHASES - 1 - count
            first = _trace(states, choices, bits, start + phase, phase, first)
            second = _trace(states, choices, bits, start + phase + quarter, phase, second)
            third = _trace(states, choices, bits, start + phase + 2 * quarter, phase, third)
            fourth = _trace(states, choices, bits, start + phase + 3 * quarter, phase, fourth)
    state = fourth
    for part, ended in ((2, third), (1, second), (0, first)):
        for step in range((part + 1) * quarter - 1, part * quarter - 1, -1):
            if states[step] == state:
                state = ended
                break
            state = _trace(states, choices, bits, step, step % PHASES, state)
    for each in range(len(states)):
        states[each] &= 1
    return states


@kernel()
def max_log_map(costs: Short2) -> Short2:
    """Return [step, label]: the cost of the cheapest path through that label, less a constant for each step."""
    forward = np.empty((len(costs), 64), np.int16)
    posterior = np.empty(costs.shape, np.int16)
    if costs.shape[1] == 4:
        _map_half(costs, forward, posterior)
    else:
        _map_third(costs, forward, posterior)
    return posterior


@inlined
def _opens_without_errors(ratios: Any, indices: Any) -> Any:
    """A step at a time, since noise spoils the syndrome within a few."""
    pending = np.int64(0)
    for step in range(min(_FIRST_LOOK_STEPS, len(indices) // 2)):
        pending <<= 1
        pending ^= -np.int64(ratios[indices[2 * step]] > 0) & RATE_HALF[1]
        pending ^= -np.int64(ratios[indices[2 * step + 1]] > 0) & RATE_HALF[0]
        if pending >> TAIL_BITS:
            return False
    return True


@kernel()
def _without_errors(ratios: Float1, indices: Unsigned1) -> Bits:
    """Return the bits, if the signs are those of a code word; or else no bits."""
    steps = len(indices) // 2
    first, second = np.empty(steps, np.uint8), np.empty(steps, np.uint8)
    for step in range(steps):
        first[step], second[step] = ratios[indices[2 * step]] > 0, ratios[indices[2 * step + 1]] > 0
    checked = steps + TAIL_BITS
    sums = flat(encode(first, _CHECK_AND_INVERSE[0], checked))
    others = flat(encode(second, _CHECK_AND_INVERSE[1], checked))
    failed = np.uint8(0)
    for n in range(len(sums)):
        sums[n] ^= others[n]
    for n in range(checked):
        failed = np.uint8(failed | sums[n])
    return np.asarray(sums[checked : checked if failed else checked + steps])


@inlined
def _level(ratio: Any, scale: Any) -> Any:
    limit = np.float32(MAX_BYTE_COST // 2)
    return np.int32(np.rint(clipped(ratio * scale, -limit, limit)))


@kernel(writes=("outputs",))
def _raise_weak_runs(ratios: Float1, indices: Unsigned1, least_level: float, outputs: Signed1) -> None:
    """A faded or noisy symbol would round to nothing. Paths merge within a run, so each may have its own scale."""
    length = np.uint64(min(_RUN_OUTPUTS, len(outputs)))
    wanted = np.float32(least_level * length)
    for start in range(0, len(outputs), _RUN_OUTPUTS):
        first = np.uint64(min(start, max(len(outputs) - _RUN_OUTPUTS, 0)))
        held = np.uint16(0)
        for n in range(length):
            held = np.uint16(held + np.uint8(abs(outputs[first + n])))
        if held < wanted:
            total = np.float32(1e-35)
            for n in range(length):
                total += abs(ratios[indices[first + n]])
            for n in range(length):
                outputs[first + n] = _level(ratios[indices[first + n]], wanted / total)


@kernel()
def _wide_costs(ratios: Float1, indices: Unsigned1, scale: float) -> Short2:
    limit = np.float32(MAX_COST // 2)
    costs = np.zeros((len(indices) // 2, 4), np.int16)
    for step in range(len(costs)):
        first = np.rint(clipped(ratios[indices[2 * step]] * np.float32(scale), -limit, limit))
        second = np.rint(clipped(ratios[indices[2 * step + 1]] * np.float32(scale), -limit, limit))
        costs[step, 0] = first + second
        costs[step, 1] = first
        costs[step, 2] = second
    return costs


@kernel()
def _byte_costs(ratios: Float1, indices: Unsigned1, sent_bits: int, inverse_mean: float) -> Unsigned1:
    """Return four costs in one word for each step; or none, if a few strong soft bits hold most of the evidence.

    A label costs the levels of the soft bits that it goes against.
    """
    scale = np.float32(_MEAN_SOFT_LEVEL * inverse_mean)
    levels = np.empty(len(ratios), np.int8)
    kept = np.int32(0)
    for index in range(len(ratios)):
        level = _level(ratios[index], scale)
        levels[index] = level
        kept = np.int32(kept + np.int32(abs(level)))
    if kept < (1 - _MOST_CLIPPED) * _MEAN_SOFT_LEVEL * sent_bits:
        return np.empty(0, np.uint32)
    outputs = np.empty(len(indices), np.int8)
    pairs, sources, unsigned = outputs.view(np.uint16), indices.view(np.uint64), levels.view(np.uint8)
    for step in range(len(pairs)):  # two at once, since loads and stores set the pace
        source = sources[step]
        pairs[step] = unsigned[source & np.uint64(0xFFFFFFFF)] | np.uint16(unsigned[source >> np.uint64(32)]) << 8
    _raise_weak_runs(ratios, indices, _WEAK_SHARE * _MEAN_SOFT_LEVEL * min(sent_bits / len(indices), 1), outputs)
    costs = np.empty(len(indices) // 2, np.uint32)
    labels = costs.view(np.uint8)
    for step in range(len(costs)):
        first_zero = np.uint8(max(outputs[2 * step], np.int8(0)))
        first_one = np.uint8(first_zero - outputs[2 * step])
        second_zero = np.uint8(max(outputs[2 * step + 1], np.int8(0)))
        second_one = np.uint8(second_zero - outputs[2 * step + 1])
        labels[4 * step] = first_zero + second_zero
        labels[4 * step + 1] = first_zero + second_one
        labels[4 * step + 2] = first_one + second_zero
        labels[4 * step + 3] = first_one + second_one
    return costs


@kernel()
def decode_soft_bits(ratios: Float1, indices: Unsigned1, sent_bits: int) -> Bits:
    """Return the bits before the tail. `indices` finds each step's outputs in `ratios`, of which `sent_bits` count."""
    # Signs that make a code word are the likeliest path already. A short look ends the try on most noisy words.
    if _opens_without_errors(ratios, indices):
        bits = _without_errors(ratios, indices)
        if len(bits):
            return bits[:-TAIL_BITS]
    total = np.float32(0)
    for index in range(len(ratios)):
        total += abs(ratios[index])
    inverse_mean = sent_bits / float(total) if total > 0 else 0.0
    costs = _byte_costs(ratios, indices, sent_bits, inverse_mean)
    if not len(costs):
        return viterbi(_wide_costs(ratios, indices, _MEAN_WIDE_LEVEL * inverse_mean))[:-TAIL_BITS]
    choices = np.empty(len(costs), np.uint64)
    _viterbi_bytes(costs, choices)
    return trace_back(choices, BYTE_CHOICE_BITS)[:-TAIL_BITS]


@kernel()
def cheapest_labels(costs: Short2) -> Byte1:
    labels = np.empty(len(costs), np.uint8)
    rows = flat(costs)
    count = costs.size // 4
    keys = np.empty(count, np.int32)  # the cost, with the label in the low bits
    for n in range(count):
        first, second = np.int32(8 * rows[4 * n]), np.int32(8 * rows[4 * n + 1] + 1)
        keys[n] = min(min(first, second), min(np.int32(8 * rows[4 * n + 2] + 2), np.int32(8 * rows[4 * n + 3] + 3)))
    for step in range(len(costs)):
        labels[step] = (keys[step] if count == len(costs) else min(keys[2 * step], keys[2 * step + 1] + 4)) & 7
    return labels
