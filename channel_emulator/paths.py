"""Draw a channel's paths. Each is a delay, and a gain that is a sum of sinusoids.

A Rayleigh path has 64 of equal power and random phase, from evenly spread directions, which gives Jakes's spectrum.
A vehicular path has one half of that spectrum, since its directions all lie ahead, or all behind.
A Rice path adds the line of sight. A ray of a continuous profile is a single sinusoid (Necker and Stueber, eq. 22).
"""

import math
from dataclasses import dataclass

import numpy as np

from ofdm_link.channel_settings import FEW_TAPS, RAYS, ChannelSettings, Tap
from ofdm_phy.arrays import Complex3, WideComplex1, WideComplex3, WideFloat1, WideFloat2, WideFloat3
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.profiles import PROFILES

SINUSOIDS = 64  # more come closer to Rayleigh, and take longer at each knot
_LINE_OF_SIGHT_SHIFT = 0.7  # of the greatest Doppler shift, as in COST 207 and 3GPP


@dataclass(frozen=True, eq=False)
class Paths:
    delays_samples: WideFloat1
    amplitudes: WideComplex3
    """[antenna, path, sinusoid]"""
    shifts: WideFloat3
    """Each sinusoid's Doppler shift, as a fraction of the greatest."""
    weights: WideFloat2 | None = None
    """[path, delay], where a path is a sum of many delays. Otherwise each has one."""

    def gains(self, first_cycles: float, step_cycles: float, count: int) -> Complex3:
        """Return [time, antenna, path] at even steps of time, which is counted in cycles of the greatest shift."""
        return _sum_sinusoids(self.amplitudes, self.shifts, first_cycles, step_cycles, count)


def draw_paths(settings: ChannelSettings, sample_rate_hz: float, seed: list[int]) -> Paths:
    """Each antenna has a generator of its own, so adding one leaves the others as they were."""
    generators = [np.random.default_rng([*seed, 1, antenna]) for antenna in range(settings.antennas)]
    taps = settings.paths(sample_rate_hz)
    if not taps:
        delays_us = _draw_ray_delays_us(PROFILES[settings.profile].slopes, np.random.default_rng([*seed, 0]))
        turns = np.array([generator.random((2, RAYS, 1)) for generator in generators])
        amplitudes = np.exp(2j * np.pi * turns[:, 0]) / np.sqrt(RAYS)
        return Paths(delays_us * sample_rate_hz / 1e6, amplitudes, np.cos(2 * np.pi * turns[:, 1]))
    if len(taps) > FEW_TAPS:
        return _with_fixed_taps_merged(taps, generators)
    amplitudes, shifts = _draw_taps([tap for _, tap in taps], generators)
    if not settings.taps and (dopplers_hz := PROFILES[settings.profile].dopplers_hz):
        from_one_side = np.sqrt((1 + shifts) / 2)  # the cosine of half the angle
        shifts = from_one_side * np.divide(dopplers_hz, np.abs(dopplers_hz).max())[:, None]
    mean_power = np.sum(np.abs(amplitudes) ** 2) / settings.antennas
    return Paths(np.array([delay for delay, _ in taps]), amplitudes / np.sqrt(mean_power), shifts)


def _with_fixed_taps_merged(taps: list[tuple[float, Tap]], generators: list[np.random.Generator]) -> Paths:
    """An antenna's fixed response is two real filters, with gains of 1 and j there, and of 0 at the other antennas.

    The work for each knot, the truth's size and the scorer's work then hardly grow with the number of taps.
    """
    antennas = len(generators)
    fading = [index for index, (_, tap) in enumerate(taps) if not tap.gains]
    amplitudes, shifts = _draw_taps([taps[index][1] for index in fading], generators)
    fixed = np.array([[_fixed_gain(tap, antenna) for _, tap in taps] for antenna in range(antennas)])
    fixed *= 10 ** (np.array([tap.power_db for _, tap in taps]) / 20)
    rms = np.sqrt((np.sum(np.abs(amplitudes) ** 2) + np.sum(np.abs(fixed) ** 2)) / antennas)
    own_delays = np.equal.outer(np.array(fading), np.arange(len(taps)))
    steady = np.zeros((antennas, 2 * antennas, SINUSOIDS + 1), np.complex128)
    steady[..., -1] = np.hstack([np.eye(antennas), 1j * np.eye(antennas)])
    return Paths(
        np.array([delay for delay, _ in taps]),
        np.concatenate([amplitudes / rms, steady], axis=1),
        np.concatenate([shifts, np.zeros(steady.shape)], axis=1),
        np.vstack([own_delays, fixed.real / rms, fixed.imag / rms]),
    )


