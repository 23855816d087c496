"""Guess the phase ripple of far echoes from the received power alone.

Two clusters of paths, d samples apart, give H = A + B exp(-2j pi k d / N), where A and B change slowly with the carrier
k. At constant modulus the received power shows

    |H|^2 = n + c + conj(c),      n = |A|^2 + |B|^2,      c = conj(A) B exp(-2j pi k d / N)

and n and c part by their delays. Then H conj(A) = |A|^2 + c, where |A|^2 = (n + sqrt(n^2 - 4 |c|^2)) / 2 if A is the
stronger. With that ripple taken out, what is left is the phase of A, which a slow walk can follow. The power cannot
tell an echo from a pre-echo, so both are guessed. With more clusters the guess holds to first order.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ofdm_phy.arrays import Array, Index1, phasor, squared

_FAR_CYCLES = 1 / 32  # of ripple from one carrier to the next; the walk follows less than this by itself
_SIGNIFICANCE = 12.0  # over the noise in a tap; lower finds weaker echoes, and more that are not there
_LEAST_SHARE = 0.02  # |c|^2 over n^2; a weaker ripple does not upset the walk


class FarEchoes(NamedTuple):
    powers: Array
    """[antenna, carrier]: the received power, less the scatter that noise gives it."""
    scatter: float
    """The variance of that."""
    ripples: list[Array]
    """Guesses of [antenna, carrier] phasors."""


def far_echoes(powers: Array, carriers: Index1, is_smooth: bool) -> FarEchoes | None:
    """`powers` is [antenna, carrier], at a mean of one. If it `is_smooth` already, every tap counts."""
    size = scipy.fft.next_fast_len(2 * int(np.ptp(carriers)) + 8)
    columns = carriers - carriers[0]
    means = powers.mean(axis=1, keepdims=True)
    grid = np.zeros((len(powers), size), np.float32)
    grid[:, columns] = powers - means
    taps = scipy.fft.ifft(grid)
    profile = squared(taps).sum(axis=0)
    noise = 0.0 if is_smooth else float(np.median(profile)) / np.log(2)
    is_path = np.convolve(profile > _SIGNIFICANCE * noise, np.ones(7), "same") > 0
    cycles = scipy.fft.fftfreq(size)
    far = scipy.fft.fft(taps * (is_path & (cycles > _FAR_CYCLES)))[:, columns]
    if squared(far).mean() < _LEAST_SHARE:
        return None
    near = means + scipy.fft.fft(taps * (is_path & (abs(cycles) <= _FAR_CYCLES)))[:, columns].real
    fitted = near + 2 * far.real
    stronger = (near + np.sqrt(np.maximum(near**2 - 4 * squared(far), 0))) / 2
    echo = phasor(np.angle(stronger + far))
    # The last guess is for clusters that are by turns the stronger.
    return FarEchoes(
        fitted, float(np.mean((powers - fitted) ** 2)), [echo, echo.conj(), phasor(np.angle(near / 2 + far))]
    )
