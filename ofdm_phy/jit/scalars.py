"""Arithmetic for kernels, in forms that stay in single precision and let a loop vectorise."""

import math
from typing import Any

import numpy as np

from ofdm_phy.jit.kernels import inlined

# Taylor's series of sin(pi x) / x and of cos(pi x) in x^2, highest term first.
_SINE = tuple(np.float32((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1)) for n in range(5, -1, -1))
_COSINE = tuple(np.float32((-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n)) for n in range(6, -1, -1))


@inlined
def power_of(value: Any) -> Any:
    return value.real * value.real + value.imag * value.imag


@inlined
def scaled(value: Any, factor: Any) -> Any:
    """numba would make the factor complex first."""
    return complex(value.real * factor, value.imag * factor)


@inlined
def clipped(value: Any, low: Any, high: Any) -> Any:
    """NaN becomes `high`."""
    value = value if value < high else high
    return value if value > low else low


@inlined
def turn(cycles: Any) -> Any:
    """Return exp(2j pi cycles) as complex64, by squaring the half angle."""
    x = np.float32(cycles - np.rint(cycles))
    s = _SINE
    c = _COSINE
    u = x * x
    sine = x * (((((s[0] * u + s[1]) * u + s[2]) * u + s[3]) * u + s[4]) * u + s[5])
    cosine = (((((c[0] * u + c[1]) * u + c[2]) * u + c[3]) * u + c[4]) * u + c[5]) * u + c[6]
    return complex(cosine * cosine - sine * sine, (sine + sine) * cosine)


@inlined
def peak_shift(before: Any, at: Any, after: Any) -> Any:
    """Return how many steps from the middle of three values a parabola through them peaks, within one."""
    return clipped((after - before) / (2 * max(2.0 * at - before - after, 1e-300)), -1.0, 1.0)
