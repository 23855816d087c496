"""The legacy OFDM packet of IEEE 802.11a/g (clause 17).

As a burst, a packet's symbols are the two long training symbols, SIGNAL, and the data. Once its rate and length are
read SIGNAL is known, and serves as a third training symbol.
"""

import functools
import itertools
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Bits, Byte1, Byte2, Complex1, Complex2, Float1, Index1, frozen, table
from ofdm_phy.codes.convolutional import TAIL_BITS
from ofdm_phy.codes.trellis_codes import PuncturedCode, RepeatedCode, punctured_positions
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.modulation.constellations import ALPHABETS, BITS, KNOWN
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.modulation.modem import Modem
from ofdm_phy.packets import CRC_BYTES, Packet, crc_matches, with_crc
from ofdm_phy.standards.bursts import BurstFormat, Packed, Read
from ofdm_phy.standards.wifi.presets import WIFI_RATES_MBPS
from ofdm_phy.waveform import Waveform

SHORT_PERIOD_SAMPLES = 16
SHORT_TRAINING_SAMPLES = 160
LONG_TRAINING_START = 192
SYMBOL_SAMPLES = 80
HEADER_SAMPLES = 400
HEADER_SYMBOLS = 3

CARRIERS = frozen(np.delete(np.arange(-26, 27), 26))
PILOT_COLUMNS = frozen(np.searchsorted(CARRIERS, [-21, -7, 7, 21]))
DATA_COLUMNS = frozen(np.delete(np.arange(52), PILOT_COLUMNS))


class Band(NamedTuple):
    """What the tracking of a packet's phase must know of its burst."""

    carriers: Float1
    pilot_columns: Index1
    training_symbols: int
    header_symbols: int
    """The training, and what else is known."""
    header_samples: int


def _signs(text: str) -> Complex1:
    return frozen(np.array([1 if sign == "+" else -1 for sign in text], np.complex64))


LONG_TRAINING = _signs("++--++-+-++++++--++-+-++++" + "+--++-+-+-----++--+-+-++++")
SHORT_TRAINING = np.zeros(52, np.complex64)
SHORT_TRAINING[CARRIERS % 4 == 0] = np.sqrt(13 / 6) * (1 + 1j) * _signs("+-+--+--++++")
PILOTS = _signs("+++-")
_RATE_FIELDS = {6: 0b1101, 9: 0b1111, 12: 0b0101, 18: 0b0111, 24: 0b1001, 36: 0b1011, 48: 0b0001, 54: 0b0011}
_RATES_BY_FIELD = {int(f"{field:04b}"[::-1], 2): mbps for mbps, field in _RATE_FIELDS.items()}  # first bit lowest
_FULL_CLOCK_HZ = 20e6
SERVICE_BITS = 16
MAX_PACKET_BYTES = 4095
_MAX_SYMBOLS = HEADER_SYMBOLS + 1366  # at 6 Mb/s

# A data frame from a locally administered address to broadcast; then SNAP with the local experimental EtherType.
_MAC_HEADER = bytes.fromhex("0800 0000 ffffffffffff 020000000001 020000000001")
_SNAP_HEADER = bytes.fromhex("aaaa03 000000 88b5")
OVERHEAD_BYTES = len(_MAC_HEADER) + 2 + len(_SNAP_HEADER) + CRC_BYTES


@functools.cache
def _scrambler_period(state: int) -> bytes:
    """The 127 bits of x^7 + x^4 + 1 that follow `state`, whose bit 0 is the newest."""
    bits = np.empty(127, np.uint8)
    for index in range(127):
        bit = ((state >> 6) ^ (state >> 3)) & 1
        bits[index] = bit
        state = (state << 1 | bit) & 127
    return bits.tobytes()


