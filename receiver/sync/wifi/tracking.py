"""Follow an 802.11 packet's phase and sample clock, so that the estimators see a steady channel."""

import math
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Byte2, Complex1, Complex2, Complex3, Float1, Float2, Index1, WideFloat1
from ofdm_phy.jit.complex_vectors import WIDTH, repeated, times, times_conjugate
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import clipped, power_of, scaled, turn
from ofdm_phy.jit.vectors import LANES, load, splat, store, total
from ofdm_phy.modulation.constellations import nearest_points
from ofdm_phy.modulation.layout import Grid
from ofdm_phy.modulation.modem import turn_cells
from ofdm_phy.modulation.modem64 import Modem64, demodulate64
from ofdm_phy.standards.wifi import format as wifi
from ofdm_phy.standards.wifi.format import Band
from receiver.detection.equaliser import equalise
from receiver.filters.windows import per_symbol
from receiver.sync.wifi.clock import follow_clock
from receiver.sync.wifi.header import Header
from receiver.sync.wifi.preamble import less_dc
from receiver.sync.wifi.symptoms import looks_damaged

DRIFT_MARGIN_SAMPLES = 24  # room for the largest clock error over the longest packet

_MAX_MISSED_CYCLES_PER_SYMBOL = 0.8 / (2 * np.pi)  # a wider search finds more false peaks
_PHASE_WINDOW = np.array([1, 2, 3, 4, 3, 2, 1], np.float32)  # longer averages more noise, and follows phase noise less
_DECISION_WINDOW = np.array([1, 4, 1], np.float32)  # shorter, since 52 carriers have less noise than 4
_COHERENCE_LAGS = 4  # in symbols; more tell weaker packets from noise, and bear less phase noise
_DEVIATIONS_PER_ROOT_SYMBOL = 1.4  # about half of what a packet has at -2 dB SNR
_DEVIATIONS = (3.0, 7.0)  # the least and the most that is asked; lower lets other signals by, higher drops weak packets
_PILOT_CARRIERS = wifi.CARRIERS[wifi.PILOT_COLUMNS].astype(np.float32)
_ALTERNATE_LANES = (np.arange(LANES + 1) % 2 == 0).astype(np.float32)


class Tracked(NamedTuple):
    samples: Complex2
    """[antenna, sample], less DC."""
    cells: Complex3
    body_starts: Index1
    cycles: WideFloat1
    cycles_per_carrier: WideFloat1
    clock_error: float
    has_pilots: bool
    """The data's pilots agree from symbol to symbol, as those cells of another signal would not."""
    is_damaged: bool
    """The error after decisions stands out in a way that `mend_packet` may cure."""


def track_packet(samples: Complex2, header: Header) -> Tracked:
    """Demodulate the packet that opens `samples`."""
    first_sample, form, offset, shift, _, dc, channel, _, _ = header
    assert form.modem.modem64 is not None
    tables = form.modem.modem64, form.layout.grid, form.band
    return Tracked(*_track(samples, dc, channel, form.body_starts, *tables, offset, shift, first_sample))


@kernel()
def _match_pilots(cells: Complex3, channel: Complex2, gain: Complex2, columns: Index1) -> Complex2:
    """Return [symbol, pilot], whose angle is what there is to correct, at a mean magnitude of one."""
    pilots = np.zeros((len(cells), len(columns)), np.complex64)
    summed = 0.0
    for symbol in range(len(cells)):
        for pilot, column in enumerate(columns):
            for antenna in range(len(channel)):
                matched = cells[symbol, antenna, column] * channel[antenna, column].conjugate()
                pilots[symbol, pilot] += matched * gain[symbol, column]
            summed += math.sqrt(power_of(np.complex128(pilots[symbol, pilot])))
    for symbol in range(len(cells)):
        for pilot in range(pilots.shape[1]):
            pilots[symbol, pilot] = scaled(pilots[symbol, pilot], pilots.size / (summed + 1e-30))
    return pilots


@kernel()
def _smoothed_cycles(values: Complex1, window: Float1, middle: int) -> float:
    summed = np.complex64(0)
    first = middle - len(window) // 2
    for n in range(max(first, 0), min(first + len(window), len(values))):
        summed += scaled(values[n], window[n - first])
    return math.atan2(summed.imag, summed.real) / (2 * np.pi)


@kernel()
def _strongest_tone(values: Complex1) -> float:
    """Return its cycles per value. Horner's rule sums for all the frequencies at once."""
    size = 8
    while size <= 8 * len(values):
        size *= 2
    reach = int(_MAX_MISSED_CYCLES_PER_SYMBOL * size)
    peak = 0
    cosines, sines = np.empty(2 * reach + 2 * LANES, np.float32), np.empty(2 * reach + 2 * LANES, np.float32)
    for n in range(len(sines)):
        step = turn(np.float32(n - reach) * np.float32(1 / size))
        cosines[n], sines[n] = step.real, step.imag
    powers = np.empty(len(sines), np.float32)
    for at in range(0, 2 * reach + 1, 2 * LANES):
        c = load(cosines, at)
        s = load(sines, at)
        d = load(cosines, at + LANES)
        t = load(sines, at + LANES)
        x = y = u = v = splat(0)
        for value in values:
            real, imag = splat(value.real), splat(value.imag)
            x, y, u, v = real + x * c - y * s, imag + x * s + y * c, real + u * d - v * t, imag + u * t + v * d
        store(powers, at, x * x + y * y)
        store(powers, at + LANES, u * u + v * v)
    for n in range(2 * reach + 1):
        peak = n if powers[n] > powers[peak] else peak
    return (peak - reach) / size


