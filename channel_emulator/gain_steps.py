"""A gain control that switches between two gains, at random times."""

from dataclasses import replace

import numpy as np

from channel_emulator.events import Events
from ofdm_link.truth import TrueChannel
from ofdm_phy.arrays import Complex2, Float1, Index1


class GainSteps:
    def __init__(self, seed: list[int]) -> None:
        self._events = Events(seed)
        self._is_stepped = False

    def process(self, samples: Complex2, channel: TrueChannel, step_db: float, per_sample: float) -> TrueChannel:
        """Scale [antenna, sample] in place, and return the truth with the gain in it."""
        steps = self._events.starts(samples.shape[1], per_sample)
        is_stepped = (np.arange(len(steps) + 1) + self._is_stepped) % 2 == 1
        self._is_stepped = bool(is_stepped[-1])
        levels = np.where(is_stepped, 10 ** (step_db / 20), 1).astype(np.float32)
        samples *= np.repeat(levels, np.diff(steps, prepend=0, append=samples.shape[1]))
        return _with_levels(channel, channel.first_sample + steps, levels)


def _with_levels(channel: TrueChannel, steps: Index1, levels: Float1) -> TrueChannel:
    """Path gains are linear between knots, so a step is exact with a knot on each side of it."""
    old = channel.knots
    knots = np.union1d(old, np.append(steps - 1, steps).clip(old[0]))
    before = np.searchsorted(old, knots, side="right").clip(max=len(old) - 1) - 1
    progress = ((knots - old[before]) / np.diff(old)[before])[:, None, None]
    gains = channel.gains[before] * (1 - progress) + channel.gains[before + 1] * progress
    gains *= levels[np.searchsorted(steps, knots, side="right"), None, None]
    return replace(channel, knots=knots, gains=gains.astype(np.complex64))
