"""The codes that a waveform of our own can name in `Waveform.code`."""

import functools
from collections.abc import Callable

from ofdm_phy.arrays import Byte2
from ofdm_phy.codes.convolutional import RATES
from ofdm_phy.codes.words import UncodedWord, Word, interleaved_word

CODES: dict[str, Callable[[slice, Byte2], Word]] = {
    "none": UncodedWord,
    **{rate: functools.partial(interleaved_word, rate) for rate in RATES},
}
"""Each fits its code to some symbols of a burst, given the burst's [symbol, carrier] alphabets."""
