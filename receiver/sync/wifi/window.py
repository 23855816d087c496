"""An 802.11a packet's delay profile, and the FFT window and timing reference that suit it.

A window that opens w samples after the strongest path's body is free of interference for the delays w to w + 15: the
standard spends the guard's first sample on the join. A path that lies n samples outside brings 2 n / 64 of its power
as interference, half from the neighbouring symbol and half from the carriers of its own.
"""

import numpy as np

from ofdm_phy.arrays import Complex2, Float1
from ofdm_phy.jit.fft64 import fft64
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import turn
from ofdm_phy.modulation.modem64 import Modem64, demodulate64
from ofdm_phy.standards.wifi.format import CARRIERS, LONG_TRAINING, LONG_TRAINING_START

_FREE_SAMPLES = 15
_LAGS = 128  # half samples, round the whole symbol
_REACH_LAGS = 33  # paths are sought so far to either side of the strongest
_QUIET_LAGS = (40, 88)  # no path within a guard of the strongest reaches these, so they show the noise
_MAX_PATHS = 24  # more follow a dense channel further down, and take longer
_PATH_OVER_NOISE = 12  # lower finds weaker paths, and moves the window for noise
_DYNAMIC_RANGE = 1e-4  # weaker paths harm no rate
_EDGE_LEAK = 1e-3  # of a path at the window's edge, by a radio's filters; more centres strong paths at the cost of weak
_WORTHWHILE_NOISE_SHARE = 0.03  # the usual window stays unless another saves so much: 0.13 dB
_WORTHWHILE_SIGNAL_SHARE = 6e-4  # likewise where there is next to no noise
_LEAST_LEAD_SAMPLES = 2  # of the window before the reference, which keeps the last free delay in the estimators' span
_FIRST_PATH_SHARE = 0.005  # of the power; weaker paths may be what is left of a stronger one between two lags

_EARLY_SAMPLES = 16  # half way into its double guard, the long training bears paths to either side of the strongest
_BINS = CARRIERS % 64
_SIDELOBES = np.cos(2 * np.pi / 64 * np.outer(np.arange(2 * _LAGS) / 2, CARRIERS)).mean(axis=1).astype(np.float32)
_ONES = np.ones(64, np.complex64)


def _profile_weights() -> Complex2:
    """Return [half sample, bin], whose FFT with the conjugate cells gives the paths at whole or at half samples."""
    weights = np.zeros((2, 64), np.complex64)
    delays = np.array([[0], [0.5]])
    weights[:, _BINS] = LONG_TRAINING * np.exp(-2j * np.pi / 64 * CARRIERS * delays) / (2 * len(CARRIERS))
    return weights


_PROFILE_WEIGHTS = _profile_weights()


def _interference_table() -> Float1:
    """Return the share of a path's power that interferes, for each lag after the window opens, from -_LAGS on."""
    delays = np.arange(-_LAGS, _LAGS) / 2
    outside = np.maximum(-delays, delays - _FREE_SAMPLES)
    shares = 2 / 64 * np.maximum(outside, 0) + _EDGE_LEAK * 0.4 ** np.maximum(-outside, 0)
    return np.asarray(shares, np.float32)


_INTERFERENCE = _interference_table()


