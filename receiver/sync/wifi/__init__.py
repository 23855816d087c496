"""Find 802.11 packets: search for training, read the header, then wait for the rest of the packet.

The search goes on right after each header, so neither a false SIGNAL field nor a collision hides a later packet.
"""

from collections.abc import Iterator

import numpy as np

from ofdm_phy.arrays import Complex2
from ofdm_phy.modulation.constellations import QAM16, QAM64
from ofdm_phy.modulation.modem import Turns
from ofdm_phy.standards.wifi import format as wifi
from ofdm_phy.standards.wifi import ht
from receiver.burst import Burst, Repairs
from receiver.sync.base import Synchroniser
from receiver.sync.wifi.header import LOOK_BACK_SAMPLES, Header, HeaderReader
from receiver.sync.wifi.later_header import READ_SAMPLES, may_be_later, read_later_header
from receiver.sync.wifi.mending import mend_packet
from receiver.sync.wifi.mending.imbalance import without_image
from receiver.sync.wifi.search import SEARCH_REACH_SAMPLES, find_training
from receiver.sync.wifi.tracking import DRIFT_MARGIN_SAMPLES, track_packet

_LEAD_SAMPLES = 96  # a recording may begin inside the short training
_RETRY_SAMPLES = 64  # after a false start: further is quicker, and may step over a real packet
_END_SLACK_SAMPLES = 8  # a packet may lack this much of its last symbol
_QUIET_SAMPLES = 2**17  # with no packet for so long, the state is searching
_LONGEST_HEADER_SAMPLES = 1120  # of a later standard, whose further training would pass for new packets
_LEAST_IMAGE = 0.01  # a weaker one harms no rate, and is not worth the time that its removal takes
_NO_REPAIRS = Repairs()


class WifiSynchroniser(Synchroniser):
    def start_at(self, first_sample: int) -> None:
        super().start_at(first_sample)
        self._cursor = first_sample - _LEAD_SAMPLES
        self._short_from_sample = self._cursor
        self._image: Complex2 | None = None
        """[antenna, 1]. I/Q imbalance belongs to the radio, so it is kept from packet to packet."""
        self._reader = HeaderReader(ht.legacy_waveform(self._waveform))
        self._is_classified = False
        self._header: Header | None = None
        self._last_packet_end = first_sample - _QUIET_SAMPLES
        self._last_was_qam = False
        self._last_was_provisional = False

    def report_lock(self, locked: bool) -> None:
        """A QAM packet that passes on one antenna is far stronger than any under it, so its span needs no search."""
        if self._last_was_provisional and not locked:
            self.counts["bad_signal"] += 1
        if locked and self._antennas == 1 and self._last_was_qam:
            self._cursor = max(self._cursor, self._last_packet_end - wifi.SHORT_TRAINING_SAMPLES)

    def _take_bursts(self, at_end: bool) -> Iterator[Burst]:
        end = self._buffer.end_sample
        while header := self._header or self._search(end + at_end * SEARCH_REACH_SAMPLES):
            self._header = header
            if not self._is_classified and may_be_later(header.format):
                if not at_end and end < header.first_sample + READ_SAMPLES:
                    break
                self._classify(header)
                continue
            packet_end = header.first_sample + header.format.packet_samples
            if not at_end and end < packet_end + DRIFT_MARGIN_SAMPLES:
                break
            self._header = None
            self._is_classified = False
            self._cursor = header.first_sample + header.format.band.header_samples
            if end < packet_end - _END_SLACK_SAMPLES:
                if header.is_sure:
                    self.counts["bad_signal" if header.format.is_provisional else "cut_off"] += 1
            elif burst := self._cut_burst(header):
                self._last_packet_end = packet_end
                self._last_was_qam = header.format.layout.alphabet[-1, 0] in (QAM16, QAM64)
                self._last_was_provisional = header.format.is_provisional
                yield burst
        self.settled_sample = self._cursor - LOOK_BACK_SAMPLES
        self._buffer.drop_before(self.settled_sample - DRIFT_MARGIN_SAMPLES)
        self.state = "locked" if self._header or end - self._last_packet_end < _QUIET_SAMPLES else "searching"

    def _classify(self, header: Header) -> None:
        """Put an 802.11n packet's header in place of its legacy one; or pass over a kind that is not received."""
        found = read_later_header(self._read(header.first_sample, header.first_sample + READ_SAMPLES), header)
        self._is_classified = isinstance(found, Header)
        self._header = found if isinstance(found, Header) else None
        if isinstance(found, Header):
            if found.is_sure and not header.is_sure:
                self.counts["detected"] += 1
            return
        self._cursor = header.first_sample + min(header.format.packet_samples, _LONGEST_HEADER_SAMPLES)
        if header.is_sure:
            self.counts.update(
                ["bad_signal"] if header.format.is_provisional else dict.fromkeys(["not_legacy", found], 1)
            )

    def _read(self, first_sample: int, end_sample: int) -> Complex2:
        samples = self._buffer.read(first_sample, end_sample)
        return samples if self._image is None else without_image(samples, self._image)

    def _search(self, end: int) -> Header | None:
        while end - self._cursor >= SEARCH_REACH_SAMPLES:
            span = self._buffer.read(self._cursor, min(end, self._cursor + 2**12))
            passed, peak, cycles_per_sample, is_long = find_training(span, self._short_from_sample - self._cursor)
            self._cursor += passed
            if peak < 0:
                continue
            header = self._reader.read(self._read, self._cursor + peak, cycles_per_sample, is_long)
            if isinstance(header, Header):
                if header.is_sure:
                    self.counts["detected"] += 1
                return header
            if header == "bad_signal":
                self.counts.update(["detected", header])
            if is_long:
                self._cursor += _RETRY_SAMPLES
            else:  # the same samples may still hold long training
                self._short_from_sample = self._cursor + peak + _RETRY_SAMPLES
        return None

    def _cut_burst(self, header: Header) -> Burst | None:
        """Return None if the pilots show that the header was no header."""
        first_sample = header.first_sample
        form = header.format
        weights = header.antenna_weights
        samples = self._read(first_sample, first_sample + form.packet_samples + DRIFT_MARGIN_SAMPLES)
        if weights is not None:
            samples = samples * weights[:, None]
        tracked = track_packet(samples, header)
        if not header.is_sure:
            if not tracked.has_pilots:
                return None
            self.counts["detected"] += 1
        symbol_gains = image = None
        repairs = _NO_REPAIRS
        if tracked.is_damaged or not header.has_short_training:
            tracked, symbol_gains, image, repairs = mend_packet(tracked, header)
        if image is not None:
            image = image if self._image is None else image + self._image
            self._image = image if np.abs(image).max() > _LEAST_IMAGE else None
        if self._image is not None:
            repairs = repairs._replace(image=complex(self._image.flat[np.abs(self._image).argmax()]))
        return Burst(
            tracked.cells if weights is None else tracked.cells / weights[:, None],
            form,
            first_sample,
            tracked.samples if weights is None else tracked.samples / weights[:, None],
            tracked.body_starts,
            Turns(tracked.cycles, tracked.cycles_per_carrier),
            header.offset_cycles_per_sample * form.waveform.sample_rate_hz,
            tracked.clock_error * 1e6,
            window_shift_samples=header.window_shift_samples,
            symbol_gains=symbol_gains,
            antenna_weights=weights,
            repairs=repairs,
        )
