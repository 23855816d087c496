"""Find tones in the spectrum, follow each one, and subtract it.

A tone is a exp(2j pi f n). Over a block of B samples, what is left after subtracting it shows the error in `a`, in
noise of (the block's power) / B. A Kalman filter follows `a` and its drift, and the drift's angle corrects f. So the
pauses between packets count for much more than the packets, and a steady tone is averaged for long.

Assumes a tone that holds its phase for some blocks. A narrowband signal is left to the noise weights.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Array, Complex2, WideComplex3, WideFloat2, energy, rotation, squared
from ofdm_phy.formats import burst_format
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import clipped, power_of, scaled, turn
from ofdm_phy.waveform import Waveform
from receiver.front_end.looks import Looks, hann, periodogram

MAX_TONES = 8  # each costs a pass over the samples
_LOOK_SAMPLES = 2**13  # longer finds weaker tones, at a longer FFT
_PERIOD_LOOKS = 64  # from one look to the next; shorter notices a new tone sooner, and costs every clean stream more
_PROMINENCE = 40.0  # over the bins around; lower finds weaker tones, and takes peaks of the signal for them
_LOBE_BINS = 3
_SIDES = np.r_[-64:-_LOBE_BINS, _LOBE_BINS + 1 : 65]  # more bins steady that level, and follow a selective channel less
_OVER_OWN_LINES = 3.0  # room for what a channel does to the prominence of a steady pilot
_OVER_A_COMB = 4.0  # a repeated packet is a comb of lines, and a tone must stand this far above its teeth
_MEMORY_BLOCKS = 256.0  # longer takes less of the signal with the tone, and follows a wandering tone later
_SURPRISE = 12.0  # in variances; lower follows a jump sooner, and forgets more often without cause
_AGILITY_STEP = 16.0  # each surprise halves the memory for a while; more catches up sooner, and overshoots
_RUN_MEMORY = 0.75  # of the errors that are summed for that test

# A tone's real state, and then its complex state on each antenna.
_CYCLES, _VARIANCE, _COVARIANCE, _DRIFT_VARIANCE, _SPREAD, _AGILITY = range(6)
_AMPLITUDE, _RUN, _LAST_ERROR = range(3)


class Tone(NamedTuple):
    frequency_hz: float
    power_db: float
    """Over the rest of the samples."""


class ToneCanceller:
    def __init__(self, waveform: Waveform, antennas: int) -> None:
        self._waveform = waveform
        # A block spans symbols, so that the signal's share of one block's error is not that of the next.
        block_samples = max(256, 2 << (waveform.fft_size - 1).bit_length())
        look_samples = max(_LOOK_SAMPLES, 4 * block_samples)
        self._looks = Looks(
            max(1024, block_samples), look_samples, _PERIOD_LOOKS * look_samples, waveform.sample_rate_hz
        )
        self._block: Complex2 = np.zeros((antennas, block_samples), np.complex64)
        self._filled_samples = 0
        self._states: WideFloat2 = np.empty((0, 6))
        self._values: WideComplex3 = np.empty((0, 3, antennas), np.complex128)
        self._rest_power = 0.0

    @property
    def tones(self) -> tuple[Tone, ...]:
        if not len(self._states):
            return ()
        return tuple(
            Tone(float((cycles + 0.5) % 1 - 0.5) * self._waveform.sample_rate_hz, 10 * math.log10(max(share, 1e-12)))
            for cycles, share in zip(self._states[:, _CYCLES], self._shares(), strict=True)
        )

    def process(self, samples: Complex2) -> Complex2:
        if not len(self._states) and self._looks.pass_over(samples.shape[1]):
            self._filled_samples = (self._filled_samples + samples.shape[1]) % self._block.shape[1]
            return samples
        pieces = []
        for piece in self._looks.split(samples):
            if len(self._states):
                piece = _cancel(piece, self._filled_samples, self._block, self._states, self._values)
            self._filled_samples = (self._filled_samples + piece.shape[1]) % self._block.shape[1]
            pieces.append(piece)
            if (latest := self._looks.collect(piece)) is not None:
                self._look(latest)
        if len(pieces) == 1:
            return pieces[0]
        return samples if all(np.may_share_memory(each, samples) for each in pieces) else np.concatenate(pieces, axis=1)

    def _shares(self) -> Array:
        powers = squared(self._values[:, _AMPLITUDE]).mean(axis=1)
        return np.asarray(powers / (self._rest_power + 1e-12 * powers + 1e-300))

    def _look(self, latest: Complex2) -> None:
        """Retire the tones that have gone, and add those that are left in the `latest` output."""
        count = latest.shape[1]
        if len(self._states):
            self._rest_power = energy(latest) / latest.size
            remains = self._shares() * count > 4
            self._states = self._states[remains]
            self._values = self._values[remains]
        for _ in range(MAX_TONES - len(self._states)):
            if (cycles := self._strongest_line(periodogram(latest))) is None:
                return
            wave = rotation(-cycles * count, cycles, count)  # in phase at the next sample
            amplitudes = latest @ (wave.conj() * hann(count))
            latest = latest - amplitudes[:, None] * wave
            self._rest_power = energy(latest) / latest.size
            if (abs(self._states[:, _CYCLES] - cycles) * count < _LOBE_BINS).any():
                continue  # its filter is catching up
            # The window's error, carried from its middle to its end.
            variance = 8 * self._rest_power / count + 1e-4 * float(squared(amplitudes).mean())
            blocks = count / self._block.shape[1]
            state = [cycles, variance, variance / blocks, 3 * variance / blocks**2, 1.0, 1.0]
            self._states = np.vstack([self._states, state])
            self._values = np.vstack([self._values, [[amplitudes, 0 * amplitudes, 0 * amplitudes]]])

    def _strongest_line(self, powers: Array) -> float | None:
        """Return its cycles per sample, if the waveform itself cannot have made it."""
        levels = powers[0] if len(powers) == 1 else (powers / (powers.mean(axis=1, keepdims=True) + 1e-37)).sum(axis=0)
        count = len(levels)
        peak = int(levels.argmax())
        prominence = _prominence(levels, peak)
        if not prominence > _PROMINENCE or min(peak, count - peak) < _LOBE_BINS:
            return None
        if prominence < _OVER_OWN_LINES * _own_prominence(self._waveform, count):
            return None
        tops = np.sort(levels[(levels > np.roll(levels, 1)) & (levels >= np.roll(levels, -1))])
        if len(tops) > MAX_TONES and levels[peak] < _OVER_A_COMB * tops[-1 - MAX_TONES]:
            return None
        before, at, after = np.sqrt(levels[peak - 1 : peak + 2], dtype=np.float64)
        return float(peak + 2 * (after - before) / (before + 2 * at + after)) / count  # exact for Hann's window


def _prominence(levels: Array, peak: int) -> float:
    return float(levels[peak]) / (float(levels.take(peak + _SIDES, mode="wrap").mean()) + 1e-300)


@functools.lru_cache(maxsize=32)
def _own_prominence(waveform: Waveform, count: int) -> float:
    """Pilots that keep their value are tones too. Return how far the strongest stands out among random data."""
    form = burst_format(waveform)
    bursts = itertools.islice(form.packer(np.random.default_rng(0).bytes), 1 + count // form.sample_count)
    (levels,) = periodogram(np.concatenate([form.modulate(burst.sent) for burst in bursts])[None, -count:])
    return _prominence(levels, int(levels.argmax()))


@kernel(writes=("block", "states", "values"))
def _cancel(samples: Complex2, filled: int, block: Complex2, states: WideFloat2, values: WideComplex3) -> Complex2:
    """`block` holds the output since the last update, of which there are `filled` samples."""
    antennas, length = block.shape
    result = np.empty(samples.shape, np.complex64)
    waves = np.empty((len(states), length), np.complex64)
    done = 0
    while done < samples.shape[1]:
        count = min(length - filled, samples.shape[1] - done)
        for tone in range(len(states)):
            cycles = states[tone, _CYCLES]
            for n in range(length):
                waves[tone, n] = turn(cycles * n)
        for antenna in range(antennas):
            given = samples[antenna, done:]
            own = block[antenna, filled:]
            for n in range(count):
                own[n] = given[n]
            for tone in range(len(states)):
                amplitude = np.complex64(values[tone, _AMPLITUDE, antenna])
                wave = waves[tone, filled:]
                for n in range(count):
                    own[n] -= amplitude * wave[n]
            output = result[antenna, done:]
            for n in range(count):
                output[n] = own[n]
        done += count
        filled = (filled + count) % length
        if not filled:
            _update(block, waves, states, values)
    return result


@kernel(writes=("states", "values"))
def _update(block: Complex2, waves: Complex2, states: WideFloat2, values: WideComplex3) -> None:
    """Take one block's errors, and carry the tones on to the next block."""
    antennas, length = block.shape
    errors = np.empty(antennas, np.complex128)
    power = np.float32(0)
    for antenna in range(antennas):
        for n in range(length):
            power += power_of(block[antenna, n])
    for tone in range(len(states)):
        state = states[tone]
        own = values[tone]
        strength = 1e-300
        for antenna in range(antennas):
            total = np.complex64(0)
            for n in range(length):
                total += block[antenna, n] * waves[tone, n].conjugate()
            errors[antenna] = scaled(total, 1 / length)
            strength += power_of(own[_AMPLITUDE, antenna])
        noise = np.float64(power) / (antennas * length * length) + 1e-12 * strength
        unit = 1 / math.sqrt(state[_VARIANCE] + noise)
        size = run = change = 0.0
        for antenna in range(antennas):
            error = scaled(errors[antenna], unit)
            own[_RUN, antenna] = scaled(own[_RUN, antenna], _RUN_MEMORY) + error
            size += power_of(errors[antenna]) / antennas
            run += power_of(own[_RUN, antenna]) * (1 - _RUN_MEMORY**2) / antennas
            change += power_of(error - own[_LAST_ERROR, antenna]) / (2 * antennas)
            own[_LAST_ERROR, antenna] = error
        if run > _SURPRISE * max(state[_SPREAD], 1.0):  # the tone has jumped, or is wandering
            state[_VARIANCE] += size
            state[_DRIFT_VARIANCE] += size / 64
            state[_AGILITY] = min(_AGILITY_STEP * state[_AGILITY], _MEMORY_BLOCKS**3)
            for antenna in range(antennas):
                own[_RUN, antenna] = 0
        state[_SPREAD] += (min(change, 8 * state[_SPREAD] + 1) - state[_SPREAD]) / 16
        gain = state[_VARIANCE] / (state[_VARIANCE] + noise)
        drift_gain = state[_COVARIANCE] / (state[_VARIANCE] + noise)
        turning = 0.0
        for antenna in range(antennas):
            own[_AMPLITUDE, antenna] += scaled(errors[antenna], gain)
            turning += drift_gain * (errors[antenna] * own[_AMPLITUDE, antenna].conjugate()).imag / strength
        cycles = clipped(turning, -1.0, 1.0) / (2 * np.pi)
        for antenna in range(antennas):  # the block's middle keeps its phase
            for kind in range(len(own)):
                own[kind, antenna] *= turn(state[_CYCLES] * length + cycles / 2)
        state[_CYCLES] += cycles / length
        state[_DRIFT_VARIANCE] -= drift_gain * state[_COVARIANCE]
        state[_COVARIANCE] *= 1 - gain
        state[_VARIANCE] = (1 - gain) * state[_VARIANCE] + 2 * state[_COVARIANCE] + state[_DRIFT_VARIANCE]
        state[_COVARIANCE] += state[_DRIFT_VARIANCE]
        state[_DRIFT_VARIANCE] += 64 * state[_AGILITY] * noise / _MEMORY_BLOCKS**4
        state[_AGILITY] -= (state[_AGILITY] - 1) / _MEMORY_BLOCKS
