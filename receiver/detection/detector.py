"""Decode bursts with their channel estimates."""

from ofdm_phy.standards.bursts import Unpacker
from receiver.burst import EstimatedBurst
from receiver.detection.equaliser import equalise
from receiver.detection.fit import assess
from receiver.reception import Reception


class Detector:
    """Serves one estimator on one stream, since a packet may run on from one burst into the next."""

    def __init__(self, estimator: str, is_shadow: bool) -> None:
        self._estimator = estimator
        self._is_shadow = is_shadow
        self._unpack: Unpacker | None = None

    def detect(self, estimated: EstimatedBurst) -> Reception:
        burst, channel, word_bits, follows_a_gap = estimated
        form = burst.format
        layout = burst.layout
        if len(word_bits) != len(form.words):
            word_bits = form.decode_words(*equalise(burst.received, channel, layout.grid))
        data = form.data_from_words(word_bits)
        if follows_a_gap or self._unpack is None:
            self._unpack = form.new_unpacker()
        packets = self._unpack(form, data, burst.first_sample, len(burst.received))
        fit = assess(burst.received, channel, layout, form.modem.noise_gain)
        return Reception(self._estimator, self._is_shadow, burst, channel, data, packets, fit)
