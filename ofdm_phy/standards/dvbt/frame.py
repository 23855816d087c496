"""A DVB-T frame of 68 symbols as a burst. Its data are ten bytes of signalling and code state, and then its own."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ofdm_phy.arrays import Bits, Complex1, frozen
from ofdm_phy.codes.convolutional import TAIL_BITS
from ofdm_phy.codes.reed_solomon import DATA_BYTES, WORD_BYTES
from ofdm_phy.modulation.constellations import ALPHABETS
from ofdm_phy.modulation.layout import Layout, stream_layout
from ofdm_phy.modulation.modem import Modem
from ofdm_phy.packets import Packet
from ofdm_phy.standards.bursts import BurstFormat, Packed, Read, Unpacker
from ofdm_phy.standards.dvbt import signalling
from ofdm_phy.standards.dvbt.inner import FrameCode
from ofdm_phy.standards.dvbt.outer import DELAY_PACKETS, IDLE_PACKET, OuterDecoder, OuterEncoder, transport_packets
from ofdm_phy.standards.dvbt.presets import signalling_columns
from ofdm_phy.standards.dvbt.signalling import FRAME_SYMBOLS
from ofdm_phy.waveform import Waveform

_HEAD_BYTES = 10
_SPARE_BITS = 8 * _HEAD_BYTES - FRAME_SYMBOLS - TAIL_BITS


def _layout(waveform: Waveform) -> Layout:
    plain = stream_layout(waveform)
    reference = [1] * 11
    while len(reference) < plain.gain.shape[1]:
        reference.append(reference[-11] ^ reference[-9])
    alphabet = plain.alphabet.copy()
    has_reference = plain.is_known.copy()
    columns = signalling_columns(waveform.fft_size)
    alphabet[:, columns] = ALPHABETS["bpsk"]
    has_reference[:, columns] = True
    # DVB-T's constellations are 802.11a's, turned by half.
    gain = np.where(has_reference, np.abs(plain.gain) * (1 - 2 * np.array(reference)), -1).astype(np.complex64)
    return Layout(frozen(alphabet), frozen(gain))


class DvbtFormat(BurstFormat):
    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self.layout = _layout(waveform)
        self.modem = Modem(waveform, self.layout.symbol_energy)
        word = FrameCode(self.layout.alphabet, waveform.code, waveform.fft_size)
        self.words = [word]
        self._frame_bytes = word.frame_bits // 8
        self.body_starts = np.arange(FRAME_SYMBOLS) * waveform.symbol_samples + waveform.guard_samples
        self.sample_count = FRAME_SYMBOLS * waveform.symbol_samples
        self.data_bytes = _HEAD_BYTES + self._frame_bytes
        self.packets_per_burst = self._frame_bytes / WORD_BYTES
        self.payload_bytes = int(self.packets_per_burst * DATA_BYTES)

    def packer(self, read: Read) -> Iterator[Packed]:
        packets = transport_packets(read)
        encoder = OuterEncoder()
        coded = np.empty(0, np.uint8)
        state = np.zeros(TAIL_BITS, np.uint8)
        idle_count = 0
        for number in itertools.count():
            taken = list(itertools.islice(packets, -((len(coded) - self._frame_bytes) // WORD_BYTES)))
            for packet in taken:
                idle_count = idle_count + 1 if packet is IDLE_PACKET else 0
            rows = np.frombuffer(b"".join(taken), np.uint8).reshape(-1, DATA_BYTES)
            own, coded = np.split(np.concatenate([coded, encoder.encode(rows)]), [self._frame_bytes])
            head = np.concatenate([np.zeros(_SPARE_BITS, np.uint8), signalling.signs(self.waveform, number), state])
            state = np.unpackbits(own[-1:])[-TAIL_BITS:]
            # The interleaver holds eleven packets, and one more may be cut by the frame's end.
            yield Packed(np.packbits(head).tobytes() + own.tobytes(), idle_count > DELAY_PACKETS + 1)

    def modulate(self, data: bytes) -> Complex1:
        return self.modem.modulate(self.reencode([np.unpackbits(np.frombuffer(data, np.uint8))[_SPARE_BITS:]]))

    def data_from_words(self, word_bits: Sequence[Bits]) -> bytes:
        return np.packbits(np.concatenate([np.zeros(_SPARE_BITS, np.uint8), *word_bits])).tobytes()

    def unpack(self, data: bytes, first_sample: int, symbol_count: int) -> list[Packet]:
        return self.new_unpacker()(self, data, first_sample, symbol_count)

    def new_unpacker(self) -> Unpacker:
        return _TransportUnpacker()


class _TransportUnpacker(OuterDecoder):
    def __call__(self, form: BurstFormat, data: bytes, first_sample: int, symbol_count: int) -> list[Packet]:
        frame_bytes = form.data_bytes - _HEAD_BYTES
        received = np.frombuffer(data, np.uint8, frame_bytes * symbol_count // FRAME_SYMBOLS, _HEAD_BYTES)
        offsets, rows, is_right = self.decode(received)
        starts = np.maximum(first_sample + offsets * form.sample_count // frame_bytes, 0)
        return [
            Packet(start, b"" if payload == IDLE_PACKET else payload, right)
            for start, payload, right in zip(starts.tolist(), map(bytes, rows), is_right.tolist(), strict=True)
        ]
