"""Read an 802.11a packet's preamble and SIGNAL field: timing, carrier offset, DC, rate and length."""

import functools
import math
from typing import Literal, NamedTuple

import numpy as np

from ofdm_phy.arrays import Complex2, Complex3
from ofdm_phy.codes.tables import CodeTables, decode_word, encode_word
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled, turn
from ofdm_phy.modulation.modem64 import Modem64, demodulate64
from ofdm_phy.standards.wifi import format as wifi
from ofdm_phy.standards.wifi.format import HEADER_SAMPLES, LONG_TRAINING, LONG_TRAINING_START, WifiFormat
from ofdm_phy.waveform import Waveform
from receiver.filters.denoiser import denoiser_for
from receiver.filters.projection import Basis, project
from receiver.sample_buffer import SampleBuffer
from receiver.sync.wifi.preamble import find_start, less_dc, measure_offset_and_dc

EARLIEST_START_SAMPLES = 80
_LATEST_START_SAMPLES = 128
_STARTS = EARLIEST_START_SAMPLES + _LATEST_START_SAMPLES
_MIN_TRAINING_COHERENCE = 0.25  # lower finds weaker packets, and more false ones
_MIN_SIGNAL_AGREEMENT = 0.5  # likewise, between SIGNAL's cells and their decoded bits
_NO_TRAINING = -1
_NO_FIELD = 0
_BODY_STARTS = wifi.BODY_STARTS[: wifi.HEADER_SYMBOLS]
_SIGNAL_PILOTS = wifi.GAIN[2]


class Header(NamedTuple):
    first_sample: int
    format: WifiFormat
    offset_cycles_per_sample: float
    dc: Complex2
    """[antenna, 1]"""
    channel: Complex3
    """[1, antenna, carrier], in phase at `first_sample`."""


class HeaderReader:
    def __init__(self, waveform: Waveform) -> None:
        modem = wifi.wifi_modem(waveform).modem64
        assert modem is not None
        self.modem = modem
        self._tables = (modem, denoiser_for(waveform).basis, wifi.SIGNAL_CODE.tables)
        self._format_of = functools.lru_cache(maxsize=4)(functools.partial(wifi.format_in_signal, waveform))

    def read(
        self, buffer: SampleBuffer, near_sample: int, coarse_cycles_per_sample: float
    ) -> Header | Literal["no_training", "bad_signal"]:
        earliest = near_sample - EARLIEST_START_SAMPLES
        samples = buffer.read(earliest, earliest + _STARTS + HEADER_SAMPLES)
        field, start, cycles_per_sample, dc, channel = _read_header(samples, *self._tables, coarse_cycles_per_sample)
        if field == _NO_TRAINING or start > _STARTS:  # the search will come to a later one
            return "no_training"
        form = self._format_of(field)
        return Header(earliest + start, form, cycles_per_sample, dc, channel) if form else "bad_signal"


@kernel()
def _demodulate_header(
    samples: Complex2, modem: Modem64, coarse_cycles_per_sample: float
) -> tuple[int, float, Complex2, Complex3]:
    """Return the start, the offset, DC, and three symbols in phase at the start, less the training's signs."""
    # A symbol too early the correlation is half as strong, so look a symbol beyond the latest start.
    no_dc = np.zeros((len(samples), 1), np.complex64)
    searched = less_dc(samples, no_dc, LONG_TRAINING_START, _STARTS + 64 + 127)
    start = find_start(searched, coarse_cycles_per_sample)
    header = less_dc(samples, no_dc, min(start, _STARTS), HEADER_SAMPLES)
    cycles_per_sample, dc = measure_offset_and_dc(header, coarse_cycles_per_sample)
    cells = demodulate64(less_dc(header, dc, 0, HEADER_SAMPLES), _BODY_STARTS, modem, cycles_per_sample)
    for symbol in range(len(cells)):
        back = turn(-cycles_per_sample * (_BODY_STARTS[symbol] - modem.advance_samples + 31.5))
        for antenna in range(len(samples)):
            for k in range(cells.shape[2]):
                cells[symbol, antenna, k] *= back * LONG_TRAINING[k] if symbol < 2 else back
    return start, cycles_per_sample, dc, cells


@kernel()
def _read_signal(cells: Complex3, basis: Basis, code: CodeTables) -> tuple[int, Complex3]:
    """Return the SIGNAL field, first bit lowest, if it agrees with its cells; and the channel."""
    trained = project(cells[:2], basis)
    signal = np.zeros((1, cells.shape[2]), np.complex64)
    weights = np.empty(signal.shape, np.float32)
    summed = np.empty((1, cells.shape[1], cells.shape[2]), np.complex64)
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
            summed[0, antenna, k] = scaled(
                cells[0, antenna, k] + cells[1, antenna, k] + cells[2, antenna, k] * sent, 1 / 3
            )
    field = _NO_FIELD
    for shift in range(len(bits) if agreement >= _MIN_SIGNAL_AGREEMENT * channel_energy else 0):
        field |= bits[shift] << shift
    return field if coherent > _MIN_TRAINING_COHERENCE * energy / 2 else _NO_TRAINING, project(summed, basis)


@kernel()
def _read_header(
    samples: Complex2, modem: Modem64, basis: Basis, code: CodeTables, coarse_cycles_per_sample: float
) -> tuple[int, int, float, Complex2, Complex3]:
    start, cycles_per_sample, dc, cells = _demodulate_header(samples, modem, coarse_cycles_per_sample)
    field, channel = _read_signal(cells, basis, code)
    return field, start, cycles_per_sample, dc, channel