def _scrambler(state: int, count: int) -> Bits:
    return np.frombuffer(_scrambler_period(state) * (count // 127 + 1), np.uint8, count)


def _state_after(bits: Bits) -> int:
    """SERVICE opens with seven zeros, so its first seven bits are the scrambler's own."""
    return int(np.packbits(bits[:7])[0]) >> 1


# Every state's bytes are the same 127, from some place on. Their first seven bits tell the place.
_SCRAMBLER_BYTES = np.packbits(_scrambler(127, 2 * 8 * 127), bitorder="little")
_SCRAMBLER_OFFSETS = np.append(0, np.argsort(_SCRAMBLER_BYTES[:127] & 127))
_GATHER_LOW_BITS = np.uint64(0x0102040810204080)  # the product's top byte has the low bit of each of eight bytes


@kernel()
def _descramble(bits: Bits) -> Byte1:
    """Return the bytes after SERVICE, whose first seven bits are the scrambler's own."""
    data = np.empty(len(bits) // 8, np.uint8)
    octets = bits[: len(bits) // 8 * 8].view(np.uint64)
    for n in range(len(data)):
        data[n] = octets[n] * _GATHER_LOW_BITS >> np.uint64(56)
    masks = _SCRAMBLER_BYTES[_SCRAMBLER_OFFSETS[data[0] & 127] :]
    for first in range(0, len(data) if data[0] & 127 else 0, 127):
        period = data[first : first + 127]
        for n in range(len(period)):
            period[n] ^= masks[n]
    return data[SERVICE_BITS // 8 :]


def one_symbol(
    constellation: str, code: str, pilot_columns: Index1 = PILOT_COLUMNS, carriers: int = 52
) -> PuncturedCode:
    """The interleaver has 16 columns for 48 data cells, and 13 for 52."""
    alphabet = np.full((1, carriers), ALPHABETS[constellation], np.uint8)
    alphabet[:, pilot_columns] = KNOWN
    bits_per_cell = int(BITS[ALPHABETS[constellation]])
    count = (carriers - len(pilot_columns)) * bits_per_cell
    columns = 16 if carriers == len(CARRIERS) else 13
    half = max(bits_per_cell // 2, 1)
    first = count // columns * (np.arange(count) % columns) + np.arange(count) // columns
    interleaver = half * (first // half) + (first + count - columns * first // count) % half
    return PuncturedCode(slice(None), alphabet, punctured_positions(code, interleaver))


def pilot_polarities(count: int) -> Float1:
    """From SIGNAL on."""
    return np.asarray(1 - 2 * _scrambler(127, count).astype(np.float32))


@functools.cache
def _longest_packet(rate_mbps: int) -> tuple[PuncturedCode, Byte2]:
    """Return the pattern of a data symbol, and the alphabets."""
    pattern = one_symbol(*WIFI_RATES_MBPS[rate_mbps])
    alphabet = pattern.alphabet.repeat(_MAX_SYMBOLS, axis=0)
    alphabet[:HEADER_SYMBOLS] = KNOWN
    return pattern, frozen(alphabet)


def _longest_gain() -> Complex2:
    gain = np.ones((_MAX_SYMBOLS, 52), np.complex64)
    gain[:2] = LONG_TRAINING
    gain[2:, PILOT_COLUMNS] = pilot_polarities(_MAX_SYMBOLS - 2)[:, None] * PILOTS
    return frozen(gain)


SIGNAL_CODE = one_symbol("bpsk", "1/2")
GAIN = _longest_gain()
"""The long training and the pilots, and one elsewhere. A packet takes as many rows as it needs."""
BODY_STARTS = frozen(
    np.append(
        [LONG_TRAINING_START, LONG_TRAINING_START + 64],
        HEADER_SAMPLES - 64 + SYMBOL_SAMPLES * np.arange(_MAX_SYMBOLS - 2),
    )
)


def _signal_bits(rate_mbps: int, length: int, reserved_bit: int) -> Bits:
    rate = [_RATE_FIELDS[rate_mbps] >> shift & 1 for shift in (3, 2, 1, 0)]
    bits = [*rate, reserved_bit, *(length >> shift & 1 for shift in range(12))]
    return np.array([*bits, sum(bits) % 2], np.uint8)


def air_rate_mbps(rate_mbps: int, sample_rate_hz: float) -> float:
    """Half-clocked channels (802.11p) carry half of the 20 MHz rate, and quarter-clocked ones a quarter."""
    scaled = float(f"{rate_mbps * sample_rate_hz / _FULL_CLOCK_HZ:.4g}")  # a clock some ppm off names the same rate
    return int(scaled) if scaled.is_integer() else scaled


@functools.lru_cache(maxsize=16)
def wifi_modem(waveform: Waveform) -> Modem:
    return Modem(waveform, len(CARRIERS))


def frames_of(read: Read, payload_bytes: int) -> Iterator[tuple[bytes, bool]]:
    """Yield data frames without end, each with whether the payload came up short."""
    for sequence in itertools.cycle(range(4096)):
        payload = read(payload_bytes)
        control = (sequence << 4).to_bytes(2, "little")
        yield with_crc(_MAC_HEADER + control + _SNAP_HEADER + payload), len(payload) < payload_bytes


class PacketFormat(BurstFormat):
    """One packet, whose data is its PSDU: scrambled after SERVICE, and coded as one word."""

    band: Band
    packet_samples: int
    words: Sequence[RepeatedCode]

    @abstractmethod
    def _parts(self, cells: Complex2) -> list[Complex1]:
        """Return the samples of each field and symbol."""

    def modulate(self, data: bytes, scrambler_state: int | None = None) -> Complex1:
        """By default the FCS picks the scrambler's state, so that it changes from packet to packet."""
        state = scrambler_state or int.from_bytes(data[-CRC_BYTES:], "little") % 127 + 1
        bits = np.unpackbits(np.frombuffer(bytes(SERVICE_BITS // 8) + data, np.uint8), bitorder="little")
        parts = self._parts(self.reencode([bits ^ _scrambler(state, len(bits))]))
        samples = np.concatenate([*parts, np.zeros(self.waveform.gap_samples + 1, np.complex64)])
        # The standard's window: each part runs one sample on, and is averaged there with the start of the next.
        joins = np.cumsum([0, *map(len, parts)])
        run_on = np.concatenate([[0], samples[joins[1:] - 64]])
        samples[joins] = (samples[joins] + run_on) / 2
        return samples[: self.sample_count]

    def reencode(self, word_bits: Sequence[Bits]) -> Complex2:
        """The padding after the tail is scrambled zeros."""
        (bits,) = word_bits
        padding = _scrambler(_state_after(bits), self.words[0].steps - 7)[len(bits) + TAIL_BITS - 7 :]
        return super().reencode([np.concatenate([bits, np.zeros(TAIL_BITS, np.uint8), padding])])

    def data_from_words(self, word_bits: Sequence[Bits]) -> bytes:
        return _descramble(word_bits[0]).tobytes()


def symbols_of(modem: Modem, cells: Complex2) -> list[Complex1]:
    return list(modem.modulate(cells).reshape(len(cells), -1))


def training_parts(modem: Modem) -> list[Complex1]:
    short, long = modem.transform(np.stack([SHORT_TRAINING, LONG_TRAINING]))
    return [np.concatenate([short, short, short[:32]]), np.concatenate([long[32:], long, long])]


def signal_cells(rate_mbps: int, length: int, reserved_bit: int = 0) -> Complex2:
    return GAIN[2:3] * SIGNAL_CODE.encode(_signal_bits(rate_mbps, length, reserved_bit))


class WifiFormat(PacketFormat):
    """A legacy packet of one rate and length. Its PSDU is one frame, FCS included.

    `rate_mbps` names the constellation and code by their rate in a 20 MHz channel.
    """

    band = Band(table(CARRIERS, np.float32), PILOT_COLUMNS, 2, HEADER_SYMBOLS, HEADER_SAMPLES)

    def __init__(self, waveform: Waveform, rate_mbps: int, length: int, reserved_bit: int = 0) -> None:
        assert 0 < length <= MAX_PACKET_BYTES
        self.waveform = waveform
        self.rate_mbps = rate_mbps
        # Half of all misread SIGNAL fields have the reserved bit set, and few real ones: the FCS tells them apart.
        self.is_provisional = bool(reserved_bit)
        self._air_rate_mbps = air_rate_mbps(rate_mbps, waveform.sample_rate_hz)
        self.data_bytes = length
        self.payload_bytes = length - OVERHEAD_BYTES
        self.modem = wifi_modem(waveform)
        pattern, alphabet = _longest_packet(rate_mbps)
        info_bits = SERVICE_BITS + 8 * length
        data_symbols = -(-(info_bits + TAIL_BITS) // pattern.steps)

        alphabet = alphabet[: HEADER_SYMBOLS + data_symbols]
        gain = GAIN[: HEADER_SYMBOLS + data_symbols].copy()
        gain[2:3] = signal_cells(rate_mbps, length, reserved_bit)
        self.layout = Layout(alphabet, frozen(gain))
        self.body_starts = BODY_STARTS[: len(gain)]
        self.words = [RepeatedCode(slice(HEADER_SYMBOLS, None), alphabet, pattern, info_bits)]
        self.packet_samples = HEADER_SAMPLES + SYMBOL_SAMPLES * data_symbols
        self.sample_count = self.packet_samples + waveform.gap_samples

    def packer(self, read: Read) -> Iterator[Packed]:
        return itertools.starmap(Packed, frames_of(read, self.payload_bytes))

    def _parts(self, cells: Complex2) -> list[Complex1]:
        return [*training_parts(self.modem), *symbols_of(self.modem, cells[2:])]

    def unpack(self, data: bytes, first_sample: int, symbol_count: int) -> list[Packet]:
        is_whole = symbol_count == len(self.layout)
        return [Packet(max(first_sample, 0), data, crc_matches(data), self._air_rate_mbps)] if is_whole else []


wifi_format = functools.lru_cache(maxsize=32)(WifiFormat)


def format_in_signal(waveform: Waveform, field: int) -> WifiFormat | None:
    """Return the format that a SIGNAL field announces, or None if it is invalid. Its first bit is the lowest."""
    rate_mbps = _RATES_BY_FIELD.get(field & 15)
    reserved_bit = field >> 4 & 1  # ignored on reception, but SIGNAL is encoded again to serve as training
    length = field >> 5 & 4095
    if rate_mbps is None or length == 0 or field.bit_count() % 2:
        return None
    return wifi_format(waveform, rate_mbps, length, reserved_bit)