def _fixed_gain(tap: Tap, antenna: int) -> complex:
    return complex(*tap.gains[antenna % len(tap.gains)]) if tap.gains else 0j


def _draw_taps(taps: list[Tap], generators: list[np.random.Generator]) -> tuple[WideComplex3, WideFloat3]:
    amplitudes = np.empty((len(generators), len(taps), SINUSOIDS + 1), np.complex128)
    shifts = np.empty(amplitudes.shape)
    for antenna, generator in enumerate(generators):
        for path, tap in enumerate(taps):
            amplitudes[antenna, path], shifts[antenna, path] = _draw_tap(tap, antenna, generator)
    return amplitudes, shifts


def _draw_tap(tap: Tap, antenna: int, generator: np.random.Generator) -> tuple[WideComplex1, WideFloat1]:
    directions = np.pi * (np.arange(SINUSOIDS) + generator.random()) / SINUSOIDS
    shifts = np.append(np.cos(directions), _LINE_OF_SIGHT_SHIFT)
    powers = np.append(np.full(SINUSOIDS, 1 / SINUSOIDS), tap.rice_k) / (1 + tap.rice_k)
    amplitudes = np.sqrt(powers) * np.exp(2j * np.pi * generator.random(SINUSOIDS + 1))
    if tap.gains:
        amplitudes[:] = 0
        shifts[:] = 0
        amplitudes[-1] = _fixed_gain(tap, antenna)
    return amplitudes * 10 ** (tap.power_db / 20), shifts


def _draw_ray_delays_us(slopes: tuple[tuple[float, ...], ...], generator: np.random.Generator) -> WideFloat1:
    """Rays have equal power, so their delays are drawn with the profile as their density."""
    gain, decay_per_us, from_us, to_us = np.array(slopes).T
    reach = 1 - np.exp(-decay_per_us * (to_us - from_us))
    weights = gain * reach / decay_per_us
    slope = generator.choice(len(slopes), RAYS, p=weights / weights.sum())
    return np.asarray(from_us[slope] - np.log1p(-generator.random(RAYS) * reach[slope]) / decay_per_us[slope])


@kernel()
def _sum_sinusoids(
    amplitudes: WideComplex3, shifts: WideFloat3, first_cycles: float, step_cycles: float, count: int
) -> Complex3:
    antennas, paths, sinusoids = amplitudes.shape
    gains = np.empty((count, antennas, paths), np.complex64)
    real, imag = np.empty(sinusoids), np.empty(sinusoids)
    step_real, step_imag = np.empty(sinusoids), np.empty(sinusoids)
    for antenna in range(antennas):
        for path in range(paths):
            for n in range(sinusoids):
                cycles = shifts[antenna, path, n] * first_cycles
                first = 2 * np.pi * (cycles - np.rint(cycles))
                step = 2 * np.pi * shifts[antenna, path, n] * step_cycles
                start = amplitudes[antenna, path, n] * complex(math.cos(first), math.sin(first))
                real[n] = start.real
                imag[n] = start.imag
                step_real[n] = math.cos(step)
                step_imag[n] = math.sin(step)
            for time in range(count):
                total_real = total_imag = 0.0
                for n in range(sinusoids):
                    x, y = real[n], imag[n]
                    total_real, total_imag = total_real + x, total_imag + y
                    real[n], imag[n] = x * step_real[n] - y * step_imag[n], x * step_imag[n] + y * step_real[n]
                gains[time, antenna, path] = complex(total_real, total_imag)
    return gains
