"""Take out what a radio does to all carriers at once, from symbol to symbol: phase noise, and steps of gain.

Pilots, or else a power of the cells, take the data off. Their correlation with the symbols before gives each symbol's
phase t. Fading moves that too, and the measurement has noise of variance r. They are told apart by the mean square of
the second difference over L symbols:

    D(L) = E(t[s + L] - 2 t[s] + t[s - L])^2 = 6 r + 2 q L + f L^4

where q is the variance that phase noise adds with each symbol. Two halves of the carriers differ by their noise alone,
which gives r. The phase is corrected only while the second term outweighs the third, and the cells' level is much
steadier than their phase, since estimators follow fading better than this can. A step of gain is a jump in that level
that is far outside its usual change.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Complex1, Complex2, Complex3, Float1, Index1, WideFloat1, phasor, squared, table
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.modulation.constellations import ALPHABETS
from ofdm_phy.standards.bursts import BurstFormat
from receiver.filters.alphabet import mean_power, stripped

_MAX_COLUMNS = 192  # more average more noise, at as much more work
_MAX_CELLS = 2**13  # of a burst; likewise
_MOST_CELL_POWER = 3.0  # over the usual; lower keeps a jammed carrier from leading, and heeds strong ones less
_LAG_SAMPLES = 1280  # L; longer finds weaker phase noise, and takes fast fading for it
_MEMORY_LAGS = 256  # more steady the verdict, and reach it later when the radio changes
_LEAST_LAGS = 12
_LEAST_WALK = 4e-3  # 2 q L, in square radians; less harms no constellation
_MOST_NOISE = 0.1  # r of the powers' phase; with more it would slip
_WRAPPED = 1.5  # square radians; angles that are uniform give 3.3
_OVER_FADING = 4.0  # lower follows phase noise on a faster channel, and takes more fading for it
_STEP_DEVIATIONS = 7.0  # fewer find smaller steps, and take noise for them
_STEPS = (1.06, 4.0)  # in amplitude: a smaller one does no harm, and a larger one is an outage
_SPREAD_SYMBOLS = 64  # more steady the usual change, and follow the fading later
_MAX_GAIN = 1e3
_WEIGHT, _SHORT, _LONG, _NOISE, _LEVELS, _LAGS = range(6)  # sums for D(L), D(2 L), r, and D(L) of the log level
_LEVEL, _SPREAD, _GAIN, _SYMBOLS = range(4)


class _Stripping(NamedTuple):
    order: int
    columns: Index1
    weights: Complex2
    """[symbol, column] of unit magnitude, or zero where the power leaves the data on."""
    inverse_energies: Float1
    """Of each symbol's cells on those columns."""


