"""The pcap file format, for 802.11 packets behind a radiotap header that gives their rate and says they have an FCS."""

import struct

from ofdm_phy.packets import Packet

_NANOSECOND_MAGIC = 0xA1B23C4D
_LINKTYPE_RADIOTAP = 127
_FLAGS_FIELD = 0b010
_RATE_FIELD = 0b100
_HAS_FCS = 0x10

FILE_HEADER = struct.pack("<IHHiIII", _NANOSECOND_MAGIC, 2, 4, 0, 0, 65535, _LINKTYPE_RADIOTAP)


def _radiotap(rate_mbps: float | None) -> bytes:
    """The rate is one byte of 500 kb/s steps. One that it cannot hold, such as 2.25 Mb/s, is left out."""
    steps = 2 * (rate_mbps or 0)
    if steps not in range(1, 256):
        return struct.pack("<BBHIB", 0, 0, 9, _FLAGS_FIELD, _HAS_FCS)
    return struct.pack("<BBHIBB", 0, 0, 10, _FLAGS_FIELD | _RATE_FIELD, _HAS_FCS, int(steps))


def record(packet: Packet, sample_rate_hz: float) -> bytes:
    """Return one record, timed from the first sample."""
    radiotap = _radiotap(packet.rate_mbps)
    seconds, nanoseconds = divmod(round(packet.start_sample * 1e9 / sample_rate_hz), 10**9)
    size = len(radiotap) + len(packet.payload)
    return struct.pack("<IIII", seconds % 2**32, nanoseconds, size, size) + radiotap + packet.payload
