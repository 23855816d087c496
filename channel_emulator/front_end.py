"""What a receiver's radio adds, in order: oscillator, noise, interference, gain, I/Q imbalance, DC, converter."""

import cmath
import functools
import math
from dataclasses import replace

import numpy as np

from channel_emulator.events import Events, samples_in
from channel_emulator.gain_steps import GainSteps
from channel_emulator.noise import Noise
from ofdm_link.channel_settings import MAX_ANTENNAS, ChannelSettings
from ofdm_link.truth import PHASE_NOISE_STEP, TrueChannel
from ofdm_phy.arrays import Complex1, Complex2, rotation
from ofdm_phy.jit.kernels import kernel

_DEFAULT_FULL_SCALE_DB = 14.0  # more headroom clips less, and quantises more coarsely


class FrontEnd:
    """All antennas share the oscillator, and each has its own noise."""

    def __init__(self, sample_rate_hz: float, signal_power: float, seed: list[int]) -> None:
        self._sample_rate_hz = sample_rate_hz
        self.signal_power = signal_power
        self._seed = seed
        self._noise = [Noise([*seed, 2, antenna]) for antenna in range(MAX_ANTENNAS)]
        self._walk = np.random.default_rng([*seed, 3])
        self._last_noise = np.zeros(MAX_ANTENNAS, np.complex64)
        self._carrier_cycles = self._tone_cycles = self._walk_radians = 0.0

    @functools.cached_property
    def _impulses(self) -> tuple[Events, list[Noise]]:
        return Events([*self._seed, 4]), [Noise([*self._seed, 5, antenna]) for antenna in range(MAX_ANTENNAS)]

    @functools.cached_property
    def _gain_steps(self) -> GainSteps:
        return GainSteps([*self._seed, 6])

    def process(self, samples: Complex2, channel: TrueChannel, settings: ChannelSettings) -> TrueChannel:
        """Change [antenna, sample] in place, and return the truth with the oscillator and the gain in it."""
        if not samples.size:
            return channel
        channel = self._mix(samples, channel, settings)
        if settings.snr_db is not None:
            self._add_noise(samples, self._level(-settings.snr_db), settings.noise_colour)
        if settings.tone_db is not None:
            rate = settings.tone_hz / self._sample_rate_hz
            samples += self._level(settings.tone_db) * rotation(self._tone_cycles, rate, samples.shape[1])
            self._tone_cycles = (self._tone_cycles + rate * samples.shape[1]) % 1
        if settings.impulse_db is not None:
            self._add_impulses(samples, self._level(settings.impulse_db), settings)
        if settings.gain_step_db:
            per_sample = settings.gain_steps_per_second / self._sample_rate_hz
            channel = self._gain_steps.process(samples, channel, settings.gain_step_db, per_sample)
        if settings.iq_gain_db or settings.iq_phase_deg:
            skew = math.radians(settings.iq_phase_deg)
            gain = 10 ** (settings.iq_gain_db / 20)
            samples.imag = gain * (samples.imag * math.cos(skew) - samples.real * math.sin(skew))
            direct = np.complex64((1 + gain * cmath.exp(-1j * skew)) / 2)  # the rest is the image
            channel = replace(channel, gains=channel.gains * direct)
        if settings.dc_db is not None:
            samples += self._level(settings.dc_db) * (1 + 1j) / math.sqrt(2)
        if settings.clip_db is not None or settings.quantiser_bits:
            self._convert(samples, settings)
        return channel

    def _level(self, level_db: float) -> float:
        return float(math.sqrt(self.signal_power) * 10 ** (level_db / 20))

    def _mix(self, samples: Complex2, channel: TrueChannel, settings: ChannelSettings) -> TrueChannel:
        count = samples.shape[1]
        rate = settings.carrier_offset_hz / self._sample_rate_hz
        if not settings.phase_noise_hz:  # the phase stays where the walk left it
            self._carrier_cycles = self._carrier_cycles + self._walk_radians / (2 * np.pi)
            self._walk_radians = 0.0
        channel = replace(channel, carrier_cycles=self._carrier_cycles, carrier_rate=rate)
        if rate or self._carrier_cycles:
            samples *= rotation(self._carrier_cycles, rate, count)
            self._carrier_cycles = (self._carrier_cycles + rate * count) % 1
        if not settings.phase_noise_hz:
            return channel
        deviation = math.sqrt(2 * np.pi * settings.phase_noise_hz / self._sample_rate_hz)
        walk = (self._walk_radians + deviation * np.cumsum(self._walk.standard_normal(count))).astype(np.float64)
        self._walk_radians = float(walk[-1] % (2 * np.pi))
        radians = walk.astype(np.float32)
        samples *= np.cos(radians) + 1j * np.sin(radians)
        return replace(channel, phase_noise=radians[::PHASE_NOISE_STEP].copy())

    def _add_noise(self, samples: Complex2, rms: float, colour: float) -> None:
        for antenna, row in enumerate(samples):
            noise = self._noise[antenna].draw(len(row))
            if colour:
                _colour(colour, noise, self._last_noise[antenna : antenna + 1])
            components = noise.view(np.float32)
            components *= rms / math.sqrt(2)
            row += noise

    def _add_impulses(self, samples: Complex2, rms: float, settings: ChannelSettings) -> None:
        """They hit every antenna at once, each with noise of its own."""
        events, noises = self._impulses
        per_sample = settings.impulses_per_second / self._sample_rate_hz
        hit = samples_in(events.runs(samples.shape[1], per_sample, settings.impulse_samples))
        for row, noise in zip(samples, noises, strict=False):
            row[hit] += noise.draw(len(hit)) * (rms / math.sqrt(2))

    def _convert(self, samples: Complex2, settings: ChannelSettings) -> None:
        components = samples.view(np.float32)
        limit = self._level(_DEFAULT_FULL_SCALE_DB if settings.clip_db is None else settings.clip_db) / math.sqrt(2)
        if settings.quantiser_bits:
            step = 2 * limit / 2**settings.quantiser_bits
            components[:] = (np.floor(components / step) + 0.5) * step
            limit -= step / 2
        np.clip(components, -limit, limit, out=components)


@kernel(writes=("noise", "last"))
def _colour(correlation: float, noise: Complex1, last: Complex1) -> None:
    """A one-pole filter of unit power gain."""
    value = last[0]
    fresh = np.float32(math.sqrt(1 - correlation**2))
    for n in range(len(noise)):
        value = np.float32(correlation) * value + fresh * noise[n]
        noise[n] = value
    last[0] = value
