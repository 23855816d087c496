"""Read an 802.11a packet's preamble and SIGNAL field: timing, carrier offset, DC, rate and length."""

import functools
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from ofdm_phy.arrays import Complex2, Complex3, Float1
from ofdm_phy.codes.tables import CodeTables, decode_word, encode_word
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.scalars import power_of, scaled, turn
from ofdm_phy.modulation.modem import turn_cells
from ofdm_phy.modulation.modem64 import Modem64, demodulate64
from ofdm_phy.standards.wifi import format as wifi
from ofdm_phy.standards.wifi.format import HEADER_SAMPLES, LONG_TRAINING, LONG_TRAINING_START, PacketFormat
from ofdm_phy.waveform import Waveform
from receiver.filters.denoiser import denoiser_for
from receiver.filters.projection import Basis, analyse, project
from receiver.sync.wifi.antennas import weigh_antennas
from receiver.sync.wifi.preamble import find_start, lacks_short_training, less_dc, measure_offset_and_dc, without_spikes
from receiver.sync.wifi.window import delay_profile, place_window

_MARGIN_SAMPLES = 16  # the paths may move the start by so much
_EARLY_STARTS = 80
_LATE_STARTS = 128
_STARTS = _EARLY_STARTS + _LATE_STARTS
_LONG_FOUND_AT_SAMPLE = 184  # about where in a packet the search comes upon the long training
LOOK_BACK_SAMPLES = _LONG_FOUND_AT_SAMPLE + _EARLY_STARTS + _MARGIN_SAMPLES
"""A packet may start so long before the place where the search finds it."""
_MAX_OFFSET_CARRIERS = 2  # as far as the short training reaches
_MIN_TRAINING_COHERENCE = 0.25  # lower finds weaker packets, and more false ones
_MIN_SIGNAL_AGREEMENT = 0.5  # likewise, between SIGNAL's cells and their decoded bits
_MIN_SHARE_IN_SPAN = 0.66  # likewise; other signals have about 0.45, and a packet at -2 dB SNR about 0.8
_SURE_SHARE_IN_SPAN = 0.83  # lower lets other signals by; higher drops more packets that are damaged after SIGNAL
_NO_TRAINING = -1
_NO_FIELD = 0
_BODY_STARTS = wifi.BODY_STARTS[: wifi.HEADER_SYMBOLS]
_SIGNAL_PILOTS = wifi.GAIN[2]
_CARRIERS = wifi.CARRIERS.astype(np.float32)


class Header(NamedTuple):
    first_sample: int
    format: PacketFormat
    offset_cycles_per_sample: float
    window_shift_samples: int
    antenna_weights: Float1 | None
    dc: Complex2
    """[antenna, 1]. Like the channel, it is that of the weighted antennas."""
    channel: Complex3
    """[1, antenna, carrier], in phase at `first_sample`."""
    has_short_training: bool
    is_sure: bool
    """No other signal looks so much like a header. Otherwise the packet's pilots must bear it out."""


class HeaderReader:
    def __init__(self, waveform: Waveform) -> None:
        modem = wifi.wifi_modem(waveform).modem64
        assert modem is not None
        self._tables = (modem, denoiser_for(waveform).basis, wifi.SIGNAL_CODE.tables)
        self._format_of = functools.lru_cache(maxsize=4)(functools.partial(wifi.format_in_signal, waveform))

    def read(
        self, read_samples: Callable[[int, int], Complex2], found_sample: int, cycles_per_sample: float, is_long: bool
    ) -> Header | Literal["no_training", "bad_signal"]:
        """The last three are what `find_training` found."""
        earliest = found_sample - is_long * _LONG_FOUND_AT_SAMPLE - _EARLY_STARTS - _MARGIN_SAMPLES
        samples = read_samples(earliest, earliest + _STARTS + HEADER_SAMPLES + 2 * _MARGIN_SAMPLES)
        field, start, offset, shift, weights, dc, channel, has_short, share = _read_header(
            samples, *self._tables, cycles_per_sample, is_long
        )
        if field == _NO_TRAINING:
            return "no_training"
        is_sure = share > _SURE_SHARE_IN_SPAN
        if (form := self._format_of(field)) is None:
            return "bad_signal" if is_sure else "no_training"
        unequal = weights if len(weights) > 1 and weights.min() < 1 else None
        return Header(earliest + start, form, offset, shift, unequal, dc, channel, has_short, is_sure)


@kernel()
def _find_long_training(samples: Complex2, cycles_per_sample: float, is_long: bool) -> tuple[int, int, float]:
    """Return the starts by the first strong path and by the strongest, and the offset with its whole carriers."""
    no_dc = np.zeros((len(samples), 1), np.complex64)
    # A symbol too early the correlation is half as strong, so look a symbol beyond the latest start.
    searched = less_dc(samples, no_dc, _MARGIN_SAMPLES + LONG_TRAINING_START, _STARTS + 64 + 127)
    best = (0, 0, cycles_per_sample)
    best_height = -1.0
    reach = _MAX_OFFSET_CARRIERS if is_long else 0
    for carriers in range(-reach, reach + 1):
        tried = cycles_per_sample + carriers / 64
        first, strongest, height = find_start(searched, tried)
        if height > best_height:
            best = (first + _MARGIN_SAMPLES, strongest + _MARGIN_SAMPLES, tried)
            best_height = height
    return best