@kernel()
def delay_profile(samples: Complex2, modem: Modem64, cycles_per_sample: float) -> tuple[Float1, float]:
    """Return the power at each half sample from -_REACH_LAGS on, and the noise in a cell, from the long training.

    `samples` start with the strongest path's packet. The correlation's sidelobes hide paths 13 dB down. So the
    strongest is taken out with its sidelobes, again and again, until what is left is noise (Hogbom's CLEAN).
    """
    antennas = len(samples)
    shift = modem.advance_samples - _EARLY_SAMPLES
    starts = np.empty(2, np.int64)
    starts[0] = LONG_TRAINING_START + shift
    starts[1] = starts[0] + 64
    cells = demodulate64(samples, starts, modem, cycles_per_sample)
    back = turn(-64 * cycles_per_sample)
    spectrum = np.zeros(64, np.complex64)
    taps = np.empty(64, np.complex64)
    real = np.empty((antennas, _LAGS), np.float32)
    imag = np.empty((antennas, _LAGS), np.float32)
    for antenna in range(antennas):
        for k in range(len(_BINS)):
            spectrum[_BINS[k]] = (cells[0, antenna, k] + cells[1, antenna, k] * back).conjugate()
        for half in range(2):
            fft64(spectrum, 0, _PROFILE_WEIGHTS[half], _ONES, taps)
            for n in range(64):
                lag = (2 * (n + shift) + half) & (_LAGS - 1)
                real[antenna, lag] = taps[n].real
                imag[antenna, lag] = taps[n].imag
    powers = np.zeros(2 * _REACH_LAGS + 1, np.float32)
    left = np.empty(_LAGS, np.float32)
    floor = 0.0
    total = 0.0
    for _ in range(_MAX_PATHS):
        left[:] = 0
        for antenna in range(antennas):
            for lag in range(_LAGS):
                left[lag] += real[antenna, lag] ** 2 + imag[antenna, lag] ** 2
        floor = 0.0
        for lag in range(_QUIET_LAGS[0], _QUIET_LAGS[1]):
            floor += left[lag] / (_QUIET_LAGS[1] - _QUIET_LAGS[0])
        peak = 0
        height = left[0]
        for lag in range(-_REACH_LAGS, _REACH_LAGS + 1):
            if left[lag & (_LAGS - 1)] > height:
                peak = lag
                height = left[lag]
        if not height > max(_PATH_OVER_NOISE * floor, _DYNAMIC_RANGE * total):
            break
        powers[peak + _REACH_LAGS] += height
        total += height
        sidelobes = _SIDELOBES[-peak % _LAGS :]
        for antenna in range(antennas):
            x = real[antenna, peak]
            y = imag[antenna, peak]
            for lag in range(_LAGS):
                real[antenna, lag] -= x * sidelobes[lag]
                imag[antenna, lag] -= y * sidelobes[lag]
    return powers, floor * 2 * len(_BINS)


@kernel()
def place_window(powers: Float1, noise_power: float, usual_start: int, advance_samples: int) -> tuple[int, int]:
    """Return the timing reference, counted from the strongest path, and how much later than usual the window opens."""
    usual = usual_start - advance_samples
    usual_cost = 0.0
    total = 0.0
    for n in range(len(powers)):
        lag = n - _REACH_LAGS - 2 * usual
        # Further out, a path also leaves the estimators' span, and is lost whole.
        is_lost = lag < -1 or lag > 2 * (_FREE_SAMPLES + advance_samples) - 1
        usual_cost += powers[n] * (1.0 if is_lost else _INTERFERENCE[_LAGS + lag])
        total += powers[n]
    worthwhile = max(_WORTHWHILE_NOISE_SHARE * noise_power, _WORTHWHILE_SIGNAL_SHARE * total)
    best = usual
    best_cost = usual_cost - worthwhile
    for opening in range(-_FREE_SAMPLES - 1, 1 if best_cost > 0 else -_LAGS):
        cost = 0.0
        for n in range(len(powers)):
            cost += powers[n] * _INTERFERENCE[_LAGS + n - _REACH_LAGS - 2 * opening]
        if cost < best_cost:
            best = opening
            best_cost = cost
    if best == usual and not best_cost < usual_cost - worthwhile:
        return usual_start, 0
    first = 0
    while first < _REACH_LAGS and powers[first] < _FIRST_PATH_SHARE * total:
        first += 1
    start = min(max((first - _REACH_LAGS) // 2, best + _LEAST_LEAD_SAMPLES), best + advance_samples)
    return start, best + advance_samples - start
