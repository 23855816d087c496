"""Forward-backward along frequency, over a channel phase that walks at random from carrier to carrier."""

import math

import numpy as np

from ofdm_phy.arrays import Byte2, Complex1, Complex2, Float1, Float2, Index1
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.modulation.constellations import POINTS, SIZES

PHASES = 60  # a multiple of 3, 4 and 5; more resolve the phase finer, at as much more work


@kernel()
def phase_likelihoods(scaled: Complex2, alphabet: Byte2) -> Float2:
    """Return [carrier, phase], given each cell times 2 |H| / noise."""
    result = np.empty((scaled.shape[1], PHASES), np.float32)
    cosines = np.empty(PHASES, np.float32)
    sines = np.empty(PHASES, np.float32)
    for phase in range(PHASES):
        cosines[phase] = math.cos(2 * math.pi * phase / PHASES)
        sines[phase] = math.sin(2 * math.pi * phase / PHASES)
    logs = np.empty(PHASES, np.float32)
    folded = np.empty(PHASES, np.float32)
    for carrier in range(scaled.shape[1]):
        logs[:] = 0
        for symbol in range(len(scaled)):
            kind = alphabet[symbol, carrier]
            value = scaled[symbol, carrier] * POINTS[kind, 0].conjugate()
            period = PHASES // SIZES[kind]
            size = abs(value)
            for phase in range(period):
                total = np.float32(1e-30)
                for turned in range(phase, PHASES, period):
                    exponent = value.real * cosines[turned] + value.imag * sines[turned] - size
                    if exponent > -20:
                        total += math.exp(exponent)
                folded[phase] = math.log(total)
            for phase in range(PHASES):
                logs[phase] += folded[phase % period]
        best = logs.max()
        for phase in range(PHASES):
            result[carrier, phase] = math.exp(logs[phase] - best) + 1e-6
    return result


@inlined
def _spread(belief: Float1, step_radians: float, wrapped: Float1) -> None:
    """Blur a belief, in place, by one step of the walk. Two box filters stand in for a Gaussian."""
    variance = min((step_radians * PHASES / (2 * math.pi)) ** 2, 150.0) / 2
    reach = int((math.sqrt(1 + 12 * variance) + 1) / 2)
    inner = 2 * reach - 1
    edge = np.float32(inner * (variance - reach * (reach - 1) / 3) / (2 * (reach * reach - variance)))
    for _ in range(2):
        for phase in range(PHASES):
            wrapped[phase] = wrapped[phase + PHASES] = wrapped[phase + 2 * PHASES] = belief[phase]
            belief[phase] = 0
        for offset in range(-reach, reach + 1):
            weight = (edge if abs(offset) == reach else np.float32(1)) / (inner + 2 * edge)
            shifted = wrapped[PHASES + offset :]
            for phase in range(PHASES):
                belief[phase] += np.float32(weight) * shifted[phase]


@kernel()
def walk_along(likelihoods: Float2, shifts: Index1, steps_radians: Float1) -> tuple[Complex1, float]:
    """Return each carrier's posterior mean of exp(j phase), counted from its shift, and the log evidence."""
    evidence = 0.0
    twice = np.empty(2 * PHASES, np.float32)
    forward = np.empty(likelihoods.shape, np.float32)
    wrapped = np.empty(3 * PHASES, np.float32)
    belief = np.ones(PHASES, np.float32)
    means = np.empty(len(likelihoods), np.complex64)
    circle = np.empty(PHASES, np.complex64)
    for phase in range(PHASES):
        circle[phase] = complex(math.cos(2 * math.pi * phase / PHASES), math.sin(2 * math.pi * phase / PHASES))
    for visit in range(2 * len(likelihoods)):
        is_forward = visit < len(likelihoods)
        carrier = visit if is_forward else 2 * len(likelihoods) - 1 - visit
        if visit == len(likelihoods):
            belief[:] = 1
        total = np.float32(0)
        weight = np.float32(1e-35)
        mean = np.complex64(0)
        if not is_forward:
            for phase in range(PHASES):
                posterior = forward[carrier, phase] * belief[phase]
                weight += posterior
                mean += posterior * circle[phase]
            means[carrier] = mean / weight
        for phase in range(PHASES):
            twice[phase] = twice[phase + PHASES] = likelihoods[carrier, phase]
        shifted = twice[shifts[carrier] :]
        for phase in range(PHASES):
            belief[phase] = (belief[phase] + np.float32(1e-9)) * shifted[phase]
            total += belief[phase]
        for phase in range(PHASES):
            belief[phase] /= total
        if is_forward:
            evidence += math.log(total)
            for phase in range(PHASES):
                forward[carrier, phase] = belief[phase]
        _spread(belief, steps_radians[carrier], wrapped)
    return means, evidence
