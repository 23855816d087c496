"""An 802.11a packet beside the signal that its decisions would give."""

import functools

import numpy as np

from ofdm_phy.arrays import Array, Complex2, Complex3, phasor, squared
from ofdm_phy.modulation.modem import Turns
from ofdm_phy.modulation.modem64 import demodulate64
from receiver.detection.equaliser import decide, equalise
from receiver.filters.denoiser import denoiser_for
from receiver.sync.wifi.header import Header
from receiver.sync.wifi.tracking import Tracked, track_packet

_NOISE_FLOOR = 1e-5  # of the signal, so that a clean packet still has a measure for what stands out


class PacketFit:
    """Cells are [symbol, antenna, carrier]: received = channel x sent + residual."""

    def __init__(self, tracked: Tracked, header: Header) -> None:
        self.tracked = tracked
        self.header = header
        assert header.format.modem.modem64 is not None
        self._modem = header.format.modem.modem64
        self.band = header.format.band
        self.bins = header.format.modem.carriers % 64
        self.layout = header.format.layout
        self.kind = int(self.layout.alphabet[-1, 0])
        self.samples = tracked.samples
        self.body_starts = tracked.body_starts - header.first_sample
        self.received = tracked.cells
        self.channel = header.channel[0]
        self.signal_power = float(squared(self.channel).mean()) + 1e-30
        self.sent = self.decide(self.received)
        self.residual = self.received - self.channel * self.sent[:, None]
        self.errors = squared(self.residual).mean(axis=(1, 2)) + _NOISE_FLOOR * self.signal_power
        """The residual's power in a cell, for each symbol."""

    def decide(self, received: Complex3) -> Complex2:
        return decide(received, np.broadcast_to(self.channel, received.shape), self.layout.grid)

    def passes(self) -> bool:
        """Whether the packet, decoded with this channel, has a good FCS."""
        form = self.header.format
        channel = np.broadcast_to(self.channel, self.received.shape)
        return form.passes(form.decode_words(*equalise(self.received, channel, self.layout.grid)), len(channel))

    @functools.cached_property
    def noise_power(self) -> float:
        """In a cell of an undamaged symbol. Wrong decisions hide noise, which the header still shows."""
        return float(max(np.quantile(self.errors, 0.3), self.errors[: self.band.header_symbols].min()))

    def misfit(self, first_symbol: int = 0) -> float:
        """Return the error by which to judge a repair, over the signal's power.

        Wrong decisions flatter the data, so the pilots count as much. A geometric mean leaves impulses little say.
        """
        errors = self.errors + squared(self.residual[..., self.band.pilot_columns]).mean(axis=(1, 2))
        return float(np.exp(np.log(errors[first_symbol:]).mean())) / self.signal_power

    @property
    def symbol_weights(self) -> Array:
        """At most one, and small for damaged symbols."""
        return np.asarray(self.noise_power / np.maximum(self.errors, self.noise_power))

    def refit(self, samples: Complex2, *, from_header: bool = False) -> "PacketFit":
        """Track these samples, with the channel that their cells give: the header's alone, or all of them."""
        received = self.received if samples is self.samples else self.demodulate(samples)
        rows = slice(self.band.header_symbols if from_header else None)
        sent = (self.sent if from_header else self.decide(received))[rows]
        errors = squared(received[rows] - self.channel * sent[:, None]).mean(axis=(1, 2))
        weighted = sent.conj() / np.maximum(errors, self.noise_power)[:, None] * self.noise_power
        response = np.einsum("sak,sk->ak", received[rows], weighted) / (weighted * sent).real.sum(axis=0)
        denoiser = denoiser_for(self.header.format.waveform)
        header = self.header._replace(dc=np.zeros_like(self.header.dc), channel=denoiser.project(response[None]))
        return PacketFit(track_packet(samples, header), header)

    def demodulate(self, samples: Complex2) -> Complex3:
        """Return the cells that other samples give under this packet's windows and corrections."""
        tracked = self.tracked
        cells = demodulate64(samples, self.body_starts, self._modem, self.header.offset_cycles_per_sample)
        return Turns(tracked.cycles, tracked.cycles_per_carrier).apply(cells, self.band.carriers)

    def windows(self, symbols: Array) -> Array:
        """Return [symbol, 64]: the numbers of the samples in their FFT windows."""
        return np.asarray(self.body_starts[symbols, None] - self._modem.advance_samples + np.arange(64))

    @property
    def derotation(self) -> Array:
        """What takes the carrier offset out of a window."""
        return phasor(2 * np.pi * self.header.offset_cycles_per_sample * (31.5 - np.arange(64)))

    @property
    def bin_noise_power(self) -> float:
        """The noise in a sample, and so in a bin of a unitary FFT."""
        return self.noise_power / float(64 * squared(self._modem.bin_scale[1]))

    def bin_channel(self, symbols: Array) -> Array:
        """Return [symbol, antenna, carrier]: what a unitary FFT of each derotated window holds, over its point."""
        tracked = self.tracked
        cycles = tracked.cycles[symbols, None] + tracked.cycles_per_carrier[symbols, None] * self.band.carriers
        to_cells = 8 * self._modem.bin_scale[self.bins] * phasor(2 * np.pi * cycles)
        return np.asarray(self.channel * (self.layout.gain[symbols] / to_cells)[:, None])
