"""Acquire the channel from an anchor, with no pilot and no earlier estimate.

An anchor alternates QPSK with 3- or 5-PSK. With y = H s + noise of power N, |H| comes from the smoothed power, and each
carrier gives a likelihood over 60 channel phases a, averaged over its alphabet:

    p(y | a) ~ sum over s of exp(2 |H| Re(y conj(s) exp(-j a)) / N)

Forward-backward along frequency joins them, by a random walk of the phase whose step grows in fades. The two alphabets
leave one phase standing. Decoding, encoding again and smoothing then mend the stretches where the walk slipped. Far
echoes turn the phase too fast for the walk, so their ripple is guessed and taken out first (`far_echoes`).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from ofdm_phy.arrays import Array, Byte2, Complex2, Complex3, Index1, phasor, squared
from ofdm_phy.codes.trellis_codes import TrellisCode
from ofdm_phy.modulation.constellations import ALPHABETS
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.anchors.far_echoes import far_echoes
from receiver.anchors.phase_walk import PHASES, phase_likelihoods, walk_along
from receiver.detection.code_fit import BELIEVABLE, HOPELESS, SURE, Decoded, against_chance, decode_with
from receiver.filters.alphabet import strip_cells
from receiver.filters.wiener import wiener_shrink

# Tried in turn; a small step averages more noise, and a large one follows long delays.
_STEPS_RADIANS = (0.2, 0.07, 0.3)
_SMOOTHED_CARRIERS = 1.5  # wider steadies the magnitude, and fills in the fades
_STEADY_SYMBOLS = 8  # a word this long is averaged along time instead, and searched for a rotation
_MIN_NOISE_SHARE = 0.03  # softens the likelihoods: some precision, against trusting a wrong magnitude
_MAX_ROUGHNESS = 6  # how much a fade widens the step; more follows the phase's jump there, and slips more
_MANY_CARRIERS = 400  # with fewer, the mean delay is searched for, which is surer and slower than measuring it
_MAX_ROTATION_RADIANS = 4.0  # over a word; more bears a larger offset, on a coarser grid
_JAMMED = 6.0  # times the median power nearby; lower erases weaker interference, and the channel's own peaks
_STRETCHES = 8  # of the band, each with a median; more follow the channel closer, and bear less wide interference
_MAX_ECHO_METRIC = 0.55  # several guesses fit noise better than one; higher locks in more noise, and wrongly
_MAX_ROUNDS = 16  # of decoding; more mend longer slips, and delay the verdict
_PROGRESS = 0.005  # the fall in path metric that earns two more rounds; less mends more, at more work
_PROFILE_TAPS = 5  # wider steadies the delay profile, and lets in the noise beside each path
_FLOOR_MARGIN = 2.5  # times the profile's median counts as noise; more removes more noise, and weak paths with it


class _Guess(NamedTuple):
    """What a walk starts from. The channel is magnitudes x ripple x the walk's phasors."""

    cells: Complex3
    """With the ripple taken out."""
    magnitudes: Array
    ripple: Array
    noise_power: float

    @property
    def has_echo(self) -> bool:
        return self.ripple.size > 1


class _Walk(NamedTuple):
    log_evidence: float
    delay_samples: float
    phasors: Array
    """[antenna, carrier]: the posterior mean of exp(j phase)."""


def acquire(word: TrellisCode, received: Complex3, layout: Layout, waveform: Waveform) -> tuple[Complex3, Decoded]:
    """Return the channel of an anchor word, which may turn but is otherwise steady, and the word as decoded."""
    rotation = _common_phase(received / layout.gain[:, None], layout.alphabet, waveform)
    steady = _without_jammed_carriers(received) * rotation.conj()
    cells = steady / layout.gain[:, None]
    scale = math.sqrt(float(squared(cells).mean(dtype=np.float64))) + 1e-30
    found = []
    for guess in _guesses((cells / np.float32(scale)).astype(np.complex64), waveform.active_carriers()):
        for start in _follow_phase(guess, layout, waveform):
            rows, decoded = _refine(word, steady, layout, scale * start, waveform.active_carriers())
            is_chance = guess.has_echo and decoded.path_metric > _MAX_ECHO_METRIC
            found.append((rows, decoded._replace(path_metric=1.0) if is_chance else decoded))
            if not SURE <= min(each[1].path_metric for each in found) <= HOPELESS:
                break
        channel, decoded = min(found, key=lambda each: each[1].path_metric)
        if decoded.path_metric < BELIEVABLE:
            break
    return channel * rotation, decoded


