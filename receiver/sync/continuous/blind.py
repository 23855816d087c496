"""Blind synchronisation of a continuous waveform, as a state machine.

searching: look at one stretch after another for guards, and then for the offset and the start of a burst.
locked:    cut bursts, and follow timing, clock and carrier. Once settled, measure only now and then.
holding:   the guards have gone, or the estimator makes no sense of the bursts. Keep cutting them, as a fade ends
           where it began, and search beside that. A search that finds other timing replaces the lock.

Where the pilots show that samples went missing within a burst, it is held until the samples after that have been
searched. Other timing then parts it: what came before the drop keeps the old lock, and the rest starts the new one.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ofdm_phy.arrays import Array, Complex2, Float1, rotation
from ofdm_phy.formats import burst_format
from ofdm_phy.standards.bursts import BurstFormat
from receiver.burst import Burst
from receiver.front_end.impulses import blank_impulses, limit_outbursts
from receiver.sync.base import Synchroniser
from receiver.sync.continuous.burst_start import BurstStart, find_burst_start
from receiver.sync.continuous.drops import DropWatch
from receiver.sync.continuous.guard import GuardMatch, match_guard, weigh_antennas, weighted, without_dc
from receiver.sync.continuous.loop import Loop

_MIN_SYMBOLS = 4  # fewer would search the very end of a stream, on too few guards to trust
_SEARCH_SYMBOLS = 16  # a longer stretch finds a weaker signal, later
_PATIENCE_BURSTS = 3  # bad ones before a search; fewer leave a wrong lock sooner, and search in every fade
_STEADY_BURSTS = 3  # good ones after which one bad burst earns a search; fewer search more often in noise
_MAX_PATIENCE_BURSTS = 48  # the wait doubles up to this, which saves work on a signal too weak to decode
_HOLD_SYMBOLS = 2048  # longer rides out a longer fade, and cuts more bursts of noise once a signal has ended
_SETTLED_BURSTS = 16  # good ones before the loop coasts; fewer save work, and leave its filters less settled
_COASTED_SAMPLES = 81_920  # between measurements; more save work, and notice a slip later


@dataclass(frozen=True, eq=False)
class Found:
    first_symbol_sample: float
    match: GuardMatch
    spectra: Array
    burst_start: BurstStart
    antenna_weights: Float1 | None

    def loop(self, form: BurstFormat, first_symbol: int) -> Loop:
        start = self.first_symbol_sample + first_symbol * form.waveform.symbol_samples
        offset = self.match.offset_cycles_per_sample + self.burst_start.offset_carriers / form.waveform.fft_size
        loop = Loop(form, self.spectra.shape[1], start, offset, 10 * self.match.offset_deviation)
        loop.antenna_weights = self.antenna_weights
        return loop


class BlindSynchroniser(Synchroniser):
    def start_at(self, first_sample: int) -> None:
        super().start_at(first_sample)
        form = self._format = burst_format(self._waveform)
        longest_anchor = max(len(word.alphabet) for word in form.words) if self._waveform.mixed_psk else 0
        self._stretch_samples = (
            max(len(form.layout) + longest_anchor, _SEARCH_SYMBOLS) + 2
        ) * self._waveform.symbol_samples
        self._loop: Loop | None = None
        self._drops = DropWatch(form)
        self._suspect: tuple[Burst, int] | None = None
        """A burst that is held, and its first symbol that may lie after a drop."""
        self._follows_a_drop = False
        self._locked_at_sample = float(first_sample)
        self._cursor = self._earliest = first_sample
        self._good_bursts = 0
        self._bad_bursts = 0
        self._missed_guards = 0
        """These three count bursts in a row."""
        self._coasted_samples = 0
        self._patience = _PATIENCE_BURSTS
        self.state = "searching"

    def report_lock(self, locked: bool) -> None:
        if not locked and self._good_bursts >= _STEADY_BURSTS:  # so sudden a loss may well be a drop
            self._patience = 1
        self._good_bursts = self._good_bursts + 1 if locked else 0
        self._bad_bursts = 0 if locked else self._bad_bursts + 1
        if self._loop:
            self._loop.is_decoding = locked
            if 0 < self._bad_bursts <= _PATIENCE_BURSTS:  # a new echo may be the cause
                self._loop.demodulator.measure_next()
        if locked:
            self._patience = _PATIENCE_BURSTS

    def _take_bursts(self, at_end: bool) -> Iterator[Burst]:
        while True:
            if self._suspect and self._loop:
                burst, symbol = self._suspect
                if not at_end and self._buffer.end_sample < burst.body_starts[symbol] + self._stretch_samples:
                    return
                self._suspect = None
                yield from self._part_at_drop(self._loop, burst, symbol)
            needed = self._cursor + self._stretch_samples if self._loop is None else self._loop.end_sample + 1
            start = self._cursor if self._loop is None else round(self._loop.start_sample)
            if self._buffer.end_sample < (start + self._waveform.symbol_samples if at_end else needed):
                return
            if self._loop is None:
                self._search()
            elif whole := self._follow(self._loop):
                broken = self._drops.first_broken_symbol(whole.received)
                if broken is not None and self._loop and not whole.starts_afresh:
                    self._suspect = whole, broken
                    continue
                yield whole
            kept_from = self._cursor if self._loop is None else round(self._loop.start_sample)
            reach = (
                self._stretch_samples if self._loop is None else self._format.sample_count
            )  # of a new lock, backwards
            self.settled_sample = max(kept_from - reach, self._earliest)
            self.settled_sample -= self._waveform.symbol_samples
            self._buffer.drop_before(kept_from - self._stretch_samples)

    def _search(self) -> None:
        stretch = self._stretch_samples
        if loop := self._acquire(self._cursor, min(self._cursor + stretch, self._buffer.end_sample)):
            self._lock(loop)
            self._rewind(loop)
        if self._stretch_samples <= stretch:  # or else the signal has shown that it needs a longer look
            self._cursor += stretch

    def _lock(self, loop: Loop) -> None:
        self._loop = loop
        self._locked_at_sample = loop.start_sample
        self._drops = DropWatch(loop.form)
        self._good_bursts = 0
        self._bad_bursts = 0
        self._missed_guards = 0
        self.state = "locked"
        self._format = loop.form
        self._waveform = loop.form.waveform
        self.counts["locks"] += 1

    def _rewind(self, loop: Loop) -> None:
        """Go to the first burst that lies wholly in the signal, which may be in the stretch before."""
        length = self._format.sample_count
        slack = self._waveform.guard_samples + 2
        earliest = max(self._cursor - self._stretch_samples, self._earliest)
        while loop.start_sample - length >= earliest - slack:
            loop.start_sample -= length
        while loop.start_sample + length < self._buffer.end_sample and loop.start_sample < self._cursor + length:
            if loop.has_guards(loop.match_guards(self._buffer)):
                break
            loop.start_sample += length

    def _follow(self, loop: Loop) -> Burst | None:
        self._coasted_samples += self._format.sample_count
        if (
            self._good_bursts >= _SETTLED_BURSTS
            and not self._missed_guards
            and self._coasted_samples < _COASTED_SAMPLES
        ):
            return loop.take(self._buffer, None)
        match = loop.match_guards(self._buffer)
        self._coasted_samples = 0
        self._missed_guards = 0 if loop.has_guards(match) else self._missed_guards + 1
        self.state = "holding" if self._missed_guards or self._bad_bursts >= _PATIENCE_BURSTS else "locked"
        if (self._missed_guards or self._bad_bursts >= self._patience) and (other := self._search_beside(loop)):
            self._follows_a_drop = other.form is loop.form and not self._is_mistuned(other, loop)
            self._lock(other)
            return None
        burst = loop.take(self._buffer, None if self._missed_guards else match)
        if burst and self._follows_a_drop:
            self._follows_a_drop = False
            burst = dataclasses.replace(burst, repairs=burst.repairs._replace(follows_a_drop=True))
        if self._missed_guards * len(self._format.layout) > _HOLD_SYMBOLS:
            self._loop = None
            self.state = "searching"
            self._cursor = self._earliest = round(loop.start_sample)
        return burst

    def _search_beside(self, loop: Loop) -> Loop | None:
        """Search the latest samples. Return a lock, at its next burst, if it differs from the one held."""
        self._patience = min(2 * self._patience, _MAX_PATIENCE_BURSTS) if not self._missed_guards else self._patience
        self._bad_bursts = min(self._bad_bursts, _PATIENCE_BURSTS)
        end = min(loop.end_sample, self._buffer.end_sample)
        length = self._format.sample_count
        other = self._acquire(end - self._stretch_samples, end)
        if other is None:
            return None
        if other.form is not loop.form:
            other.start_sample += (
                -((other.start_sample - loop.start_sample - 1) // other.form.sample_count) * other.form.sample_count
            )
            return other
        if abs(_apart_samples(other, loop)) < self._waveform.guard_samples / 4 and not self._is_mistuned(other, loop):
            return None
        # Back only from a lock that has moved on, so that no stretch is searched without end.
        back = (loop.start_sample - other.start_sample) % length
        may_go_back = back < length / 2 and loop.start_sample >= self._locked_at_sample + length
        other.start_sample = loop.start_sample - back + (0 if may_go_back else length)
        return other

    def _is_mistuned(self, other: Loop, loop: Loop) -> bool:
        return abs(other.offset_cycles_per_sample - loop.offset_cycles_per_sample) * self._waveform.fft_size >= 0.5

    def _part_at_drop(self, loop: Loop, burst: Burst, symbol: int) -> Iterator[Burst]:
        """Yield the held burst: whole if the timing after `symbol` is what it was, and else as far as that."""
        period = self._waveform.symbol_samples
        resumed = int(burst.body_starts[symbol]) + self._waveform.fft_size
        other = self._acquire(resumed, min(resumed - period + self._stretch_samples, self._buffer.end_sample))
        if (
            not other
            or other.form is not loop.form
            or abs(_apart_samples(other, loop)) < self._waveform.guard_samples / 2
        ):
            yield burst
            return
        if symbol:
            yield burst.first_symbols(symbol)
        length = self._format.sample_count
        other.start_sample = resumed - (resumed - other.start_sample) % length
        other.lost_symbols = math.ceil((resumed - other.start_sample) / period)
        if len(self._format.layout) - other.lost_symbols < _MIN_SYMBOLS:
            other.start_sample += length
            other.lost_symbols = 0
        self._lock(other)
        self._follows_a_drop = True

    def _searched_samples(self, first: int, end: int) -> Complex2:
        samples, _ = blank_impulses(without_dc(self._buffer.read(first, end), self._waveform), self._format)
        return samples if self._waveform.gap_samples else limit_outbursts(samples)

    def _acquire(self, first: int, end: int) -> Loop | None:
        found = self._find_symbols(first, end, self._format)
        return found.loop(self._format, found.burst_start.first_symbol) if found else None

    def _find_symbols(self, first: int, end: int, form: BurstFormat) -> Found | None:
        waveform = form.waveform
        size = form.waveform.fft_size
        period = form.waveform.symbol_samples
        if end - first < _MIN_SYMBOLS * period:
            return None
        samples = self._searched_samples(first, end)
        weights = weigh_antennas(samples, waveform)
        samples = weighted(samples, weights)
        match = match_guard(samples, waveform)
        if not match.is_significant:
            return None
        self.counts["detected"] += 1
        lead = waveform.guard_samples - waveform.advance_samples
        start = match.start_samples + (period if round(match.start_samples) + lead < 0 else 0)
        turned = samples * rotation(0.0, -match.offset_cycles_per_sample, samples.shape[1])
        windows = sliding_window_view(turned, size, axis=1)[:, round(start) + lead :: period].transpose(1, 0, 2)
        spectra: Array = scipy.fft.fft(windows) * rotation(0.0, waveform.advance_samples / size, size)
        burst_start = find_burst_start(spectra, form)
        return Found(first + start, match, spectra, burst_start, weights) if burst_start else None


def _apart_samples(other: Loop, loop: Loop) -> float:
    length = loop.form.sample_count
    return (other.start_sample - loop.guard_start_sample + length / 2) % length - length / 2
