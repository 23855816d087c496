"""The codes that a waveform of our own can name in `Waveform.code`."""

import functools
from collections.abc import Callable

from ofdm_phy.arrays import Byte2
from ofdm_phy.codes.base import Code
from ofdm_phy.codes.convolutional import RATES
from ofdm_phy.codes.trellis_codes import interleaved_code
from ofdm_phy.codes.uncoded import Uncoded

CODES: dict[str, Callable[[slice, Byte2], Code]] = {
    "none": Uncoded,
    **{rate: functools.partial(interleaved_code, rate) for rate in RATES},
}
"""Each fits its code to some symbols of a burst, given the burst's [symbol, carrier] alphabets."""
