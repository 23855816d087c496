"""From a burst's samples to its cells, with what the front end can mend once the timing is known."""

import dataclasses

import numpy as np

from ofdm_phy.arrays import Complex2, Index1
from ofdm_phy.modulation.modem import Turns
from ofdm_phy.standards.bursts import BurstFormat
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst, Repairs
from receiver.front_end.impulses import blank_impulses
from receiver.front_end.iq_balance import IqBalance
from receiver.sample_buffer import SampleBuffer
from receiver.sync.continuous.faint_echoes import FaintEchoes
from receiver.sync.window import WindowPlacer

_FIRST_BURSTS = 8  # are all measured
_MEASURED_EVERY_SAMPLES = 2**18  # after those; fewer follow a new echo sooner, and cost every stream more
_CALM_S = 0.05  # between measurements, once as many in a row have found nothing to mend; likewise
_FAINT_RESTS = 3  # measurements with no search for faint echoes, after one that found none; likewise


class Demodulator:
    """Serves one stream. It remembers the radio's I/Q imbalance, and where the windows should open."""

    def __init__(self, waveform: Waveform, antennas: int, late_samples: int = 0) -> None:
        """Where timing was found blindly, a window may have to open up to `late_samples` after the guard has ended."""
        self._faint = FaintEchoes(waveform) if late_samples else None
        self.delays_samples: tuple[float, float] | None = None
        """Of the first and the last path that matter."""
        self.window = WindowPlacer(waveform, waveform.guard_samples + late_samples)
        self._has_prefix = waveform.guard == "cyclic" and waveform.guard_samples > 0
        self._iq = IqBalance(antennas)
        self._bursts = 0
        self._faint_rests = 0
        self._unmeasured_samples = 0
        self._calm_samples = max(_CALM_S * waveform.sample_rate_hz, _MEASURED_EVERY_SAMPLES)
        self._calm_measurements = 0

    def measure_next(self) -> None:
        self._unmeasured_samples = _MEASURED_EVERY_SAMPLES
        self._calm_measurements = 0
        self._faint_rests = 0

    def mend(
        self, samples: Complex2, form: BurstFormat, body_starts: Index1, cycles_per_sample: float
    ) -> tuple[Complex2, Repairs]:
        """Take each burst's samples once, before they are demodulated. `body_starts` count from their first."""
        self._bursts += 1
        self._unmeasured_samples += samples.shape[1]
        period_samples = self._calm_samples if self._calm_measurements >= _FIRST_BURSTS else _MEASURED_EVERY_SAMPLES
        is_measured = self._bursts <= _FIRST_BURSTS or self._unmeasured_samples >= period_samples
        mended, blanked = blank_impulses(self._iq.balanced(samples), form)  # an imbalance raises the signal's peaks
        if is_measured and len(starts := self._whole_windows(samples, form, body_starts)):
            self._unmeasured_samples = 0
            image = self._iq.image
            self._iq.observe(samples * (mended != 0) if blanked else samples, starts - form.modem.advance_samples, form)
            if self._iq.image != image:
                mended, blanked = blank_impulses(self._iq.balanced(samples), form)
            if self._has_prefix:
                self._follow_delays(mended, form, body_starts, cycles_per_sample)
            is_calm = not (self._iq.image or self.window.shift_samples) and self.window.antenna_weights is None
            self._calm_measurements = self._calm_measurements + 1 if is_calm else 0
        return mended, Repairs(blanked, image=self._iq.image)

    def _follow_delays(
        self, samples: Complex2, form: BurstFormat, body_starts: Index1, cycles_per_sample: float
    ) -> None:
        self.window.observe(samples, body_starts)
        delays = self.window.delays_samples
        self._faint_rests -= 1
        if delays and self._faint and (self._faint_rests < 0 or self._bursts <= _FIRST_BURSTS):
            first_starts = body_starts[: self._faint.symbols + form.layout.training_symbols]
            opening = self.demodulate(samples, form, 0, first_starts, cycles_per_sample)
            wider = self._faint.delays(opening, self.window.noise_share, delays) if opening else None
            self._faint_rests = 0 if wider else _FAINT_RESTS
            delays = wider or delays
        self.delays_samples = delays
        if delays:
            self.window.place(delays)

    def demodulate(
        self, samples: Complex2, form: BurstFormat, first_sample: int, body_starts: Index1, cycles_per_sample: float
    ) -> Burst | None:
        """Return as much of a burst as the samples hold. The caller undoes the slope that a shift leaves."""
        starts = self._whole_windows(samples, form, body_starts)
        if len(starts) <= form.layout.training_symbols:
            return None
        if shift := self.window.shift_samples:
            starts = np.clip(starts + shift, form.modem.advance_samples, _last_start(samples, form))
        return Burst(
            form.modem.demodulate(samples, starts, cycles_per_sample),
            form,
            first_sample,
            samples,
            first_sample + starts,
            carrier_offset_hz=cycles_per_sample * form.waveform.sample_rate_hz or None,
            window_shift_samples=shift,
            antenna_weights=self.window.antenna_weights,
        )

    def cut(
        self,
        buffer: SampleBuffer,
        form: BurstFormat,
        first_sample: int,
        body_starts: Index1,
        cycles_per_sample: float = 0.0,
    ) -> Burst | None:
        """Mend and demodulate a burst whose timing is given."""
        reach = int(body_starts[-1]) - form.modem.advance_samples + form.modem.window_samples
        end = min(first_sample + max(form.sample_count, reach), buffer.end_sample)
        samples, repairs = self.mend(
            buffer.read(first_sample, max(first_sample, end)), form, body_starts, cycles_per_sample
        )
        burst = self.demodulate(samples, form, first_sample, body_starts, cycles_per_sample)
        if burst and burst.window_shift_samples:
            shifts = burst.body_starts - first_sample - body_starts[: len(burst.received)]
            turns = Turns(-cycles_per_sample * shifts, -shifts / form.waveform.fft_size)
            received = turns.apply(burst.received, form.modem.carriers)
            burst = dataclasses.replace(burst, received=received, correction=turns)
        return dataclasses.replace(burst, repairs=repairs) if burst and any(repairs) else burst

    @staticmethod
    def _whole_windows(samples: Complex2, form: BurstFormat, body_starts: Index1) -> Index1:
        last_start = _last_start(samples, form)
        return body_starts if body_starts[-1] <= last_start else body_starts[body_starts <= last_start]


def _last_start(samples: Complex2, form: BurstFormat) -> int:
    return int(samples.shape[1]) + form.modem.advance_samples - form.modem.window_samples
