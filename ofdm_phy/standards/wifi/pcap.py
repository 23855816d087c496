"""The pcap file format, for 802.11 packets behind a radiotap header that gives their rate and says they have an FCS."""

import struct

from ofdm_phy.packets import Packet
from ofdm_phy.standards.base import Container
from ofdm_phy.waveform import Waveform

_NANOSECOND_MAGIC = 0xA1B23C4D
_LINKTYPE_RADIOTAP = 127
_FLAGS_FIELD = 0b010
_RATE_FIELD = 0b100
_HAS_FCS = 0x10


def _radiotap(rate_mbps: float | None) -> bytes:
    """The rate is one byte of 500 kb/s steps. One that it cannot hold, such as 2.25 Mb/s, is left out."""
    steps = 2 * (rate_mbps or 0)
    if steps not in range(1, 256):
        return struct.pack("<BBHIB", 0, 0, 9, _FLAGS_FIELD, _HAS_FCS)
    return struct.pack("<BBHIBB", 0, 0, 10, _FLAGS_FIELD | _RATE_FIELD, _HAS_FCS, int(steps))


class Pcap(Container):
    file_header = struct.pack("<IHHiIII", _NANOSECOND_MAGIC, 2, 4, 0, 0, 65535, _LINKTYPE_RADIOTAP)

    def record(self, packet: Packet, waveform: Waveform) -> bytes:
        """Timed from the first sample."""
        radiotap = _radiotap(packet.rate_mbps)
        seconds, nanoseconds = divmod(round(packet.start_sample * 1e9 / waveform.sample_rate_hz), 10**9)
        size = len(radiotap) + len(packet.payload)
        return struct.pack("<IIII", seconds % 2**32, nanoseconds, size, size) + radiotap + packet.payload
