"""The true channel as a receiver's FFT window sees it."""

import functools
from collections.abc import Iterable

import numpy as np

from ofdm_link.truth import PHASE_NOISE_STEP, TrueChannel
from ofdm_phy.arrays import Complex2, Complex3, Index1, frozen, phasor
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import scaled
from ofdm_phy.modulation.modem import Turns
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst


@functools.lru_cache(maxsize=64)
def _path_responses(waveform: Waveform, filters: bytes, paths: int, first_tap: int) -> Complex2:
    taps = np.frombuffer(filters, np.float32).reshape(paths, -1)
    wrapped = np.zeros((waveform.fft_size, paths))
    np.add.at(wrapped, (first_tap + np.arange(taps.shape[1])) % waveform.fft_size, taps.T)
    return frozen(np.ascontiguousarray(np.fft.fft(wrapped.T)[:, waveform.active_carriers()], np.complex64))


def arrivals(pieces: Iterable[TrueChannel], opening: TrueChannel, source_samples: Index1) -> Index1:
    """Return where some rising samples of the transmitter's arrive, in the piece `opening` or after it.

    One that was dropped gets the number of the next that was not, and none comes before the first.
    """
    arrived = opening.arrival_of(source_samples)
    earliest = arrived[0]
    for piece in pieces:
        follows_a_drop = piece.source_sample - opening.source_of(piece.first_sample) > 0.5
        if follows_a_drop and piece.first_sample > opening.first_sample:
            is_later = arrived >= piece.first_sample
            arrived[is_later] = piece.arrival_of(source_samples[is_later]).clip(piece.first_sample)
    return np.asarray(np.rint(np.maximum(arrived, max(earliest, opening.first_sample))), np.int64)


def true_response(pieces: Iterable[TrueChannel], burst: Burst, sent_first_sample: int) -> Complex3 | None:
    """Return [symbol, antenna, carrier]: the mean over each FFT window, with the corrections that the receiver made.

    Return None where `pieces` do not reach the end of the burst, or leave a hole in it.
    """
    waveform = burst.format.waveform
    modem = burst.format.modem
    starts = burst.body_starts - modem.advance_samples
    length = waveform.fft_size
    response = None
    covered_until = None
    for piece in pieces:
        if piece.end_sample <= starts[0] or piece.first_sample >= starts[-1] + length:
            continue
        if piece.first_sample > (starts[0] + length // 2 if covered_until is None else covered_until):
            return None
        covered_until = piece.end_sample
        gains = _mean_gains(piece.knots, piece.gains, starts, length, piece.first_sample, piece.end_sample)
        paths = _path_responses(waveform, piece.filters.tobytes(), len(piece.filters), piece.first_tap)
        part = (gains.reshape(-1, len(paths)) @ paths).reshape(burst.received.shape)
        part = _with_offsets(part, piece, burst, sent_first_sample)
        response = part if response is None else response + part
    if response is None or covered_until is None or covered_until < starts[-1] + length // 2:
        return None
    if burst.correction:
        response = burst.correction.apply(response, modem.carriers)
    return response if burst.symbol_gains is None else response * burst.symbol_gains[:, None, None]


def _with_offsets(response: Complex3, piece: TrueChannel, burst: Burst, sent_first_sample: int) -> Complex3:
    """Add what timing and the oscillator do to each window."""
    form = burst.format
    modem = burst.format.modem
    size = burst.format.waveform.fft_size
    centres = modem.window_centres(burst.body_starts)
    # A window that opens late or early, within the guard, only turns the carriers.
    lateness = piece.source_of(centres) - modem.window_centres(sent_first_sample + form.body_starts[: len(centres)])
    left_over = piece.carrier_rate - (burst.carrier_offset_hz or 0.0) / form.waveform.sample_rate_hz
    if not (lateness.any() or piece.carrier_cycles or piece.carrier_rate or left_over or len(piece.phase_noise)):
        return response
    cycles = piece.carrier_cycles + piece.carrier_rate * (centres - piece.first_sample)
    response = Turns(cycles, lateness / size).apply(response, modem.carriers)
    response *= np.float32(np.sinc(left_over * size))
    response[np.abs(lateness) > size / 2 + form.waveform.guard_samples] = 0  # after a drop it holds another symbol
    if len(piece.phase_noise):
        within = (centres - piece.first_sample)[:, None] + np.arange(-size // 2, size // 2, PHASE_NOISE_STEP)
        steps = np.rint((within + PHASE_NOISE_STEP / 2) / PHASE_NOISE_STEP).astype(np.int64)
        response *= phasor(piece.phase_noise.take(steps, mode="clip")).mean(axis=1)[:, None, None]
    return response


@kernel()
def _mean_gains(knots: Index1, gains: Complex3, starts: Index1, length: int, first: int, end: int) -> Complex3:
    """Average the gains over each window. They are linear between knots, and zero outside `first` to `end`."""
    means = np.zeros((len(starts), gains.shape[1], gains.shape[2]), np.complex64)
    knot = 0
    for window in range(len(starts)):
        at = max(starts[window], first)
        stop = min(starts[window] + length, end)
        while knot and knots[knot] > at:
            knot -= 1
        while at < stop:
            while knots[knot + 1] <= at:
                knot += 1
            until = min(stop, knots[knot + 1])
            progress = ((at + until - 1) / 2 - knots[knot]) / (knots[knot + 1] - knots[knot])
            share = (until - at) / length
            early = np.float32(share * (1 - progress))
            late = np.float32(share * progress)
            at = until
            for antenna in range(gains.shape[1]):
                for path in range(gains.shape[2]):
                    before, after = gains[np.uint64(knot), antenna, path], gains[np.uint64(knot + 1), antenna, path]
                    means[window, antenna, path] += scaled(before, early) + scaled(after, late)
    return means
