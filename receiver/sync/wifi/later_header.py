"""Tell the later standards from a legacy packet at 6 Mb/s, which they all announce, and read 802.11n's header.

802.11n turns the next two symbols onto the Q axis, 802.11ac turns only the second, and 802.11ax repeats SIGNAL.
"""

import math

import numpy as np

from ofdm_phy.arrays import Array, Complex2, Complex3, Float1, Index1
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, turn
from ofdm_phy.modulation.modem import turn_cells
from ofdm_phy.modulation.modem64 import Modem64, demodulate64
from ofdm_phy.standards.wifi import format as wifi
from ofdm_phy.standards.wifi import ht
from receiver.filters.denoiser import denoiser_for
from receiver.sync.wifi.header import Header
from receiver.sync.wifi.preamble import less_dc, without_spikes
from receiver.sync.wifi.tracking import DRIFT_MARGIN_SAMPLES

READ_SAMPLES = ht.HEADER_SAMPLES + DRIFT_MARGIN_SAMPLES
_LEAST_LEAN = 0.2  # of a symbol's phases towards Q; noise alone gives 0.1, and a packet at 0 dB 0.4
_LEAST_REPEAT = 0.7  # of the most that a symbol could agree with SIGNAL; data give about 0.15
_SHORT_GUARD_SHIFT = 2  # the usual window opens half of that guard early, which leaves too little for echoes
_LATER_STARTS = wifi.BODY_STARTS[3:5]
_PILOT_COLUMNS: Array = wifi.PILOT_COLUMNS
_DATA_COLUMNS: Array = wifi.DATA_COLUMNS


def may_be_later(form: wifi.PacketFormat) -> bool:
    return isinstance(form, wifi.WifiFormat) and form.rate_mbps == 6 and form.packet_samples >= ht.HEADER_SAMPLES


def read_later_header(samples: Complex2, header: Header) -> Header | str:
    """Return the header to go on with; or the name under which a packet that is passed over is counted."""
    form = header.format
    if header.antenna_weights is not None:
        samples = samples * header.antenna_weights[:, None]
    samples = without_spikes(less_dc(samples, header.dc, 0, samples.shape[1]))
    shift = header.window_shift_samples
    cells = _cells(samples, _LATER_STARTS, form, header.offset_cycles_per_sample, shift)
    matched, first_lean, second_lean, repeat = _match(cells, header.channel, form.layout.gain[2:5])
    if repeat > _LEAST_REPEAT:
        return "he"
    if first_lean + second_lean < _LEAST_LEAN and second_lean < 2 * _LEAST_LEAN:
        return header
    found = ht.format_in_signal(form, ht.SIGNAL_CODE.decode(-1j * matched, np.ones(matched.shape, np.float32)))
    if not isinstance(found, ht.HtFormat):
        return found or ("vht" if first_lean < 0 else "not_legacy")
    shift += _SHORT_GUARD_SHIFT * (found.waveform.guard_samples < form.waveform.guard_samples)
    training = _cells(samples, found.body_starts[:1], found, header.offset_cycles_per_sample, shift)
    channel = denoiser_for(found.waveform).project(training * found.layout.gain[0])
    return header._replace(format=found, window_shift_samples=shift, channel=channel, is_sure=True)


def _cells(
    samples: Complex2, starts: Index1, form: wifi.PacketFormat, cycles_per_sample: float, shift: int
) -> Complex3:
    assert form.modem.modem64 is not None
    return _demodulate(samples, starts + shift, form.band.carriers, form.modem.modem64, cycles_per_sample, shift)


@kernel()
def _demodulate(
    samples: Complex2, starts: Index1, carriers: Float1, modem: Modem64, cycles_per_sample: float, shift: int
) -> Complex3:
    """Return cells that are in phase at the packet's start."""
    cycles = np.empty(len(starts))
    slopes = np.empty(len(starts))
    for symbol in range(len(starts)):
        cycles[symbol] = -cycles_per_sample * (starts[symbol] - modem.advance_samples + 31.5)
        slopes[symbol] = -shift / 64
    return turn_cells(demodulate64(samples, starts, modem, cycles_per_sample), carriers, cycles, slopes)


@kernel()
def _match(cells: Complex3, channel: Complex3, gain: Complex2) -> tuple[Complex2, float, float, float]:
    """Return two symbols' cells, matched; how far each leans towards Q; and how well the first repeats SIGNAL.

    `gain` starts at SIGNAL. Only phases count, so that an impulse leans neither way.
    """
    matched = np.zeros((2, cells.shape[2]), np.complex64)
    leans = np.zeros(2)
    strength = 1e-30
    pilots = 0j
    repeat = 0.0
    for symbol in range(2):
        for antenna in range(cells.shape[1]):
            for k in range(cells.shape[2]):
                matched[symbol, k] += cells[symbol, antenna, k] * channel[0, antenna, k].conjugate()
        for k in _PILOT_COLUMNS:
            pilots += matched[symbol, k] * gain[1 + symbol, k]
    for antenna in range(cells.shape[1]):
        for k in _PILOT_COLUMNS:  # this leans towards no turn
            pilots += power_of(channel[0, antenna, k])
    back = turn(-math.atan2(pilots.imag, pilots.real) / (2 * np.pi))
    for k in _DATA_COLUMNS:
        weight = 0.0
        for antenna in range(cells.shape[1]):
            weight += power_of(channel[0, antenna, k])
        strength += weight
        for symbol in range(2):
            matched[symbol, k] *= back
            value = np.complex128(matched[symbol, k])
            leans[symbol] -= weight * (value * value).real / (power_of(value) + 1e-300)
        value = np.complex128(matched[0, k])
        repeat += weight * (value * gain[0, k]).real / (math.sqrt(power_of(value)) + 1e-300)
    return matched, leans[0] / strength, leans[1] / strength, repeat / strength
