"""The noise of each carrier over the latest symbols, for a tracker that decodes few symbols at a time."""

from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Complex2, Complex3, Float1, Float3, squared, table
from ofdm_phy.modulation.layout import Layout
from receiver.detection.noise import carrier_excess, log_residuals

_LEAST_SYMBOLS = 4
_KEPT_SYMBOLS = 32  # more show weaker interference, and are slower to forget it
_HARMLESS_NOISE = 0.3  # of the channel's power; less keeps more of a jammer out, and frees a lost carrier later


class CarrierWeights(NamedTuple):
    amplitudes: Float1 | None
    """Make the noise white, on the antenna that suffers most. None where it is so already."""
    steps: Float1
    """For `observe`, on cells that have been multiplied by those."""


class CarrierNoise:
    """Decoding weighs a carrier against the noise of the others, and estimation against the channel's power.

    Otherwise a carrier whose channel is wrong would pass for a noisy one, and never be corrected.
    """

    def __init__(self, carriers: int) -> None:
        self._logs: Float3 | None = None
        self._last: tuple[Layout, CarrierWeights, Layout] | None = None
        self.weights = self._even = CarrierWeights(None, table(np.ones(carriers), np.float32))

    def weighted(self, layout: Layout) -> Layout:
        """Return the layout by which the same channel explains the weighted cells."""
        if self.weights.amplitudes is None:
            return layout
        if not (self._last and self._last[0] is layout and self._last[1] is self.weights):
            self._last = layout, self.weights, Layout(layout.alphabet, layout.gain * self.weights.amplitudes)
        return self._last[2]

    def forget(self) -> None:
        self._logs = None
        self.weights = self._even

    def observe(self, received: Complex3, channel: Complex3, cells: Complex2, is_fast: bool) -> None:
        """A fast channel's predictor has so much gain that it runs away on carriers that are corrected only in part."""
        if len(cells) < _LEAST_SYMBOLS:
            return
        misses = (received - channel * cells[:, None]) * cells[:, None].conj()
        logs = log_residuals(received, channel + misses.sum(axis=0) / squared(cells).sum(axis=0), cells)
        if not carrier_excess(logs).any():
            self.forget()
            return
        self._logs = (logs if self._logs is None else np.concatenate([self._logs, logs]))[-_KEPT_SYMBOLS:]
        excess = carrier_excess(self._logs).max(axis=0)
        powers = np.exp(-excess)
        noise = np.exp(self._logs.mean(axis=0).max(axis=0) + np.euler_gamma)
        wanted = 1 if is_fast else np.clip(_HARMLESS_NOISE * np.median(squared(channel[-1])) / noise, powers, 1)
        self.weights = CarrierWeights(np.sqrt(powers), table(wanted / powers * powers.mean(), np.float32))