@functools.lru_cache(maxsize=16)
def _stripping(form: BurstFormat) -> _Stripping:
    layout = form.layout
    columns = np.flatnonzero((layout.known_cells != 0).all(axis=0))
    order = 1
    means = layout.known_cells
    if len(columns) < 2:
        order = 8 if (layout.alphabet == ALPHABETS["8psk"]).any() else 4
        by_alphabet = np.array([mean_power(each, order) for each in sorted(ALPHABETS.values())])
        means = by_alphabet[layout.alphabet] * layout.gain.astype(np.complex128) ** order
        columns = np.flatnonzero((means != 0).all(axis=0))
    columns = columns[:: -(-len(columns) // min(_MAX_COLUMNS, max(_MAX_CELLS // len(layout), 8))) or 1]
    weights = table(np.exp(-1j * np.angle(means[:, columns])), np.complex64)
    energies = squared(layout.gain[:, columns]).sum(axis=1)
    return _Stripping(order, table(columns, np.int64), weights, table(1 / (energies + 1e-30), np.float32))


class Steadier:
    def __init__(self, form: BurstFormat, antennas: int) -> None:
        self._stripping = _stripping(form)
        self._lag = max(_LAG_SAMPLES // form.waveform.symbol_samples, 1)
        self._reference: Complex2 = np.zeros((antennas, len(self._stripping.columns)), np.complex64)
        self._history: Complex2 = np.zeros((4 * self._lag, 2), np.complex64)
        """The latest symbols' correlations: summed, and one half against the other at the symbol's level."""
        self._sums = np.zeros(6)
        self._level = np.array([0.0, 0.0, 1.0, 0.0])
        self._is_following = False
        self._measured_radians = 0.0
        self._applied_radians = 0.0

    def gains(self, received: Complex3, first_symbol: int = 0) -> tuple[Complex1 | None, int]:
        """Return what to multiply each symbol by, or None if that is one for all; and the count of gain steps."""
        last = complex(self._history[-1, 0])
        series, gains, steps = _measure(
            received,
            first_symbol,
            self._is_following,
            self._stripping,
            self._reference,
            self._history,
            self._sums,
            self._level,
        )
        noise, walk = self._noise_and_walk()
        if not (walk or self._applied_radians or self._level[_GAIN] != 1 or steps):
            self._is_following = False
            return None, 0
        order = self._stripping.order
        radians = np.full(1, self._applied_radians)
        if walk:
            if not self._is_following:
                self._measured_radians = float(np.angle(last))
                series, _ = _correlate(received, first_symbol, 1, self._lag, self._stripping, self._reference)
            angles = np.angle(_smoothed(series[:, 0], last, noise / walk))
            turned = np.unwrap(np.append(self._measured_radians, angles))
            radians = self._applied_radians + (turned[1:] - turned[0]) / order
            self._measured_radians = float(angles[-1])
            self._applied_radians = float(radians[-1] % (2 * np.pi))
        self._is_following = bool(walk)
        return np.pad(gains * phasor(-radians), (first_symbol, 0), mode="edge"), steps

    def _noise_and_walk(self) -> tuple[float, float]:
        """Return r and q, for the phase of the powers. q is zero unless it is worth following."""
        weight, short, long, noise, levels, lags = self._sums.tolist()
        if not (weight > 0 and lags >= _LEAST_LAGS):
            return 0.0, 0.0
        noise /= weight
        short = short / weight - 6 * noise
        long = long / weight - 6 * noise
        walk = min((16 * short - long) / 14, short)
        # Noise that both halves share is alike at both lags, unless the walk is so fast that the angles wrap.
        walk = walk if short > _WRAPPED else min(walk, 2 * (long - short))
        fading = levels / weight * self._stripping.order**2 - 6 * noise  # it moves level and phase alike
        patience = 0.5 if self._is_following else 1.0
        least = max(
            _LEAST_WALK * self._stripping.order**2, 40 * noise / math.sqrt(lags), 0.85 * short, _OVER_FADING * fading
        )
        if walk < patience * least or patience * noise > _MOST_NOISE:
            return 0.0, 0.0
        return noise, walk / (2 * self._lag)


def _smoothed(values: Complex1, before: complex, noise_over_walk: float) -> Complex1:
    """The Wiener filter for a random walk in white noise falls off exponentially to both sides."""
    decay = 1 - (math.sqrt(1 + 4 * noise_over_walk) - 1) / (2 * noise_over_walk + 1e-30)
    reach = min(int(3 / (1 - decay)), 64) if noise_over_walk > 1e-3 else 0
    window = decay ** abs(np.arange(-reach, reach + 1))
    return np.convolve(np.append(before, values), window)[reach + 1 : reach + 1 + len(values)].astype(np.complex64)


@kernel(writes=("reference", "history", "sums", "level"))
def _measure(
    received: Complex3,
    first: int,
    is_following: bool,
    stripping: _Stripping,
    reference: Complex2,
    history: Complex2,
    sums: WideFloat1,
    level: WideFloat1,
) -> tuple[Complex2, Float1, int]:
    lag = len(history) // 4
    series, levels = _correlate(received, first, 1 if is_following else lag, lag, stripping, reference)
    _sum_differences(series, lag, history, sums)
    gains, steps = _follow_level(levels, level)
    return series, gains, steps


@kernel(writes=("reference",))
def _correlate(
    received: Complex3, first: int, stride: int, lag: int, stripping: _Stripping, reference: Complex2
) -> tuple[Complex2, WideFloat1]:
    """Return each symbol's correlation with the `reference`, as in `Steadier._history`; and its level.

    The reference is the mean of the stripped symbols, each turned to agree with it, so its own phase stands still.
    Only every `stride`-th symbol is correlated, and the rest repeat it.
    """
    columns = stripping.columns
    step = 0.5 * stride / lag
    skipped = 0
    series = np.zeros((len(received) - first, 2), np.complex64)
    levels = np.empty(len(series))
    cells = np.empty(reference.shape, np.complex64)
    for symbol in range(first, len(received)):
        power = np.float32(0)
        for antenna in range(len(cells)):
            for n in range(len(columns)):
                power += power_of(received[symbol, antenna, np.uint64(columns[n])])
        levels[symbol - first] = np.sqrt(power * stripping.inverse_energies[symbol])
        if skipped:
            skipped -= 1
            series[symbol - first, 0] = series[symbol - first - 1, 0]
            series[symbol - first, 1] = series[symbol - first - 1, 1]
            continue
        skipped = stride - 1
        power = np.float32(0)
        own_power = np.float32(0)
        even = odd = np.complex64(0)
        for antenna in range(len(cells)):
            magnitude = np.float32(0)
            for n in range(len(columns)):
                cells[antenna, n] = received[symbol, antenna, np.uint64(columns[n])]
                magnitude += np.sqrt(power_of(cells[antenna, n]))
            limit = np.float32(_MOST_CELL_POWER * (magnitude / max(len(columns), 1)) ** 2)
            for n in range(len(columns) if stripping.order > 1 else 0):
                cells[antenna, n] = stripped(cells[antenna, n], 4)
            for n in range(len(columns) if stripping.order > 4 else 0):
                cells[antenna, n] = stripped(cells[antenna, n], 2)
            for n in range(len(columns)):
                size = power_of(cells[antenna, n])
                limiter = np.sqrt(limit / size) if size > limit else np.float32(1)
                cells[antenna, n] = scaled(cells[antenna, n] * stripping.weights[symbol, n], limiter)
                power += power_of(cells[antenna, n])
                own_power += power_of(reference[antenna, n])
                product = cells[antenna, n] * reference[antenna, n].conjugate()
                even += scaled(product, np.float32(1 - (n & 1)))
                odd += scaled(product, np.float32(n & 1))
        unit = 1 / (math.sqrt(np.float64(power) * own_power) + 1e-300)
        total = np.complex128(even + odd)
        apart = np.complex128(even) * odd.conjugate()
        series[symbol - first, 0] = scaled(total, unit)
        series[symbol - first, 1] = scaled(apart, levels[symbol - first] / (math.sqrt(power_of(apart)) + 1e-300))
        length = math.sqrt(power_of(total))
        back = np.complex64(scaled(total.conjugate(), step / length) if length > 0 else 1)
        for antenna in range(len(cells) if power < np.inf else 0):
            for n in range(len(columns)):
                reference[antenna, n] = scaled(reference[antenna, n], np.float32(1 - step)) + cells[antenna, n] * back
    return series, levels


@kernel(writes=("history", "sums"))
def _sum_differences(series: Complex2, lag: int, history: Complex2, sums: WideFloat1) -> None:
    """Add the second differences at every `lag`-th symbol, weighted so that fades count for little."""
    kept = len(history)
    joined = np.empty((kept + len(series), 2), np.complex128)
    for part in range(2):
        for row in range(len(joined)):
            joined[row, part] = history[row, part] if row < kept else series[row - kept, part]
        for row in range(kept):
            history[row, part] = joined[len(series) + row, part]
    for last in range(kept, len(joined), lag):
        middle = last - 2 * lag
        back = joined[middle, 0].conjugate() * joined[middle, 0].conjugate()
        short = joined[middle - lag, 0] * joined[middle + lag, 0] * back
        long = joined[middle - 2 * lag, 0] * joined[last, 0] * back
        apart = joined[middle, 1]
        around = power_of(joined[middle - lag, 1]) / (power_of(apart) + 1e-300) * power_of(joined[middle + lag, 1])
        bend = math.log(around / (power_of(apart) + 1e-300) + 1e-300) / 2
        weight = (power_of(short) * power_of(long)) ** 0.25
        if weight > 0:
            for n in range(len(sums)):
                sums[n] *= 1 - 1 / _MEMORY_LAGS
            sums[_WEIGHT] += weight
            sums[_SHORT] += weight * math.atan2(short.imag, short.real) ** 2
            sums[_LONG] += weight * math.atan2(long.imag, long.real) ** 2
            sums[_NOISE] += weight * math.atan2(apart.imag, apart.real) ** 2 / 4
            sums[_LEVELS] += weight * min(bend * bend, 0.25)  # a step of gain counts for little
            sums[_LAGS] += 1


@kernel(writes=("state",))
def _follow_level(levels: WideFloat1, state: WideFloat1) -> tuple[Float1, int]:
    """Return the gain that undoes the steps so far, for each symbol; and their number."""
    gains = np.empty(len(levels), np.float32)
    steps = 0
    for symbol in range(len(levels)):
        level = levels[symbol] * state[_GAIN]
        change = level - state[_LEVEL]
        high = max(level, state[_LEVEL])
        low = min(level, state[_LEVEL])
        limit = _STEP_DEVIATIONS**2 * state[_SPREAD]
        if state[_SYMBOLS] > 16 and change * change > limit and _STEPS[0] * low < high < _STEPS[1] * low:
            gain = state[_LEVEL] / levels[symbol]
            if 1 / _MAX_GAIN < gain < _MAX_GAIN:
                state[_GAIN] = gain
                steps += 1
                change = 0.0
        if level < np.inf:
            state[_SYMBOLS] += 1
            state[_LEVEL] += change * (1.0 if high > _STEPS[1] * low else 0.5)
            spread = min(change * change, limit) if state[_SYMBOLS] > 16 and limit > 0 else change * change
            share = 1 / state[_SYMBOLS] if state[_SYMBOLS] < _SPREAD_SYMBOLS else 1 / _SPREAD_SYMBOLS
            state[_SPREAD] += share * (spread * (state[_SYMBOLS] > 1) - state[_SPREAD])
        gains[symbol] = state[_GAIN]
    return gains, steps
