"""Burst formats: everything between a burst's bytes and its samples."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ofdm_phy.arrays import Bits, Complex1, Complex2, Float2, Index1
from ofdm_phy.codes.base import Code
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.modulation.modem import Modem
from ofdm_phy.packets import Packet
from ofdm_phy.waveform import Waveform

_FRAME_SAMPLES = 2**15

Read: TypeAlias = Callable[[int], bytes]
Unpacker: TypeAlias = Callable[["BurstFormat", bytes, int, int], list[Packet]]


class Packed(NamedTuple):
    data: bytes
    ran_dry: bool
    """The payload came up short, and all of it is in this burst or earlier ones."""
    interleaved: bytes | None = None
    """Is modulated in place of `data`, where a burst also carries parts of earlier ones."""

    @property
    def sent(self) -> bytes:
        return self.interleaved or self.data


class BurstFormat(ABC):
    """A burst carries `data_bytes` bytes of packets, headers and checks included."""

    waveform: Waveform
    layout: Layout
    modem: Modem
    words: Sequence[Code]
    """The code of each word, in order."""
    body_starts: Index1
    """Where each symbol's FFT part starts, in samples from the start of the burst."""
    sample_count: int
    """With the gap that follows."""
    data_bytes: int
    payload_bytes: int
    packets_per_burst: float = 1
    is_provisional = False
    """The header that announced it may well be misread, so it is a burst only if it locks."""
    run_on_bursts = 0
    """How many more bursts it takes to send all of one's data."""

    @property
    def info_bits(self) -> int:
        return sum(word.info_bits for word in self.words)

    @property
    def bursts_per_frame(self) -> int:
        """Enough that the work for each frame is small beside the work for its samples."""
        return max(1, _FRAME_SAMPLES // self.sample_count)

    @abstractmethod
    def packer(self, read: Read) -> Iterator[Packed]:
        """Wrap what `read` gives in packets, burst after burst, without end."""

    @abstractmethod
    def modulate(self, data: bytes) -> Complex1: ...

    @abstractmethod
    def data_from_words(self, word_bits: Sequence[Bits]) -> bytes:
        """Descramble the words' information bits."""

    @abstractmethod
    def unpack(self, data: bytes, first_sample: int, symbol_count: int) -> list[Packet]:
        """Return the packets that lie wholly in the first `symbol_count` symbols."""

    def new_unpacker(self) -> Unpacker:
        """Return `unpack` for successive bursts, where packets may run on from one into the next.

        A shallow copy of it goes on from the same place, on its own.
        """
        return lambda form, data, first_sample, symbol_count: form.unpack(data, first_sample, symbol_count)

    def decode_words(self, equalised: Complex2, reliability: Float2) -> list[Bits]:
        """Symbols missing from the end count as erased."""
        if missing := len(self.layout) - len(equalised):
            equalised = np.pad(equalised, ((0, missing), (0, 0)))
            reliability = np.pad(reliability, ((0, missing), (0, 0)))
        return [word.decode(equalised[word.symbols], reliability[word.symbols]) for word in self.words]

    def reencode(self, word_bits: Sequence[Bits]) -> Complex2:
        """Return the cells that carry these bits."""
        points = [word.encode(bits) for word, bits in zip(self.words, word_bits, strict=True)]
        if known_rows := self.words[0].symbols.start:
            points.insert(0, np.ones((known_rows, self.layout.gain.shape[1]), np.complex64))
        return self.layout.transmit(points[0] if len(points) == 1 else np.concatenate(points))

    def passes(self, word_bits: Sequence[Bits], symbol_count: int) -> bool:
        """Whether every packet that these bits hold has a good CRC."""
        data = self.data_from_words(word_bits)
        return all(packet.crc_ok for packet in self.unpack(data, 0, symbol_count))
