"""The channel emulator's signal path."""

import zlib
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from channel_emulator.clock import Clock
from channel_emulator.drops import Drops
from channel_emulator.fader import Fader
from channel_emulator.front_end import FrontEnd
from channel_emulator.paths import Paths, draw_paths
from channel_emulator.power import PowerMeter, PowerWatch
from ofdm_link.channel_settings import ChannelSettings
from ofdm_link.truth import TrueChannel
from ofdm_phy.arguments import real_number, sample_block, sample_number
from ofdm_phy.arrays import Array, Complex1, Complex2
from ofdm_phy.models import InputError

_PATH_FIELDS = {"profile", "taps", "delay_spread_ns", "antennas", "seed"}
_MAX_POWER = 1e30


@dataclass(frozen=True, eq=False)
class Faded:
    samples: Complex2
    """[antenna, sample]"""
    first_sample: int
    channel: TrueChannel
    """The truth, for a scorer."""


class Channel:
    """Fading, noise and impairments, continuous from call to call. How the input is cut up does not change the output.

    `signal_power` is what `snr_db` refers to: a number, or "measure" to take it from the opening of the signal, which
    is held back until then. By default it is 1, as a `Transmitter` gives, and a signal far from that brings a warning.
    Channels with the same seed and different `stream` names are independent.
    """

    def __init__(
        self,
        settings: ChannelSettings,
        sample_rate_hz: float,
        *,
        signal_power: float | Literal["measure"] | None = None,
        stream: str = "",
    ) -> None:
        self.settings = ChannelSettings.parse(settings)
        self.settings.check_at(sample_rate_hz)
        self.sample_rate_hz = float(sample_rate_hz)
        if not isinstance(stream, str):
            raise InputError(f"stream must be text, not {stream!r:.80}")
        self._stream_key = zlib.crc32(stream.encode(errors="surrogatepass"))
        self._meter: PowerMeter | None = None
        self._watch: PowerWatch | None = None
        power = 1.0
        if signal_power is None:
            self._watch = PowerWatch(power, "that is assumed")
        elif not isinstance(signal_power, str):
            power = real_number("signal_power", signal_power, 0, _MAX_POWER)
        elif signal_power == "measure":
            self._meter = PowerMeter()
        else:
            raise InputError(f'signal_power must be a number or "measure", not {signal_power!r:.80}')
        self._fader = Fader(self._draw_paths(), self.settings.doppler_hz / self.sample_rate_hz)
        self._clock = Clock()
        self._front_end = self._new_front_end(power)
        self._drops: Drops | None = None

    @property
    def signal_power(self) -> float | None:
        """None while it is still to be measured."""
        return None if self._meter else self._front_end.signal_power

    def configure(self, settings: ChannelSettings) -> None:
        """Change settings while running. New paths are drawn only for a new profile or seed."""
        if settings is self.settings:
            return
        settings = ChannelSettings.parse(settings)
        settings.check_at(self.sample_rate_hz)
        changed = {name for name, value in settings if value != getattr(self.settings, name)}
        self.settings = settings
        self._fader.doppler_cycles_per_sample = settings.doppler_hz / self.sample_rate_hz
        if changed & _PATH_FIELDS:
            self._fader.set_paths(self._draw_paths())
        if "seed" in changed:
            self._front_end = self._new_front_end(self._front_end.signal_power)
        if "seed" in changed or not settings.drop_samples:
            self._drops = None

    def process(self, samples: Array, first_sample: int | None = None, *, last: bool = False) -> Faded:
        """Fade one antenna's samples. Delays between samples hold back a few of them, until `last` is set."""
        block = sample_block(samples)
        if len(block) != 1:
            raise InputError(f"the channel takes one antenna's samples, not {len(block)}: the shape is {block.shape}")
        if not isinstance(last, int | np.bool_ | None):
            raise InputError(f"last must be True or False, not {last!r:.80}")
        signal = block.ravel()
        if first_sample is not None:
            self._go_to(sample_number(first_sample))
        if self._meter:
            signal = self._measured(self._meter, signal, last)
        if self._watch and self.settings.refers_to_signal_power:
            self._watch.observe(signal)
        return self._fade(signal, last)

    def flush(self) -> Faded:
        return self.process(np.empty(0, np.complex64), last=True)

    def _go_to(self, sample: int) -> None:
        held = self._meter.held_samples if self._meter else 0
        if sample == self._clock.next_input + held:
            return
        if held:
            raise InputError("first_sample jumps while samples are held to measure their power: call flush() first")
        self._clock.jump_to(sample)
        self._fader.jump_to(sample)
        if self._drops:
            self._drops.renumber()

    def _measured(self, meter: PowerMeter, signal: Complex1, last: bool) -> Complex1:
        """Return the samples that can go on: none until the power is known, or the stream ends."""
        meter.hold(signal)
        if not (last or meter.has_enough):
            return signal[:0]
        signal, power = meter.release()
        self._front_end.signal_power = power or 1.0
        if power:
            self._meter = None
            self._watch = PowerWatch(power, "that was measured at its opening")
        return signal

    def _fade(self, signal: Complex1, last: bool) -> Faded:
        settings = self.settings
        start = self._fader.next_input
        retimed, source = self._clock.process(signal, settings.clock_offset_ppm, settings.delay_samples, last)
        faded, channel = self._fader.process(retimed, last)
        rate = 1 / (1 + 1e-6 * settings.clock_offset_ppm)
        channel = replace(channel, source_sample=source + (channel.first_sample - start) * rate, source_rate=rate)
        if settings.outage:
            faded[:] = 0
            channel = replace(channel, gains=np.zeros_like(channel.gains))
        channel = self._front_end.process(faded, channel, settings)
        if settings.drop_samples:
            self._drops = self._drops or Drops(self.sample_rate_hz, [settings.seed, self._stream_key])
            faded, channel = self._drops.process(faded, channel, settings)
        return Faded(faded, channel.first_sample, channel)

    def _draw_paths(self) -> Paths:
        return draw_paths(self.settings, self.sample_rate_hz, [self.settings.seed, self._stream_key])

    def _new_front_end(self, signal_power: float) -> FrontEnd:
        return FrontEnd(self.sample_rate_hz, signal_power, [self.settings.seed, self._stream_key])
