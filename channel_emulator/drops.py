"""A radio's overflows: runs of samples go missing, and the rest are numbered as if none had."""

from dataclasses import replace

import numpy as np

from channel_emulator.events import Events, samples_in
from ofdm_link.channel_settings import ChannelSettings
from ofdm_link.truth import TrueChannel
from ofdm_phy.arrays import Complex2, Index2


class Drops:
    def __init__(self, sample_rate_hz: float, seed: list[int]) -> None:
        self._sample_rate_hz = sample_rate_hz
        self._events = Events([*seed, 7])
        self._dropped_samples = 0

    def renumber(self) -> None:
        """Let the next sample have the number that it would have had without any drop."""
        self._dropped_samples = 0

    def runs(self, count: int, settings: ChannelSettings) -> Index2:
        """Return rows of (start, stop): which of the next `count` samples go missing."""
        return self._events.runs(count, settings.drops_per_second / self._sample_rate_hz, settings.drop_samples)

    def process(
        self, samples: Complex2, channel: TrueChannel, settings: ChannelSettings
    ) -> tuple[Complex2, TrueChannel]:
        """Return what is left of [antenna, sample], and its truth."""
        runs = self.runs(samples.shape[1], settings)
        kept = without(samples, runs)
        channel = channel.renumbered(-self._dropped_samples)
        self._dropped_samples += samples.shape[1] - kept.shape[1]
        return kept, replace(channel, drops=runs)


def without(samples: Complex2, runs: Index2) -> Complex2:
    return np.ascontiguousarray(np.delete(samples, samples_in(runs), axis=1)) if len(runs) else samples
