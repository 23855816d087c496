"""The burst format of a waveform, and the figures that follow from it."""

import functools
import math

import numpy as np

from ofdm_phy.arguments import number_array
from ofdm_phy.bursts import BurstFormat, StreamFormat
from ofdm_phy.models import InputError
from ofdm_phy.presets import WIFI_RATES_MBPS
from ofdm_phy.standards.dvbt.frame import DvbtFormat
from ofdm_phy.standards.wifi.format import wifi_format
from ofdm_phy.waveform import Waveform


@functools.lru_cache(maxsize=16)
def _fixed_format(waveform: Waveform) -> BurstFormat:
    return DvbtFormat(waveform) if waveform.framing == "dvbt" else StreamFormat(waveform)


def burst_format(waveform: Waveform, data_bytes: int | None = None) -> BurstFormat:
    """Return the format of a full burst, or of one with `data_bytes` bytes where the waveform's bursts vary in size."""
    if waveform.framing != "wifi":
        return _fixed_format(waveform)
    rate_mbps = next(mbps for mbps, mode in WIFI_RATES_MBPS.items() if mode == (waveform.constellation, waveform.code))
    return wifi_format(waveform, rate_mbps, data_bytes or waveform.packet_bytes)


def ebn0_to_snr_db(ebn0_db: float, waveform: Waveform | str) -> float:
    """Convert Eb/N0 to signal over noise power per sample. Eb counts pilots and training, and leaves out the guard."""
    if np.isnan(number_array("ebn0_db", ebn0_db)).any() or np.iscomplexobj(ebn0_db):
        raise InputError(f"ebn0_db must be a real number, not {ebn0_db!r:.80}")
    if isinstance(ebn0_db, list | tuple | range):
        ebn0_db = np.array(ebn0_db)
    waveform = Waveform.parse(waveform)
    form = burst_format(waveform)
    info_bits = sum(word.info_bits for word in form.words)
    return ebn0_db + 10 * math.log10(info_bits / (len(form.layout) * waveform.fft_size))
