"""The channel emulator's signal path."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from channel_emulator.clock import Clock
from channel_emulator.fader import Fader
from channel_emulator.front_end import FrontEnd
from channel_emulator.paths import Paths, draw_paths
from ofdm_link.channel_settings import ChannelSettings
from ofdm_link.truth import TrueChannel
from ofdm_phy.arrays import Array, Complex2
from ofdm_phy.models import InputError

_PATH_FIELDS = {"profile", "taps", "delay_spread_ns", "antennas", "seed"}


@dataclass(frozen=True, eq=False)
class Faded:
    samples: Complex2
    """[antenna, sample]"""
    first_sample: int
    channel: TrueChannel
    """The truth, for a scorer."""


class Channel:
    """Fading, noise and impairments, continuous from call to call. How the input is cut up does not change the output.

    `signal_power` is what `snr_db` refers to. Channels with the same seed and different `stream` names are independent.
    """

    def __init__(
        self, settings: ChannelSettings, sample_rate_hz: float, *, signal_power: float = 1.0, stream: str = ""
    ) -> None:
        settings.check_at(sample_rate_hz)
        self.settings = settings
        self.sample_rate_hz = sample_rate_hz
        self._signal_power = signal_power
        self._stream_key = zlib.crc32(stream.encode())
        self._fader = Fader(self._draw_paths(), settings.doppler_hz / sample_rate_hz)
        self._clock, self._front_end = Clock(), self._new_front_end()

    def configure(self, settings: ChannelSettings) -> None:
        """Change settings while running. New paths are drawn only for a new profile or seed."""
        if settings == self.settings:
            return
        settings.check_at(self.sample_rate_hz)
        changed = {name for name, value in settings if value != getattr(self.settings, name)}
        self.settings = settings
        self._fader.doppler_cycles_per_sample = settings.doppler_hz / self.sample_rate_hz
        if changed & _PATH_FIELDS:
            self._fader.set_paths(self._draw_paths())
        if "seed" in changed:
            self._front_end = self._new_front_end()

    def process(self, samples: Array, first_sample: int | None = None, *, last: bool = False) -> Faded:
        """Fade one antenna's samples. Delays between samples hold back a few of them, until `last` is set."""
        if samples.ndim > 1 and len(samples) != 1:
            raise InputError(f"the channel takes one antenna's samples, not {len(samples)}")
        if first_sample is not None and first_sample != self._clock.next_input:
            self._clock.jump_to(first_sample)
            self._fader.jump_to(first_sample)
        settings = self.settings
        start = self._fader.next_input
        signal = np.asarray(samples, np.complex64).ravel()
        retimed, source = self._clock.process(signal, settings.clock_offset_ppm, settings.delay_samples, last)
        faded, channel = self._fader.process(retimed, last)
        rate = 1 / (1 + 1e-6 * settings.clock_offset_ppm)
        channel = replace(channel, source_sample=source + (channel.first_sample - start) * rate, source_rate=rate)
        if settings.outage:
            faded[:] = 0
            channel = replace(channel, gains=np.zeros_like(channel.gains))
        channel = self._front_end.process(faded, channel, settings)
        return Faded(faded, channel.first_sample, channel)

    def flush(self) -> Faded:
        return self.process(np.empty(0, np.complex64), last=True)

    def _draw_paths(self) -> Paths:
        return draw_paths(self.settings, self.sample_rate_hz, [self.settings.seed, self._stream_key])

    def _new_front_end(self) -> FrontEnd:
        return FrontEnd(self.sample_rate_hz, self._signal_power, [self.settings.seed, self._stream_key])