@kernel(writes=("cycles",))
def _follow_pilots(pilots: Complex2, cycles_per_carrier: WideFloat1, cycles: WideFloat1, band: Band) -> bool:
    """Take out the offset that the preamble missed, and then the smoothed phase noise.

    Return whether the data symbols' phases agree with their neighbours' by more than chance.
    """
    phases = np.zeros(len(pilots), np.complex64)
    for pilot, carrier in enumerate(_PILOT_CARRIERS):
        own = pilots[:, pilot].copy()
        for symbol in range(len(own)):
            phases[symbol] += own[symbol] * turn(cycles[symbol] + cycles_per_carrier[symbol] * carrier)
    missed = _strongest_tone(phases)
    for symbol in range(len(phases)):
        phases[symbol] *= turn(-missed * symbol)
    for symbol in range(band.training_symbols, len(phases)):
        cycles[symbol] -= missed * symbol + _smoothed_cycles(phases, _PHASE_WINDOW, symbol)
    agreement = 0.0
    variance = 1e-30
    for symbol in range(band.header_symbols, len(phases)):
        for lag in range(1, min(_COHERENCE_LAGS, symbol) + 1):
            product = phases[symbol] * phases[symbol - lag].conjugate()
            agreement += product.real
            variance += power_of(product) / 2
    wanted = _DEVIATIONS_PER_ROOT_SYMBOL * math.sqrt(len(phases) - band.header_symbols)
    return bool(agreement > clipped(wanted, _DEVIATIONS[0], _DEVIATIONS[1]) * math.sqrt(variance))


@kernel(writes=("cells", "cycles"))
def _follow_decisions(
    equalised: Complex2, reliability: Float2, alphabet: Byte2, cells: Complex3, cycles: WideFloat1, first: int
) -> Float1:
    """Take out the phase left from symbol `first` on. Return each one's mean error, less what its phase explains."""
    carriers = equalised.shape[1]  # a whole number of vectors
    agreements = np.zeros(len(equalised), np.complex64)
    errors = np.empty(len(equalised), np.float32)
    points = nearest_points(equalised, alphabet)
    weights = np.empty(2 * carriers, np.float32)  # for both parts of a cell; every symbol has the same
    strength = np.float32(1e-30)
    for k in range(carriers):
        weights[2 * k] = weights[2 * k + 1] = reliability[0, k]
        strength += reliability[0, k]
    for symbol in range(len(points)):
        matched = missed = splat(0)
        for k in range(0, carriers, WIDTH):
            value = load(equalised, symbol * carriers + k)
            point = load(points, symbol * carriers + k)
            weight = load(weights, 2 * k)
            matched += weight * times_conjugate(value, point)
            missed += weight * (value - point) * (value - point)
        real = total(matched * load(_ALTERNATE_LANES, 0))
        imag = total(matched * load(_ALTERNATE_LANES, 1))
        agreements[symbol] = complex(real, imag) if symbol >= first else 0
        errors[symbol] = (total(missed) - np.float64(imag) ** 2 / max(real, strength)) / strength
    for symbol in range(first, len(points)):
        error = _smoothed_cycles(agreements, _DECISION_WINDOW, symbol)
        cycles[symbol] = cycles[symbol] - error
        back = repeated(turn(-error))
        row = cells.shape[1] * carriers
        for cell in range(symbol * row, (symbol + 1) * row, WIDTH):
            store(cells, cell, times(load(cells, cell), back))
    return errors


@kernel()
def _track(
    given: Complex2,
    dc: Complex2,
    channel: Complex3,
    usual_starts: Index1,
    modem: Modem64,
    grid: Grid,
    band: Band,
    cycles_per_sample: float,
    window_shift: int,
    first_sample: int,
) -> tuple[Complex2, Complex3, Index1, WideFloat1, WideFloat1, float, bool, bool]:
    """Return the fields of `Tracked`."""
    body_starts = np.empty(len(usual_starts), np.int64)
    for symbol in range(len(body_starts)):
        body_starts[symbol] = usual_starts[symbol] + window_shift
    samples = less_dc(given, dc, 0, given.shape[1])
    cells = demodulate64(samples, body_starts, modem, cycles_per_sample)
    pilots = _match_pilots(cells, channel[0], grid.gain, band.pilot_columns)
    clock_error, starts, slopes = follow_clock(pilots, body_starts)
    if starts[-1] != body_starts[-1]:
        cells = demodulate64(samples, starts, modem, cycles_per_sample)
        pilots = _match_pilots(cells, channel[0], grid.gain, band.pilot_columns)
    cycles = np.empty(len(starts))
    whole = np.zeros(2, np.int64)
    for symbol in range(len(starts)):
        cycles[symbol] = -cycles_per_sample * (starts[symbol] - modem.advance_samples + 31.5)
        whole[1] = len(starts)
        slopes[symbol] -= window_shift / 64
        starts[symbol] += first_sample
    has_pilots = _follow_pilots(pilots, slopes, cycles, band)
    cells = turn_cells(cells, band.carriers, cycles, slopes)
    equalised, reliability = equalise(cells, per_symbol(channel, whole), grid)
    errors = _follow_decisions(equalised, reliability, grid.alphabet, cells, cycles, band.training_symbols)
    is_damaged = looks_damaged(samples, equalised, reliability, errors, grid.alphabet[-1, 0], band)
    return samples, cells, starts, cycles, slopes, clock_error, has_pilots, is_damaged
