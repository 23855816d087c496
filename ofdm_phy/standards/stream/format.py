"""A burst of blindlink's own packets."""

import bisect
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ofdm_phy import packets
from ofdm_phy.arrays import Bits, Complex1
from ofdm_phy.codes.base import Code
from ofdm_phy.codes.mixed_psk import MixedPskCode
from ofdm_phy.codes.registry import CODES
from ofdm_phy.models import InputError
from ofdm_phy.modulation.constellations import ALPHABETS
from ofdm_phy.modulation.layout import Layout, stream_layout
from ofdm_phy.modulation.modem import Modem
from ofdm_phy.packets import Packet
from ofdm_phy.sequences import shared_bits
from ofdm_phy.standards.bursts import BurstFormat, Packed, Read
from ofdm_phy.waveform import Waveform

_WORD_CELLS = 2000  # longer words lose less to the tail, and delay a tracker's decisions more


class StreamFormat(BurstFormat):
    """Equal packets, whitened so that any payload gives the equiprobable symbols that blind estimators assume."""

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self.layout = stream_layout(waveform)
        self.modem = Modem(waveform, self.layout.symbol_energy)
        self.words = _stream_words(waveform, self.layout)
        prefix_samples = waveform.guard_samples if waveform.guard == "cyclic" else 0
        self.body_starts = np.arange(waveform.burst_symbols) * waveform.symbol_samples + prefix_samples
        self.sample_count = waveform.burst_symbols * waveform.symbol_samples + waveform.gap_samples

        info_bits = sum(word.info_bits for word in self.words)
        if info_bits // 8 <= packets.OVERHEAD_BYTES or min(word.info_bits for word in self.words) < 1:
            raise InputError("a burst or a code word is too short to carry data: raise burst_symbols or word_symbols")
        packet_count = max(1, round(info_bits / 8 / waveform.packet_bytes), -(-info_bits // (8 * 0xFFFF)))
        self._packet_bytes = info_bits // 8 // packet_count
        self._room_bytes = self._packet_bytes - packets.OVERHEAD_BYTES
        self.packets_per_burst = packet_count
        self.data_bytes = packet_count * self._packet_bytes
        self.payload_bytes = packet_count * self._room_bytes
        word_ends = itertools.accumulate((word.info_bits for word in self.words), initial=0)
        self._word_spans = [slice(*ends) for ends in itertools.pairwise(word_ends)]
        self._whitening_bits = shared_bits("whitening", info_bits)
        self._whitening = np.packbits(self._whitening_bits[: 8 * self.data_bytes])

        bits_through_symbol = np.concatenate([word.info_bits_by_symbol() for word in self.words]).cumsum()
        first_bits = 8 * self._packet_bytes * np.arange(packet_count)
        opening = waveform.training_symbols + np.searchsorted(bits_through_symbol, first_bits, side="right")
        closing = waveform.training_symbols + np.searchsorted(bits_through_symbol, first_bits + 8 * self._packet_bytes)
        self._packet_offsets = (opening * waveform.symbol_samples).tolist()
        self._packet_last_symbols = closing.tolist()

    def packer(self, read: Read) -> Iterator[Packed]:
        room = self._room_bytes
        sequence = itertools.count()
        while True:
            payload = read(self.payload_bytes)
            pieces = (payload[start : start + room] for start in range(0, self.payload_bytes, room))
            data = b"".join(packets.pack(piece, next(sequence), self._packet_bytes) for piece in pieces)
            yield Packed(data, len(payload) < self.payload_bytes)

    def modulate(self, data: bytes) -> Complex1:
        bits = np.unpackbits(np.frombuffer(data, np.uint8), count=len(self._whitening_bits)) ^ self._whitening_bits
        samples = self.modem.modulate(self.reencode([bits[span] for span in self._word_spans]))
        return np.pad(samples, (0, self.waveform.gap_samples)) if self.waveform.gap_samples else samples

    def data_from_words(self, word_bits: Sequence[Bits]) -> bytes:
        bits = word_bits[0] if len(word_bits) == 1 else np.concatenate(word_bits)
        return (np.packbits(bits[: 8 * self.data_bytes]) ^ self._whitening).tobytes()

    def passes(self, word_bits: Sequence[Bits], symbol_count: int) -> bool:
        """Without making the packets, since a tracker asks for every burst."""
        data = self.data_from_words(word_bits)
        size = self._packet_bytes
        whole = bisect.bisect_left(self._packet_last_symbols, symbol_count)
        return all(packets.crc_matches(data[first : first + size]) for first in range(0, whole * size, size))

    def unpack(self, data: bytes, first_sample: int, symbol_count: int) -> list[Packet]:
        size = self._packet_bytes
        whole = bisect.bisect_left(self._packet_last_symbols, symbol_count)
        return packets.unpack(data, size, map(first_sample.__add__, self._packet_offsets[:whole]))


def _stream_words(waveform: Waveform, layout: Layout) -> list[Code]:
    first = waveform.training_symbols
    alphabet = layout.alphabet
    if waveform.code == "none":
        return [CODES[waveform.code](slice(first, None), alphabet)]
    word_symbols = waveform.word_symbols or max(1, _WORD_CELLS // alphabet.shape[1])
    is_mixed = (alphabet == ALPHABETS.get(f"{waveform.mixed_psk}psk")).any(axis=1)
    words: list[Code] = []
    for mixed, run in itertools.groupby(is_mixed[first:]):
        count = len(list(run))
        word_count = max(1, count // word_symbols)
        for start, stop in itertools.pairwise(first + np.arange(word_count + 1) * count // word_count):
            span = slice(int(start), int(stop))
            words.append(
                MixedPskCode(span, alphabet, waveform.mixed_psk) if mixed else CODES[waveform.code](span, alphabet)
            )
        first += count
    return words
