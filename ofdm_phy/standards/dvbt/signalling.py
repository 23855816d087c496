"""The transmission parameter signalling (TPS): one bit a symbol, as differential BPSK on 17 or 68 carriers."""

from typing import Any

import numpy as np

from ofdm_phy.arrays import Bits
from ofdm_phy.models import InputError
from ofdm_phy.standards.dvbt.presets import choices
from ofdm_phy.waveform import Waveform

FRAME_SYMBOLS = 68
_SYNC_WORDS = ("0011010111101110", "1100101000010001")
_LENGTH = "010111"
_BCH_GENERATOR = 0b100001101110111
_FIELDS = {
    "constellation": slice(24, 26),
    "code": slice(29, 32),
    "guard_samples": slice(35, 37),
    "fft_size": slice(37, 39),
}
_UNSUPPORTED = {"hierarchical": slice(27, 29), "in_depth_interleaver": slice(26, 27)}


class UnsupportedModeError(InputError):
    """The signalling is valid, and announces a mode that blindlink does not receive."""

    def __init__(self, mode: str) -> None:
        super().__init__(f"blindlink does not receive this mode of DVB-T: {mode}")
        self.mode = mode


def _remainder(text: str) -> int:
    value = int(text, 2)
    while value >> 14:
        value ^= _BCH_GENERATOR << value.bit_length() - 15
    return value


def signs(waveform: Waveform, frame_number: int) -> Bits:
    """Return, for each symbol of a frame, whether its signalling cells are turned from those of the first."""
    numbers = (values.index(getattr(waveform, name)) for name, values in choices(waveform.fft_size).items())
    constellation, code, guard, mode = numbers
    fields = f"{frame_number % 4:02b}{constellation:02b}000{code:03b}000{guard:02b}{mode:02b}"
    text = (_SYNC_WORDS[frame_number % 2] + _LENGTH + fields).ljust(53, "0")
    text += f"{_remainder(text + '0' * 14):014b}"
    return np.bitwise_xor.accumulate(np.array([0, *map(int, text)], np.uint8))


def find_frame(changes: Bits, fft_size: int) -> tuple[int, dict[str, Any]] | None:
    """Return where a frame starts, and its waveform fields. `changes[n]` is the bit from symbol n to the next."""
    text = "".join(map(str, changes))
    values = choices(fft_size)
    for start in range(len(text) - FRAME_SYMBOLS + 2):
        block = text[start : start + FRAME_SYMBOLS - 1]
        if block.startswith(_SYNC_WORDS) and not _remainder(block):
            for mode, bits in _UNSUPPORTED.items():
                if "1" in block[bits]:
                    raise UnsupportedModeError(mode)
            numbers = {name: int(block[bits], 2) for name, bits in _FIELDS.items()}
            if numbers["fft_size"] != values["fft_size"].index(fft_size):
                raise UnsupportedModeError("not_2k")
            if all(number < len(values[name]) for name, number in numbers.items()):
                return start, {name: values[name][number] for name, number in numbers.items()}
    return None
