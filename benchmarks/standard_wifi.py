"""The textbook 802.11a receiver, in plain numpy: the yardstick of `benchmarks.wifi_gain`.

It is told where the packet starts, and its rate and length. On carrier k of symbol n, y[n, k] = H[k] s[n, k] + noise.

1. The carrier offset is how far the preamble turns in one period: of the short symbols, and then of the long ones.
2. H[k] is the least-squares estimate from the two long training symbols, with no smoothing.
3. Each symbol's common phase comes from its four pilots.
4. Max-log soft bits, weighted by |H[k]|^2, go to the Viterbi decoder. These two parts are blindlink's own.
"""

import numpy as np

from ofdm_phy.packets import crc_matches
from ofdm_phy.standards.wifi.format import CARRIERS, LONG_TRAINING, LONG_TRAINING_START, PILOT_COLUMNS

FFT_SIZE = 64
SHORT_PERIOD = 16
SHORT_SYMBOLS = slice(SHORT_PERIOD, 160)  # the first holds the radio's and the channel's transient
ADVANCE_SAMPLES = 4  # radio filters spread a path to both sides, so the FFT starts inside the guard


def turn_per_sample(samples, period):
    return np.angle(np.vdot(samples[:-period], samples[period:])) / period


def without_carrier_offset(samples):
    long_start = LONG_TRAINING_START - ADVANCE_SAMPLES
    for part, period in ((SHORT_SYMBOLS, SHORT_PERIOD), (slice(long_start, long_start + 2 * FFT_SIZE), FFT_SIZE)):
        samples = samples * np.exp(-1j * turn_per_sample(samples[part], period) * np.arange(len(samples)))
    return samples


def receive(samples, form):
    """Return the PSDU of the packet of format `form` that starts at sample 0, or None if its FCS fails."""
    windows = form.body_starts[:, None] - ADVANCE_SAMPLES + np.arange(FFT_SIZE)
    cells = np.fft.fft(without_carrier_offset(samples)[windows])[:, CARRIERS]
    channel = cells[:2].mean(axis=0) / LONG_TRAINING
    expected_pilots = (form.layout.gain * channel)[:, PILOT_COLUMNS]
    phases = np.angle(np.vecdot(expected_pilots, cells[:, PILOT_COLUMNS]))
    equalised = cells * np.exp(-1j * phases)[:, None] / channel
    weights = np.broadcast_to(np.abs(channel) ** 2, cells.shape)
    bits = form.decode_words(np.ascontiguousarray(equalised, np.complex64), np.ascontiguousarray(weights, np.float32))
    psdu = form.data_from_words(bits)
    return psdu if crc_matches(psdu) else None
