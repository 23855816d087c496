"""`decode --plot`: the constellation and the channel of a whole recording, in constant memory."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft

from blindlink.plots import new_figure, save
from ofdm_phy.arrays import Array, squared
from ofdm_phy.modulation.constellations import KNOWN
from receiver.reception import Reception
from receiver.survey.delays import DelayProfile, channel_rows

_ROWS = 400
_COLUMNS = 256
_LOOKS = 32  # bursts that give the constellation and the delays
_POINTS = 300  # of each
_DOPPLER_SYMBOLS = 512  # more resolve a slower channel, and need a longer recording
_DOPPLER_CARRIERS = 16
_RANGE_DB = 40


class _Thinned:
    """Keeps at most so many items, spread evenly over however many come."""

    def __init__(self, most: int) -> None:
        self.items: list[Any] = []
        self._most = most
        self._stride = 1
        self._count = 0

    def wanted(self, count: int = 1) -> range:
        """Return which of the next `count` to append."""
        while len(self.items) + count // self._stride > self._most:
            del self.items[1::2]
            self._stride *= 2
        own = range(-self._count % self._stride, count, self._stride)
        self._count += count
        return own


class ChannelPlot:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._rows = _Thinned(_ROWS)
        self._looks = _Thinned(_LOOKS)
        self._first: Reception | None = None
        self._run: list[Array] = []
        self._doppler = np.zeros(_DOPPLER_SYMBOLS)

    def add(self, reception: Reception) -> None:
        burst = reception.burst
        waveform = burst.format.waveform
        self._first = self._first or reception
        own_hz = _frequencies_hz(reception)
        times_s = burst.body_starts / waveform.sample_rate_hz
        for row in self._rows.wanted(len(times_s)):
            powers = np.interp(self._grid_hz(), own_hz, squared(reception.channel[row, 0]))
            self._rows.items.append((times_s[row], powers))
        if self._looks.wanted():
            points = reception.equalised[burst.layout.alphabet != KNOWN]
            profile = DelayProfile.of(channel_rows(reception), waveform, burst.window_shift_samples)
            self._looks.items.append((points[:: len(points) // _POINTS | 1].copy(), profile))
        if burst.starts_afresh or not waveform.is_continuous:
            self._end_run()
        if waveform.symbol_samples == self._first.burst.format.waveform.symbol_samples:
            columns = np.linspace(0, len(own_hz) - 1, _DOPPLER_CARRIERS).astype(int)
            self._run += list(reception.channel[:, 0, columns])
            if len(self._run) >= _DOPPLER_SYMBOLS or waveform.gap_samples:
                self._end_run()

    def _grid_hz(self) -> Array:
        assert self._first is not None
        own_hz = _frequencies_hz(self._first)
        return np.linspace(float(own_hz[0]), float(own_hz[-1]), _COLUMNS)

    def _end_run(self) -> None:
        for first in range(0, len(self._run), _DOPPLER_SYMBOLS):
            rows = np.array(self._run[first : first + _DOPPLER_SYMBOLS])
            if first == 0 or len(rows) > _DOPPLER_SYMBOLS // 2:
                taper = np.hanning(len(rows) + 2)[1:-1, None]
                self._doppler += squared(scipy.fft.fft(rows * taper, _DOPPLER_SYMBOLS, axis=0)).sum(axis=1)
        self._run = []

    def save(self) -> None:
        """Write nothing if there was no burst."""
        if self._first is None:
            return
        self._end_run()
        waveform = self._first.burst.format.waveform
        figure = new_figure(2, 2, f"{waveform.name}, by {self._first.estimator}")
        (constellation, surface), (delays, doppler) = figure.subplots(2, 2)
        points = np.concatenate([each for each, _ in self._looks.items])
        constellation.plot(points.real, points.imag, ".", markersize=1.5, alpha=0.4)
        constellation.set(
            title="Equalised data cells", xlabel="I", ylabel="Q", xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect=1
        )

        times_s, powers = map(np.array, zip(*self._rows.items, strict=True))
        levels_db = _decibels(powers, powers.mean())
        mesh = surface.pcolormesh(self._grid_hz() / 1e6, 1e3 * times_s, levels_db, shading="nearest", rasterized=True)
        mesh.set_clim(max(min(float(np.quantile(levels_db, 0.002)), -3), -25), max(levels_db.max(), 3))
        figure.colorbar(mesh, label="dB")
        surface.set(title="Channel", xlabel="Frequency (MHz)", ylabel="Time (ms)")
        surface.invert_yaxis()

        profiles = [each for _, each in self._looks.items if each]
        if profiles:
            delays_ns = profiles[0].delays_ns
            mean = np.mean([np.interp(delays_ns, each.delays_ns, each.powers) for each in profiles], axis=0)
            _draw_spectrum(delays, delays_ns / 1e3, mean)
        delays.set(title="Delay profile", xlabel="Delay (µs)", ylabel="dB")
        shifts_hz = scipy.fft.fftfreq(_DOPPLER_SYMBOLS, waveform.symbol_samples / waveform.sample_rate_hz)
        _draw_spectrum(doppler, scipy.fft.fftshift(shifts_hz), scipy.fft.fftshift(self._doppler))
        blurred = "" if waveform.is_continuous else ", blurred by the bursts' shortness"
        doppler.set(title=f"Doppler spectrum{blurred}", xlabel="Shift (Hz)", ylabel="dB")
        save(figure, self._path)


def _frequencies_hz(reception: Reception) -> Array:
    form = reception.burst.format
    return np.asarray(form.modem.carriers * form.waveform.sample_rate_hz / form.waveform.fft_size)


def _decibels(powers: Array, reference: float) -> Array:
    return np.asarray(10 * np.log10(powers / (reference + 1e-300) + 1e-12))


def _draw_spectrum(axes: Any, positions: Array, powers: Array) -> None:
    """Show the part that holds power, with as much again around it."""
    levels_db = _decibels(powers, powers.max())
    strong = positions[levels_db > -_RANGE_DB * 0.7]
    axes.plot(positions, levels_db, linewidth=1)
    axes.set_ylim(-_RANGE_DB, 2)
    axes.grid(alpha=0.3)
    if len(strong):
        margin = max(np.ptp(strong) / 2, 8 * (positions[1] - positions[0]))
        axes.set_xlim(max(strong[0] - margin, positions[0]), min(strong[-1] + margin, positions[-1]))
