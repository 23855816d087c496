"""The HT-mixed packet of IEEE 802.11n (clause 19), in 20 MHz with one stream.

A legacy preamble announces 6 Mb/s, so that older radios keep quiet. HT-SIG follows, and then training on four more
carriers. The channel may change there, as a beam is steered, so the burst is that last training symbol and the data.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from ofdm_phy.arrays import Bits, Complex1, Complex2, frozen, table
from ofdm_phy.codes.convolutional import TAIL_BITS
from ofdm_phy.codes.trellis_codes import RepeatedCode
from ofdm_phy.models import InputError
from ofdm_phy.modulation.constellations import KNOWN
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.modulation.modem import Modem
from ofdm_phy.packets import HtMode, Packet, crc_matches
from ofdm_phy.standards.bursts import Packed, Read
from ofdm_phy.standards.wifi import aggregates
from ofdm_phy.standards.wifi import format as wifi
from ofdm_phy.standards.wifi.presets import HT_MODES, PRESETS
from ofdm_phy.waveform import Waveform

OTHER_KINDS = {
    "more_streams": "802.11n with more than one stream",
    "wide_channel": "802.11n in 40 MHz",
    "ldpc": "802.11n with LDPC",
    "vht": "802.11ac",
    "he": "802.11ax",
}
"""By the name under which they are counted."""
HEADER_SAMPLES = 720
_CARRIERS = np.delete(np.arange(-28, 29), 28)
_PILOT_COLUMNS = frozen(np.searchsorted(_CARRIERS, [-21, -7, 7, 21]))
_LONG_TRAINING = np.concatenate([[1, 1], wifi.LONG_TRAINING, [-1, -1]])
_GUARDS = (16, 8)
_SIGNAL_BITS = 34
_MAX_SAMPLES = wifi.HEADER_SAMPLES + wifi.SYMBOL_SAMPLES * 1366  # what the legacy SIGNAL can announce
_MAX_BYTES = 65535
_MAX_AGGREGATED_BYTES = 4095
_SMOOTHING_NO_SOUNDING_RESERVED = 0b111
SIGNAL_CODE = RepeatedCode(slice(None), frozen(wifi.SIGNAL_CODE.alphabet.repeat(2, axis=0)), wifi.SIGNAL_CODE, 42)


def is_ht(waveform: Waveform) -> bool:
    return bool(waveform.carriers == PRESETS["wifi-n"]["carriers"])


def _on_grid(waveform: Waveform, name: str, guard_samples: int) -> Waveform:
    kept = ("sample_rate_hz", "gap_samples", "max_delay_samples")
    advance = min(waveform.advance_samples, guard_samples)
    fields = {each: getattr(waveform, each) for each in kept}
    return Waveform.parse({"name": name, **fields, "guard_samples": guard_samples, "window_advance_samples": advance})


@functools.lru_cache(maxsize=16)
def legacy_waveform(waveform: Waveform) -> Waveform:
    return _on_grid(waveform, "wifi", 16) if is_ht(waveform) else waveform


@functools.lru_cache(maxsize=16)
def _ht_waveform(legacy: Waveform, short_guard: bool) -> Waveform:
    return _on_grid(legacy, "wifi-n", _GUARDS[short_guard])


@functools.lru_cache(maxsize=16)
def _modem(waveform: Waveform) -> Modem:
    return Modem(waveform, len(_CARRIERS))


_pattern = functools.cache(lambda mcs: wifi.one_symbol(*HT_MODES[mcs], _PILOT_COLUMNS, len(_CARRIERS)))


@functools.cache
def _longest_gain() -> Complex2:
    """The pilots move on by one place with each symbol."""
    count = _MAX_SAMPLES // (64 + min(_GUARDS))
    gain = np.ones((1 + count, len(_CARRIERS)), np.complex64)
    gain[0] = _LONG_TRAINING
    places = np.add.outer(np.arange(count), np.arange(4)) % 4
    gain[1:, _PILOT_COLUMNS] = wifi.PILOTS[places] * wifi.pilot_polarities(3 + count)[3:, None]
    return frozen(gain)


def _data_symbols(mcs: int, length: int) -> int:
    return int(-(-(wifi.SERVICE_BITS + 8 * length + TAIL_BITS) // _pattern(mcs).steps))


def _packet_samples(mode: HtMode, length: int) -> int:
    return HEADER_SAMPLES + (64 + _GUARDS[mode.short_guard]) * _data_symbols(mode.mcs, length)


def signal_bits(mode: HtMode, length: int) -> Bits:
    field = (
        mode.mcs | length << 8 | _SMOOTHING_NO_SOUNDING_RESERVED << 24 | mode.aggregate << 27 | mode.short_guard << 31
    )
    field |= aggregates.crc8(field >> shift & 1 for shift in range(_SIGNAL_BITS)) << _SIGNAL_BITS
    return np.array([field >> shift & 1 for shift in range(SIGNAL_CODE.info_bits)], np.uint8)


class HtFormat(wifi.PacketFormat):
    band = wifi.Band(table(_CARRIERS, np.float32), _PILOT_COLUMNS, 1, 1, HEADER_SAMPLES)

    def __init__(self, waveform: Waveform, mode: HtMode, length: int) -> None:
        self.waveform = waveform
        self._mode = mode
        self.data_bytes = length
        self.packets_per_burst = max(waveform.aggregate_packets, 1)
        self.payload_bytes = int(self.packets_per_burst) * (waveform.packet_bytes - wifi.OVERHEAD_BYTES)
        self.modem = _modem(waveform)
        pattern = _pattern(mode.mcs)
        rows = 1 + _data_symbols(mode.mcs, length)
        alphabet = pattern.alphabet.repeat(rows, axis=0)
        alphabet[0] = KNOWN
        self.layout = Layout(frozen(alphabet), _longest_gain()[:rows])
        self.words = [RepeatedCode(slice(1, None), alphabet, pattern, wifi.SERVICE_BITS + 8 * length)]
        self.body_starts = HEADER_SAMPLES - 64 + waveform.symbol_samples * np.arange(rows)
        self.packet_samples = _packet_samples(mode, length)
        self.sample_count = self.packet_samples + waveform.gap_samples
        self._air_rate_mbps = round(pattern.steps * waveform.sample_rate_hz / waveform.symbol_samples / 1e6, 1)

    def packer(self, read: Read) -> Iterator[Packed]:
        frames = wifi.frames_of(read, self.waveform.packet_bytes - wifi.OVERHEAD_BYTES)
        while True:
            taken = [next(frames)]
            while len(taken) < self.packets_per_burst and not taken[-1][1]:
                taken.append(next(frames))
            data = [frame for frame, _ in taken]
            yield Packed(aggregates.join(data) if self._mode.aggregate else data[0], taken[-1][1])

    def _parts(self, cells: Complex2) -> list[Complex1]:
        modem = wifi.wifi_modem(legacy_waveform(self.waveform))
        announced_symbols = -(-(self.packet_samples - wifi.HEADER_SAMPLES) // wifi.SYMBOL_SAMPLES)
        signal = SIGNAL_CODE.encode(signal_bits(self._mode, self.data_bytes))
        signal[:, wifi.DATA_COLUMNS] *= 1j
        fields = [wifi.signal_cells(6, 3 * announced_symbols - 3), signal * wifi.GAIN[3:5], wifi.SHORT_TRAINING[None]]
        training = self.modem.transform(cells[:1])[0]
        return [
            *wifi.training_parts(modem),
            *wifi.symbols_of(modem, np.concatenate(fields)),
            np.concatenate([training[-16:], training]),
            *wifi.symbols_of(self.modem, cells[1:]),
        ]

    def unpack(self, data: bytes, first_sample: int, symbol_count: int) -> list[Packet]:
        frames = aggregates.split(data) if self._mode.aggregate else [data]
        return [
            Packet(max(first_sample, 0), frame, crc_matches(frame), self._air_rate_mbps, ht=self._mode)
            for frame in itertools.islice(frames, None if symbol_count == len(self.layout) else 0)
        ]


_ht_format = functools.lru_cache(maxsize=32)(HtFormat)


def _sent_mode(waveform: Waveform) -> tuple[HtMode, int]:
    """Return it with the length of a full packet."""
    count = waveform.aggregate_packets
    mode = HtMode(HT_MODES.index((waveform.constellation, waveform.code)), waveform.guard_samples == 8, count > 0)
    return mode, aggregates.aggregate_bytes(waveform.packet_bytes, count) if count else waveform.packet_bytes


def check(waveform: Waveform) -> None:
    if (waveform.constellation, waveform.code) not in HT_MODES:
        modes = ", ".join(f"{name} {code} (MCS {mcs})" for mcs, (name, code) in enumerate(HT_MODES))
        raise InputError(f"802.11n has no MCS with {waveform.constellation} and code {waveform.code}; it has {modes}")
    if waveform.guard_samples not in _GUARDS:
        raise InputError("802.11n's guard_samples is 16, or 8 for the short guard")
    mode, length = _sent_mode(waveform)
    if mode.aggregate and waveform.packet_bytes > _MAX_AGGREGATED_BYTES:
        raise InputError(f"802.11n limits packet_bytes in an aggregate to {_MAX_AGGREGATED_BYTES}")
    if length > _MAX_BYTES or _packet_samples(mode, length) > _MAX_SAMPLES:
        raise InputError(
            f"802.11n limits a packet to {_MAX_BYTES} bytes and 5.48 ms: lower packet_bytes or aggregate_packets"
        )


def sent_format(waveform: Waveform, data_bytes: int | None) -> HtFormat:
    mode, longest = _sent_mode(waveform)
    return _ht_format(waveform, mode, min(data_bytes or longest, longest))


def format_in_signal(legacy: wifi.PacketFormat, bits: Bits) -> HtFormat | str | None:
    """Return the format that HT-SIG announces, or one of `OTHER_KINDS`; or None if the field is invalid."""
    field = int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")
    if field >> _SIGNAL_BITS != aggregates.crc8(bits[:_SIGNAL_BITS].tolist()):
        return None
    mcs, length = field & 127, field >> 8 & 0xFFFF
    has_more_streams = mcs >= len(HT_MODES) and mcs != 32
    if has_more_streams or field >> 28 & 3 or field >> 32 & 3:  # or space-time coding, or streams for sounding
        return "more_streams"
    if field >> 7 & 1 or mcs == 32:
        return "wide_channel"
    if field >> 30 & 1:
        return "ldpc"
    mode = HtMode(mcs, bool(field >> 31 & 1), bool(field >> 27 & 1))
    if not length or _packet_samples(mode, length) > min(legacy.packet_samples + wifi.SYMBOL_SAMPLES, _MAX_SAMPLES):
        return None
    return _ht_format(_ht_waveform(legacy.waveform, mode.short_guard), mode, length)