def _without_jammed_carriers(received: Complex3) -> Complex3:
    """Magnitudes come from the power, so a jammed carrier would count the most. Make it a fade instead."""
    antennas, count = received.shape[1:]
    if count < _MANY_CARRIERS:
        return received
    powers = scipy.ndimage.uniform_filter1d(squared(received).mean(axis=0), 3)
    medians = np.median(powers[:, : count - count % _STRETCHES].reshape(antennas, _STRETCHES, -1), axis=2)
    usual = scipy.ndimage.maximum_filter1d(medians, 3)[:, np.arange(count) * _STRETCHES // count]
    return np.asarray(received * np.where(powers > _JAMMED * usual, usual / (powers + 1e-37), 1), np.complex64)


def _guesses(cells: Complex3, carriers: Index1) -> Iterator[_Guess]:
    """`cells` have unit power. Far echoes go first where they can be told from the channel's own ripple."""
    powers = squared(cells)
    means = powers.mean(axis=0)
    is_steady = len(cells) >= _STEADY_SYMBOLS
    noise_power = _noise_power(float(np.mean(np.diff(powers, axis=0 if len(powers) > 1 else 2) ** 2)) / 2)
    smoothed = means if is_steady else scipy.ndimage.gaussian_filter1d(means, _SMOOTHED_CARRIERS)
    plain = _Guess(cells, _magnitudes(smoothed, noise_power), np.ones(1, np.float32), noise_power)
    if is_steady:
        yield plain
    if echoes := far_echoes(means, carriers, is_steady):
        noise_power = noise_power if is_steady else _noise_power(echoes.scatter * len(cells))
        for ripple in echoes.ripples:
            yield _Guess(cells * ripple.conj(), _magnitudes(echoes.powers, noise_power), ripple, noise_power)
    if not is_steady:
        yield plain


def _magnitudes(powers: Array, noise_power: float) -> Array:
    return np.sqrt(np.maximum(powers - noise_power, 0.1 * abs(powers)))


def _by_alphabet(cells: Complex3, alphabet: Byte2, waveform: Waveform) -> Iterator[tuple[int, Array]]:
    """Yield each alphabet's order, with its own cells stripped of their data and zeros elsewhere."""
    for name, order in (("qpsk", 4), (f"{waveform.mixed_psk}psk", waveform.mixed_psk)):
        yield order, strip_cells(cells, order) * (alphabet == ALPHABETS[name])[:, None]


def _common_phase(cells: Complex3, alphabet: Byte2, waveform: Waveform) -> Complex3:
    """Return [symbol, 1, 1]: the rotation that a carrier offset leaves over a word of several symbols."""
    times = np.arange(len(cells)) - (len(cells) - 1) / 2
    if len(cells) < _STEADY_SYMBOLS:
        return np.ones((len(cells), 1, 1), np.complex64)
    radians = np.outer(np.linspace(-_MAX_ROTATION_RADIANS, _MAX_ROTATION_RADIANS, 65) / len(cells), times)
    matches = sum(
        squared(phasor(-order * radians) @ powers.reshape(len(cells), -1)).sum(axis=1, dtype=np.float64)
        for order, powers in _by_alphabet(cells, alphabet, waveform)
    )
    return phasor(radians[np.argmax(matches)])[:, None, None]


def _refine(
    word: TrellisCode, received: Complex3, layout: Layout, channel: Complex2, carriers: Index1
) -> tuple[Complex3, Decoded]:
    metrics = [np.inf, np.inf]
    while True:
        rows = np.broadcast_to(_smoothed(channel, carriers), received.shape)
        decoded = decode_with(word, received, rows, layout)
        metrics.append(decoded.path_metric)
        if metrics[-1] > metrics[-3] - _PROGRESS or len(metrics) > _MAX_ROUNDS:
            return rows, against_chance(word, received, rows, layout, decoded)
        channel = (received / layout.transmit(decoded.points)[:, None]).mean(axis=0)


def _smoothed(channel: Complex2, carriers: Index1) -> Complex2:
    """A Wiener filter made from the estimate's own delay profile. It needs no span, which is not known yet."""
    size = scipy.fft.next_fast_len(int(1.3 * np.ptp(carriers)) + 8)
    grid = np.zeros((len(channel), size), np.complex64)
    grid[:, carriers - carriers[0]] = channel
    taps = scipy.fft.ifft(grid)
    profile = scipy.ndimage.uniform_filter1d(squared(taps).sum(axis=0), _PROFILE_TAPS, mode="wrap")
    noise_power = _FLOOR_MARGIN * float(np.median(profile))
    (filtered,) = wiener_shrink(taps[np.newaxis], np.maximum(profile - noise_power, 0), noise_power)
    return np.asarray(scipy.fft.fft(filtered)[:, carriers - carriers[0]], np.complex64)


def _follow_phase(guess: _Guess, layout: Layout, waveform: Waveform) -> Iterator[Complex2]:
    """Yield [antenna, carrier] estimates, one for each size of the walk's step."""
    carriers = waveform.active_carriers()
    cells, magnitudes, ripple, noise_power = guess
    scaled = (cells * (2 * magnitudes / noise_power)).transpose(1, 0, 2)
    likelihoods = np.array([phase_likelihoods(antenna, layout.alphabet) for antenna in scaled])
    roughness = np.minimum(magnitudes.mean(axis=1, keepdims=True) / (magnitudes + 1e-9), _MAX_ROUGHNESS)
    roughness *= np.diff(carriers, prepend=carriers[0] - 1)

    def walk(delay_samples: float, step: float) -> _Walk:
        shifts = np.rint(-delay_samples * PHASES / waveform.fft_size * carriers).astype(np.int64) % PHASES
        walks = [walk_along(own, shifts, step * rough) for own, rough in zip(likelihoods, roughness, strict=True)]
        phases = phasor(2 * np.pi / PHASES * shifts) * [means for means, _ in walks]
        return _Walk(sum(evidence for _, evidence in walks), delay_samples, phases)

    delays = _mean_delays(cells, layout.alphabet, waveform)
    if guess.has_echo and len(carriers) >= _MANY_CARRIERS:
        delays.append(_strongest_delay(cells, layout.alphabet, waveform))
    by_delay = (walk(delay, _STEPS_RADIANS[0]) for delay in delays)
    likeliest = max(by_delay, key=lambda each: each.log_evidence)
    yield np.asarray(ripple * magnitudes * likeliest.phasors, np.complex64)
    for step in _STEPS_RADIANS[1:]:
        yield np.asarray(ripple * magnitudes * walk(likeliest.delay_samples, step).phasors, np.complex64)


def _noise_power(scatter: float) -> float:
    """At constant modulus the power varies only by noise: var = 2 P N - N^2, where P is signal and noise together."""
    return max(1 - math.sqrt(max(1 - scatter, 0.04)), _MIN_NOISE_SHARE)


def _mean_delays(cells: Complex3, alphabet: Byte2, waveform: Waveform) -> list[float]:
    """Return the mean delays worth trying. Each alphabet shows it modulo its own order, and the two show it whole."""
    if cells.shape[2] < _MANY_CARRIERS:  # too few to tell
        step = waveform.fft_size / 32
        return list(map(float, np.arange(-waveform.advance_samples / 2, waveform.delay_span_samples + 1, step)))
    span = np.linspace(-waveform.advance_samples, waveform.delay_span_samples, 512)
    slopes = -2 * np.pi / waveform.fft_size * span
    matches = np.zeros(len(span))
    for order, by_symbol in _by_alphabet(cells, alphabet, waveform):
        powers = by_symbol.sum(axis=0)
        matches += (np.vdot(powers[:, :-2], powers[:, 2:]) * np.exp(-2j * order * slopes)).real
    return [float(span[matches.argmax()])]


def _strongest_delay(cells: Complex3, alphabet: Byte2, waveform: Waveform) -> float:
    """Without its echo a channel is often one path, and its delay then shows in far more noise than a mean does."""
    size = 8 * waveform.fft_size
    eighths = np.arange(-8 * waveform.advance_samples, int(8 * waveform.delay_span_samples) + 1)
    matches = np.zeros(len(eighths))
    for order, by_symbol in _by_alphabet(cells, alphabet, waveform):
        spectrum = np.zeros((cells.shape[1], size), np.complex64)
        spectrum[:, waveform.active_carriers()] = by_symbol.sum(axis=0)
        matches += squared(scipy.fft.ifft(spectrum)).sum(axis=0).take(order * eighths, mode="wrap")
    return float(eighths[matches.argmax()] / 8)
