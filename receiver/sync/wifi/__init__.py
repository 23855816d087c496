"""Find 802.11a/g packets: search for short training, read the header, then wait for the rest of the packet.

The search goes on right after each header, so neither a false SIGNAL field nor a collision hides a later packet.
"""

from collections.abc import Iterator

from ofdm_phy.standards.wifi import format as wifi
from receiver.burst import Burst
from receiver.sync.base import Synchroniser
from receiver.sync.wifi import header as wifi_header
from receiver.sync.wifi.header import Header, HeaderReader
from receiver.sync.wifi.search import SEARCH_REACH_SAMPLES, find_short_training
from receiver.sync.wifi.tracking import DRIFT_MARGIN_SAMPLES, track_packet

_LEAD_SAMPLES = 96  # a recording may begin inside the short training
_RETRY_SAMPLES = 64  # after a false start: further is quicker, and may step over a real packet
_END_SLACK_SAMPLES = 8  # a packet may lack this much of its last symbol
_QUIET_SAMPLES = 2**17  # with no packet for so long, the state is searching
_LEAST_QAM_MBPS = 24


class WifiSynchroniser(Synchroniser):
    def start_at(self, first_sample: int) -> None:
        super().start_at(first_sample)
        self._cursor = first_sample - _LEAD_SAMPLES
        self._reader = HeaderReader(self._waveform)
        self._header: Header | None = None
        self._last_packet_end = first_sample - _QUIET_SAMPLES
        self._last_rate_mbps = 0
        self._last_was_provisional = False

    def report_lock(self, locked: bool) -> None:
        """A QAM packet that passes on one antenna is far stronger than any under it, so its span needs no search."""
        if self._last_was_provisional and not locked:
            self.counts["bad_signal"] += 1
        if locked and self._antennas == 1 and self._last_rate_mbps >= _LEAST_QAM_MBPS:
            self._cursor = max(self._cursor, self._last_packet_end - wifi.SHORT_TRAINING_SAMPLES)

    def _take_bursts(self, at_end: bool) -> Iterator[Burst]:
        end = self._buffer.end_sample
        while header := self._header or self._search(end + at_end * SEARCH_REACH_SAMPLES):
            self._header = header
            packet_end = header.first_sample + header.format.packet_samples
            if not at_end and end < packet_end + DRIFT_MARGIN_SAMPLES:
                break
            self._header = None
            self._cursor = header.first_sample + wifi.HEADER_SAMPLES
            if end < packet_end - _END_SLACK_SAMPLES:
                self.counts["bad_signal" if header.format.is_provisional else "cut_off"] += 1
            elif burst := track_packet(self._buffer, header, self._reader.modem):
                self._last_packet_end = packet_end
                self._last_rate_mbps = header.format.rate_mbps
                self._last_was_provisional = header.format.is_provisional
                yield burst
            else:
                self.counts["bad_signal" if header.format.is_provisional else "not_legacy"] += 1
        self.settled_sample = self._cursor - wifi_header.EARLIEST_START_SAMPLES
        self._buffer.drop_before(self.settled_sample - DRIFT_MARGIN_SAMPLES)
        self.state = "locked" if self._header or end - self._last_packet_end < _QUIET_SAMPLES else "searching"

    def _search(self, end: int) -> Header | None:
        while end - self._cursor >= SEARCH_REACH_SAMPLES:
            span = self._buffer.read(self._cursor, min(end, self._cursor + 2**12))
            passed, peak, cycles_per_sample = find_short_training(span)
            self._cursor += passed
            if peak < 0:
                continue
            header = self._reader.read(self._buffer, self._cursor + peak, cycles_per_sample)
            if isinstance(header, Header):
                self.counts["detected"] += 1
                return header
            if header == "bad_signal":
                self.counts.update(["detected", header])
            self._cursor += peak + _RETRY_SAMPLES
        return None
