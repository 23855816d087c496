"""The burst format of a waveform, and the figures that follow from it."""

import math

import numpy as np

from ofdm_phy.arguments import number_array
from ofdm_phy.models import InputError
from ofdm_phy.standards.bursts import BurstFormat
from ofdm_phy.waveform import Waveform


def burst_format(waveform: Waveform, data_bytes: int | None = None) -> BurstFormat:
    """Return the format of a full burst, or of one with `data_bytes` bytes where the waveform's bursts vary in size."""
    return waveform.standard.burst_format(waveform, data_bytes)


def ebn0_to_snr_db(ebn0_db: float, waveform: Waveform | str) -> float:
    """Convert Eb/N0 to signal over noise power per sample. Eb counts pilots and training, and leaves out the guard."""
    if np.isnan(number_array("ebn0_db", ebn0_db)).any() or np.iscomplexobj(ebn0_db):
        raise InputError(f"ebn0_db must be a real number, not {ebn0_db!r:.80}")
    if isinstance(ebn0_db, list | tuple | range):
        ebn0_db = np.array(ebn0_db)
    waveform = Waveform.parse(waveform)
    form = burst_format(waveform)
    return ebn0_db + 10 * math.log10(form.info_bits / (len(form.layout) * waveform.fft_size))
