"""A transmission frame as a burst: the phase reference, 75 symbols, and then the null symbol.

Its data are its twelve fast information blocks, and then the logical frames that *start* in it, each as a count of
sub-channels, their descriptions as in ETI, and their bytes. The time interleaver spreads those over four more bursts.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ofdm_phy import packets
from ofdm_phy.arrays import Bits, Complex1
from ofdm_phy.modulation.modem import Modem
from ofdm_phy.packets import Packet
from ofdm_phy.standards.bursts import BurstFormat, Packed, Read, Unpacker
from ofdm_phy.standards.dab import eti, fic
from ofdm_phy.standards.dab.cells import DifferentialCode, frame_layout
from ofdm_phy.standards.dab.decoder import DELAYS, EnsembleDecoder, data_of
from ofdm_phy.standards.dab.eti import LogicalFrame
from ofdm_phy.standards.dab.multiplex import OWN_SUBCHANNELS, PACKET_BYTES, logical_frames
from ofdm_phy.standards.dab.presets import (
    CIF_BITS,
    CIF_SYMBOLS,
    CIFS_PER_FRAME,
    FIBS_PER_CIF,
    FIC_BYTES,
    FIC_SYMBOLS,
    FRAME_SYMBOLS,
    UNIT_BITS,
)
from ofdm_phy.standards.dab.protection import FIC_RUNS, dispersal, protect
from ofdm_phy.standards.differential import DifferentialFormat
from ofdm_phy.waveform import Waveform

_DEPTH = len(DELAYS)


class DabFormat(DifferentialFormat):
    run_on_bursts = _DEPTH // CIFS_PER_FRAME

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self.layout = frame_layout()
        self.modem = Modem(waveform, self.layout.symbol_energy)
        self.words = [DifferentialCode(self.layout)]
        self.body_starts = np.arange(FRAME_SYMBOLS) * waveform.symbol_samples + waveform.guard_samples
        self.sample_count = FRAME_SYMBOLS * waveform.symbol_samples + waveform.gap_samples
        own = OWN_SUBCHANNELS[waveform.code]
        self.data_bytes = len(data_of([LogicalFrame(bytes(FIC_BYTES), {own: bytes(own.frame_bytes)})] * CIFS_PER_FRAME))
        own_packets = CIFS_PER_FRAME * own.frame_bytes // PACKET_BYTES
        self.packets_per_burst = CIFS_PER_FRAME * FIBS_PER_CIF + own_packets
        self.payload_bytes = own_packets * (PACKET_BYTES - packets.OVERHEAD_BYTES)

    @property
    def info_bits(self) -> int:
        return 8 * self.data_bytes

    def packer(self, read: Read) -> Iterator[Packed]:
        source = logical_frames(read, self.waveform.code)
        # Zeros would open the signal with equal turns on most carriers, and so with great peaks.
        history = np.random.default_rng(0).integers(0, 2, (_DEPTH, CIF_BITS), np.uint8)
        idle_count = 0
        for number in itertools.count(0, CIFS_PER_FRAME):
            frames, idle = zip(*itertools.islice(source, CIFS_PER_FRAME), strict=True)
            sent = [protect(frame.fic, FIC_RUNS) for frame in frames]
            for count, (frame, is_idle) in enumerate(zip(frames, idle, strict=True), number):
                idle_count = idle_count + 1 if is_idle else 0
                history[count % _DEPTH] = _multiplexed(frame)
                sent.append(history.reshape(_DEPTH, -1, _DEPTH)[(count - DELAYS) % _DEPTH, :, range(_DEPTH)].T.ravel())
            yield Packed(data_of(frames), idle_count >= _DEPTH - 1, np.packbits(np.concatenate(sent)).tobytes())

    def modulate(self, data: bytes) -> Complex1:
        symbols = self.modem.modulate(self.reencode([np.unpackbits(np.frombuffer(data, np.uint8))]))
        return np.pad(symbols, (0, self.waveform.gap_samples))

    def new_decoder(self, held_bursts: int) -> EnsembleDecoder:
        return EnsembleDecoder(held_bursts)

    def data_from_words(self, word_bits: Sequence[Bits]) -> bytes:
        return np.packbits(word_bits[0]).tobytes()

    def unpack(self, data: bytes, first_sample: int, symbol_count: int) -> list[Packet]:
        return self.new_unpacker()(self, data, first_sample, symbol_count)

    def new_unpacker(self) -> Unpacker:
        return _EnsembleUnpacker()


def _multiplexed(frame: LogicalFrame) -> Bits:
    """Capacity that is not used carries the dispersal's sequence."""
    bits = dispersal().copy()
    for subchannel, data in frame.streams.items():
        own = bits[UNIT_BITS * subchannel.start_unit : UNIT_BITS * subchannel.end_unit]
        coded = protect(data, subchannel.runs)
        own[:] = np.pad(coded, (0, len(own) - len(coded)))
    return bits


class _EnsembleUnpacker:
    def __init__(self) -> None:
        self._count = 0

    def __call__(self, form: BurstFormat, data: bytes, first_sample: int, symbol_count: int) -> list[Packet]:
        if symbol_count <= FIC_SYMBOLS:
            return []
        period = form.waveform.symbol_samples
        information, rest = data[: CIFS_PER_FRAME * FIC_BYTES], data[CIFS_PER_FRAME * FIC_BYTES :]
        found = [
            Packet(
                max(first_sample + period + n * period // CIFS_PER_FRAME, 0),
                each,
                fic.is_good(each),
                None,
                "signalling",
            )
            for n, each in enumerate(fic.split_blocks(information))
        ]
        counts = (fic.frame_count(each.payload) for each in found if each.crc_ok)
        self._count = next((count - count % CIFS_PER_FRAME for count in counts if count is not None), self._count)
        for cif in range(CIFS_PER_FRAME if rest else 0):
            described = 1 + 4 * rest[0]
            streams = eti.split_streams(rest[1:described], rest[described:])
            start = first_sample + (1 + FIC_SYMBOLS + cif * CIF_SYMBOLS) * period
            frame = LogicalFrame(information[cif * FIC_BYTES : (cif + 1) * FIC_BYTES], streams)
            found += _contents(frame, self._count + cif, start)
            if not (rest := rest[described + sum(map(len, streams.values())) :]):
                break
        self._count = (self._count + CIFS_PER_FRAME) % eti.COUNT_PERIOD
        return found


def _contents(frame: LogicalFrame, count: int, start_sample: int) -> list[Packet]:
    for subchannel, data in frame.streams.items():
        if subchannel in OWN_SUBCHANNELS.values():
            return packets.unpack(data, PACKET_BYTES, itertools.repeat(start_sample))
    return [Packet(start_sample, eti.build(frame, count), True, None, "unchecked")] if frame.streams else []
