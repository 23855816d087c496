"""The pcap file format, for 802.11 packets behind a radiotap header that says how each was sent and received."""

import struct

from ofdm_phy.packets import Packet
from ofdm_phy.standards.base import Container
from ofdm_phy.waveform import Waveform

_NANOSECOND_MAGIC = 0xA1B23C4D
_LINKTYPE_RADIOTAP = 127
_FLAGS, _RATE, _SIGNAL_DB, _NOISE_DB, _MCS, _AGGREGATE = 1, 2, 12, 13, 19, 20
_HAS_FCS = 0x10
_KNOWN_OF_MCS = 0x3F  # the width, the index, the guard, the format, the code and the space-time coding
_SHORT_GUARD = 0x04
_NOISE_LEVEL_DB = 20  # the levels have no unit and no sign, and only their difference means anything


def _radiotap(packet: Packet, snr_db: float | None) -> bytes:
    """The rate is one byte of 500 kb/s steps. One that it cannot hold, such as 2.25 Mb/s, is left out."""
    fields = {_FLAGS: bytes([_HAS_FCS])}
    if not packet.ht and (steps := 2 * (packet.rate_mbps or 0)) in range(1, 256):
        fields[_RATE] = bytes([int(steps)])
    if snr_db is not None:
        fields[_SIGNAL_DB] = bytes([min(max(_NOISE_LEVEL_DB + round(snr_db), 0), 127)])
        fields[_NOISE_DB] = bytes([_NOISE_LEVEL_DB])
    if packet.ht:
        fields[_MCS] = bytes([_KNOWN_OF_MCS, _SHORT_GUARD * packet.ht.short_guard, packet.ht.mcs])
    if packet.ht and packet.ht.aggregate:
        alignment = bytes(-sum(map(len, fields.values())) % 4)
        fields[_AGGREGATE] = alignment + struct.pack("<I4x", packet.start_sample % 2**32)
    body = b"".join(fields.values())
    return struct.pack("<BBHI", 0, 0, 8 + len(body), sum(1 << bit for bit in fields)) + body


class Pcap(Container):
    file_header = struct.pack("<IHHiIII", _NANOSECOND_MAGIC, 2, 4, 0, 0, 2**17, _LINKTYPE_RADIOTAP)

    def record(self, packet: Packet, waveform: Waveform, snr_db: float | None) -> bytes:
        """Timed from the first sample."""
        radiotap = _radiotap(packet, snr_db)
        seconds, nanoseconds = divmod(round(packet.start_sample * 1e9 / waveform.sample_rate_hz), 10**9)
        size = len(radiotap) + len(packet.payload)
        return struct.pack("<IIII", seconds % 2**32, nanoseconds, size, size) + radiotap + packet.payload
