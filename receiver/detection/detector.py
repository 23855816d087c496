"""Decode bursts with their channel estimates."""

import copy
from collections import deque
from collections.abc import Sequence

from ofdm_phy.arrays import Array, Bits, Complex3
from ofdm_phy.packets import Packet
from ofdm_phy.standards.bursts import Unpacker
from receiver.burst import Burst, EstimatedBurst
from receiver.detection.differential import CoherentDemapper
from receiver.detection.fit import Fit, assess
from receiver.detection.noise import equalise_weighted, noise_weights
from receiver.detection.turbo import Decided, Turbo
from receiver.reception import Reception

_UNCODED_RESTS = 31  # bursts unmeasured after even noise, as uncoded packets fail often; fewer notice a change sooner


class Detector:
    """Serves one estimator on one stream, since a packet may run on from one burst into the next.

    Where packets fail, it measures the noise that its decisions leave, and decodes again if that is not white.
    """

    def __init__(self, estimator: str, is_shadow: bool) -> None:
        self._estimator = estimator
        self._is_shadow = is_shadow
        self._unpack: Unpacker | None = None
        self._rests = 0
        self._turbo: Turbo | None = None
        self._waiting: deque[EstimatedBurst] = deque()

    @property
    def waiting(self) -> list[Burst]:
        return [each.burst for each in self._waiting]

    def process(self, estimated: EstimatedBurst) -> list[Reception]:
        """A burst whose words run on into later ones waits for those, unless the estimator has decided them."""
        form = estimated.burst.format
        if not form.run_on_bursts or len(estimated.word_bits):
            return [self.detect(estimated)]
        self._turbo = self._turbo or Turbo(form)
        self._waiting.append(estimated)
        return self._decided(self._turbo.push(CoherentDemapper(estimated.burst, estimated.channel)))

    def flush(self) -> list[Reception]:
        turbo, self._turbo = self._turbo, None
        return self._decided(turbo.flush()) if turbo else []

    def _decided(self, results: list[Decided]) -> list[Reception]:
        return [self.detect(self._waiting.popleft()._replace(word_bits=[each.bits])) for each in results]

    def detect(self, estimated: EstimatedBurst) -> Reception:
        burst, channel, word_bits, follows_a_gap = estimated
        form = burst.format
        by_antenna = None if burst.antenna_weights is None else burst.antenna_weights[:, None]
        unpack = form.new_unpacker() if follows_a_gap or self._unpack is None else self._unpack
        is_decided = len(word_bits) == len(form.words)
        if not is_decided:
            word_bits = _decode(burst, channel, by_antenna)
        may_retry = not is_decided and (form.waveform.code != "none" or channel.shape[1] > 1)
        unused = copy.copy(unpack) if may_retry else unpack
        data, packets = self._packets(burst, word_bits, unpack)
        self._rests -= 1
        if may_retry and self._rests < 0 and not all(packet.crc_ok for packet in packets):
            weights = noise_weights(burst.received, channel, form.reencode(word_bits)[: len(channel)])
            if weights is None:
                self._rests = _UNCODED_RESTS if form.waveform.code == "none" else 0
            else:
                word_bits = _decode(burst, channel, weights)
                data, packets = self._packets(burst, word_bits, unused)
        fit = _fit(burst, channel, by_antenna)
        unchecked = []
        if form.run_on_bursts:
            unchecked = [each for each in packets if each.role == "unchecked"]
            packets = [each for each in packets if each.role != "unchecked"]
        return Reception(self._estimator, self._is_shadow, burst, channel, data, packets, fit, word_bits, unchecked)

    def _packets(self, burst: Burst, word_bits: Sequence[Bits], unpack: Unpacker) -> tuple[bytes, list[Packet]]:
        self._unpack = unpack
        data = burst.format.data_from_words(word_bits)
        packets = unpack(burst.format, data, burst.first_sample, len(burst.received))
        if burst.lost_symbols:
            first_heard = burst.body_starts[burst.lost_symbols] - burst.format.waveform.guard_samples
            packets = [packet for packet in packets if packet.crc_ok or packet.start_sample >= first_heard]
        return data, packets


def _fit(burst: Burst, channel: Complex3, by_antenna: Array | None) -> Fit | None:
    received, layout = burst.received, burst.layout
    if lost := burst.lost_symbols:
        received, channel, layout = received[lost:], channel[lost:], layout[lost:]
    if by_antenna is not None:
        received, channel = received * by_antenna, channel * by_antenna
    return assess(received, channel, layout, burst.format.modem.noise_gain, burst.format.waveform.code != "none")


def _decode(burst: Burst, channel: Complex3, weights: Array | None) -> list[Bits]:
    return burst.format.decode_words(*equalise_weighted(burst.received, channel, burst.layout.grid, weights))