@kernel()
def _demodulate_header(samples: Complex2, modem: Modem64, cycles_per_sample: float, shift: int) -> Complex3:
    """Return three symbols in phase at the start, less the training's signs. Their windows open `shift` later."""
    starts = np.empty(len(_BODY_STARTS), np.int64)
    cycles = np.empty(len(starts))
    slopes = np.empty(len(starts))
    for symbol in range(len(starts)):
        starts[symbol] = _BODY_STARTS[symbol] + shift
        cycles[symbol] = -cycles_per_sample * (starts[symbol] - modem.advance_samples + 31.5)
        slopes[symbol] = -shift / 64
    cells = turn_cells(demodulate64(samples, starts, modem, cycles_per_sample), _CARRIERS, cycles, slopes)
    for symbol in range(2):
        for antenna in range(len(samples)):
            for k in range(cells.shape[2]):
                cells[symbol, antenna, k] *= LONG_TRAINING[k]
    return cells


@inlined
def _unit(value: Any) -> Any:
    return scaled(value, np.float32(1) / (np.sqrt(power_of(value)) + np.float32(1e-30)))


@kernel()
def _share_in_span(phases: Complex3, basis: Basis) -> float:
    """Return how much of [1, antenna, carrier] a channel within the span of delays explains, on the best antenna.

    Only a true header leaves a smooth response once its signs are taken out. With phases alone every carrier has one
    vote, so a narrowband signal cannot win by matching the few that it fills.
    """
    coefficients = analyse(phases, basis)
    best = 0.0
    for antenna in range(phases.shape[1]):
        inside = 0.0
        total = 1e-30
        for n in range(coefficients.shape[2]):
            inside += power_of(coefficients[0, antenna, n])
        for k in range(phases.shape[2]):
            total += power_of(phases[0, antenna, k])
        best = max(best, inside / total)
    return best


@kernel()
def _read_signal(cells: Complex3, basis: Basis, code: CodeTables) -> tuple[int, Complex3, float]:
    """Return the SIGNAL field, first bit lowest, if it agrees with its cells; the channel; and the share."""
    trained = project(cells[:2], basis)
    signal = np.zeros((1, cells.shape[2]), np.complex64)
    weights = np.empty(signal.shape, np.float32)
    summed = np.empty((1, cells.shape[1], cells.shape[2]), np.complex64)
    phases = np.empty(summed.shape, np.complex64)
    coherent = 0.0
    energy = 0.0
    channel_energy = 0.0
    squares = 0j
    agreement = 0.0
    for k in range(cells.shape[2]):
        power = 0.0
        for antenna in range(cells.shape[1]):
            first, second = trained[0, antenna, k], trained[1, antenna, k]
            coherent += (first.conjugate() * second).real
            energy += power_of(cells[0, antenna, k]) + power_of(cells[1, antenna, k])
            channel = scaled(first + second, np.float32(0.5))
            signal[0, k] += cells[2, antenna, k] * channel.conjugate()
            power += power_of(channel)
        # SIGNAL is BPSK, so its squares show what phase is left. The added term leans towards none.
        squares += np.complex128(signal[0, k]) * signal[0, k] + power * power / 2
        channel_energy += power
    back = turn(-math.atan2(squares.imag, squares.real) / (4 * np.pi))
    for k in range(cells.shape[2]):
        signal[0, k] = signal[0, k] * back
        weights[0, k] = 1
    bits = decode_word(signal, weights, code)
    points = encode_word(bits, code)
    for k in range(cells.shape[2]):
        sent = points[0, k] * _SIGNAL_PILOTS[k]
        agreement += (signal[0, k] * sent).real
        for antenna in range(cells.shape[1]):
            first = cells[0, antenna, k]
            second = cells[1, antenna, k]
            third = cells[2, antenna, k] * sent
            summed[0, antenna, k] = scaled(first + second + third, 1 / 3)
            phases[0, antenna, k] = _unit(first) + _unit(second) + _unit(third)
    field = _NO_FIELD
    for shift in range(len(bits) if agreement >= _MIN_SIGNAL_AGREEMENT * channel_energy else 0):
        field |= bits[shift] << shift
    match = _share_in_span(phases, basis)
    is_training = coherent > _MIN_TRAINING_COHERENCE * energy / 2 and match > _MIN_SHARE_IN_SPAN
    return field if is_training else _NO_TRAINING, project(summed, basis), match


@kernel()
def _read_header(
    given: Complex2, modem: Modem64, basis: Basis, code: CodeTables, found_cycles_per_sample: float, is_long: bool
) -> tuple[int, int, float, int, Float1, Complex2, Complex3, bool, float]:
    """Return the SIGNAL field, and what `Header` needs."""
    samples = without_spikes(given)
    no_dc = np.zeros((len(samples), 1), np.complex64)
    first, strongest, coarse = _find_long_training(samples, found_cycles_per_sample, is_long)
    if first > _MARGIN_SAMPLES + _STARTS:  # the search will come to a later one
        return _NO_TRAINING, 0, 0.0, 0, np.empty(0, np.float32), no_dc, np.empty((0, 0, 0), np.complex64), False, 0.0
    weights = weigh_antennas(strongest, samples)
    header = less_dc(samples, no_dc, first, HEADER_SAMPLES)
    has_short = not (is_long or lacks_short_training(header))
    offset, dc = measure_offset_and_dc(header, coarse, has_short)
    powers, noise_power = delay_profile(less_dc(samples, dc, strongest, HEADER_SAMPLES), modem, offset)
    start, shift = place_window(powers, noise_power, first - strongest, modem.advance_samples)
    start += strongest
    if start + shift != first:
        offset, dc = measure_offset_and_dc(less_dc(samples, no_dc, start + shift, HEADER_SAMPLES), coarse, has_short)
    cells = _demodulate_header(less_dc(samples, dc, start, HEADER_SAMPLES), modem, offset, shift)
    field, channel, share = _read_signal(cells, basis, code)
    return field, start, offset, shift, weights, dc, channel, has_short, share
