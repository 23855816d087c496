"""Changes of gain within an 802.11a packet: the steps of a radio's gain control, and slower drift.

The pilots show a step's size and about which symbol it falls in. A step inside an FFT window also spreads each carrier
over the others, so it is undone in the samples, from the very sample at which it came.
"""

import numpy as np
import scipy.ndimage

from ofdm_phy.arrays import Array, Complex1, phasor, squared
from ofdm_phy.modulation.constellations import nearest_points
from receiver.sync.wifi.mending.fit import PacketFit
from receiver.sync.wifi.symptoms import HARMLESS_ERROR

_SIDE_SYMBOLS = 10  # on each side of a step; more measure it better, and mistake more fading for one
_STEP_VARIANCES = 20  # a step must stand so far above its own error; lower takes noise for one
_PHASE_VARIANCES = 9  # likewise for the turn that comes with it
_MAX_STEP_RATIO = 10  # beyond it the packet has ended, or another has begun
_LAST_SYMBOL_POWERS = 1.2 ** np.arange(-1, 10)  # of the step that it shows; finer ones fit closer, and take longer
_MAX_MISFIT_SHARE = 0.75  # of that before a step is undone; higher accepts smaller steps, and more false ones
_DRIFT_WINDOW = np.array([1, 2, 3, 2, 1]) / 9  # longer averages more noise, and follows less drift
_MAX_ERROR_SHARE = 0.7  # of the error before; a drift that explains less is fading, which is the estimators' job
_MAX_ERROR_OVER_NOISE = 2.5  # likewise for one that leaves more
_DFT = np.exp(-2j * np.pi / 64 * np.outer(np.arange(64), np.arange(64))).astype(np.complex64) / 8


def find_step(fit: PacketFit) -> tuple[PacketFit, Complex1] | None:
    """Return the packet without its clearest step, and what each sample was multiplied by; or None if it has none."""
    pilots, variance = _pilot_gains(fit)
    sizes = np.abs(pilots)
    count = len(sizes)
    splits = np.arange(1, count)
    firsts = np.maximum(splits - _SIDE_SYMBOLS, 0)
    ends = np.minimum(splits + _SIDE_SYMBOLS, count)
    sums = np.append(0, np.cumsum(sizes))
    steps = (sums[ends] - sums[splits]) / (ends - splits) - (sums[splits] - sums[firsts]) / (splits - firsts)
    scores = steps**2 * (ends - splits) * (splits - firsts) / (ends - firsts)
    best = int(scores.argmax())
    if not scores[best] > _STEP_VARIANCES * variance or steps[best] ** 2 < HARMLESS_ERROR[fit.kind]:
        return None
    split = int(splits[best])
    near = np.arange(firsts[best], ends[best])
    # Either symbol beside the split may hold the step.
    before = near[near < max(split - 1, 1)]
    after = near[near >= min(split + 1, count - 1)]
    sides = np.append(before, after)
    off_line = sizes[sides] - np.polyval(np.polyfit(sides, sizes[sides], 1), sides)
    off_step = len(before) * sizes[before].var() + len(after) * sizes[after].var()
    ratio = sizes[after].mean() / (sizes[before].mean() + 1e-30)
    if off_step > (off_line**2).sum() + variance or not 1 / _MAX_STEP_RATIO < ratio < _MAX_STEP_RATIO:
        return None
    correction = np.exp(-1j * _phase_step(pilots, before, after, variance)) / ratio
    # The last symbol may show only part of its step.
    tried = correction ** (_LAST_SYMBOL_POWERS if split >= count - 2 else np.ones(1))
    errors, symbols, samples = zip(*(_locate(fit, pilots, before, split, each) for each in tried), strict=True)
    best = int(np.argmin(errors))
    gains = np.ones(fit.samples.shape[1], np.complex64)
    gains[samples[best] :] = tried[best]
    levelled = fit.refit(fit.samples * gains, from_header=True)
    # An impulse can pass for a step, but then undoing it cures nothing.
    is_better = levelled.misfit(symbols[best]) < _MAX_MISFIT_SHARE * fit.misfit(symbols[best])
    return (levelled, gains) if is_better else None


def _untracked_turns(fit: PacketFit) -> Array:
    """Return what undoes all the tracking of phase but for the header's offset, since tracking smears a step."""
    centres = fit.windows(np.arange(len(fit.received))).mean(axis=1)
    return phasor(-2 * np.pi * (fit.tracked.cycles + fit.header.offset_cycles_per_sample * centres))


def _pilot_gains(fit: PacketFit) -> tuple[Array, float]:
    """Return each symbol's gain by its pilots, and the variance of its magnitude."""
    expected = fit.channel[:, fit.band.pilot_columns] * fit.layout.gain[:, None, fit.band.pilot_columns]
    strength = squared(expected[0]).sum() + 1e-30
    gains = (fit.received[..., fit.band.pilot_columns] * expected.conj()).sum(axis=(1, 2)) / strength
    # Unlike the data's residual, the training's owes nothing to a step that comes after it.
    trained = squared(fit.received[0] - fit.received[1]).mean() / 2 if fit.band.training_symbols > 1 else fit.errors[0]
    noise_power = min(trained, fit.noise_power)
    return gains * _untracked_turns(fit), float(noise_power / strength / 2) + 1e-8


def _turn_per_symbol(pilots: Array, *runs: Array) -> float:
    """Return the slope of the phase in radians, by least squares within each run of symbols."""
    moment = spread = 0.0
    for run in runs:
        times = run - run.mean()
        moment += times @ np.unwrap(np.angle(pilots[run]))
        spread += times @ times
    return moment / spread if spread else 0.0


def _phase_step(pilots: Array, before: Array, after: Array, variance: float) -> float:
    """Return the turn at the step in radians, or zero if the tracking of phase can be left to follow it."""
    steady = pilots * np.exp(-1j * _turn_per_symbol(pilots, before, after) * np.arange(len(pilots)))
    radians = float(np.angle(steady[after].sum() * steady[before].sum().conj()))
    error = 4 * variance * (1 / len(before) + 1 / len(after))  # the slope's error counts three times as much again
    return radians if radians**2 > _PHASE_VARIANCES * error else 0.0


def _locate(fit: PacketFit, pilots: Array, before: Array, split: int, correction: complex) -> tuple[float, int, int]:
    """Try a step at every sample of the symbols about `split`. Return the least error, its symbol and its sample."""
    symbols = np.arange(max(split - 2, 0), min(split + 2, len(pilots)))
    places = fit.windows(symbols)
    windows = fit.samples[:, places].swapaxes(0, 1) * fit.derotation
    # [symbol, samples before the step, antenna, bin]
    heads = np.cumsum(windows.swapaxes(1, 2)[..., None] * _DFT[:, None], axis=1)
    heads = np.concatenate([np.zeros_like(heads[:, :1]), heads], axis=1)
    spectra = heads + np.complex64(correction) * (heads[:, -1:] - heads)
    channel = fit.bin_channel(symbols)[:, None] * np.float32(np.abs(pilots[before]).mean())
    strengths = squared(channel).sum(axis=2) + 1e-30
    matched = (spectra[..., fit.bins] * channel.conj()).sum(axis=2)
    turns = phasor(-np.angle(matched[..., fit.band.pilot_columns].sum(axis=-1, keepdims=True)))
    alphabet = fit.layout.alphabet[symbols].repeat(65, axis=0)
    points = nearest_points((matched * turns / strengths).reshape(alphabet.shape), alphabet).reshape(matched.shape)
    agreements = np.abs((matched * points.conj()).sum(axis=-1))
    errors = squared(spectra).sum(axis=(2, 3)) + (strengths * squared(points)).sum(axis=-1) - 2 * agreements
    # With the step in one symbol, those before it are wholly as they were, and those after it wholly corrected.
    earlier = np.cumsum(errors[:, -1]) - errors[:, -1]
    later = errors[:, 0].sum() - np.cumsum(errors[:, 0])
    errors += (earlier + later)[:, None]
    row, head = np.unravel_index(errors.argmin(), errors.shape)
    return float(errors[row, head]), int(symbols[row]), int(places[row, 0] + head)


def find_drift(fit: PacketFit) -> Array | None:
    """Return what to multiply each symbol by to hold its gain steady, or None if it is steady enough."""
    pilots, _ = _pilot_gains(fit)
    gains = scipy.ndimage.convolve1d(np.abs(pilots), _DRIFT_WINDOW, mode="nearest") + 1e-6
    if np.ptp(gains) ** 2 < HARMLESS_ERROR[fit.kind]:
        return None
    gains[: fit.band.header_symbols] = 1
    for _ in range(2):
        expected = fit.channel * fit.decide(fit.received / gains[:, None, None])[:, None]
        matches = (fit.received * expected.conj()).real.sum(axis=(1, 2))
        gains = np.clip(matches / (squared(expected).sum(axis=(1, 2)) + 1e-30), 1 / _MAX_STEP_RATIO, _MAX_STEP_RATIO)
    misses = squared(fit.received / gains[:, None, None] - expected).mean(axis=1)
    # Junk fits a dense alphabet at some gain or other, so the pilots must agree.
    pilots_before = squared(fit.residual[..., fit.band.pilot_columns]).mean()
    allowed = min(
        _MAX_ERROR_SHARE * pilots_before, _MAX_ERROR_OVER_NOISE * fit.errors[: fit.band.header_symbols].mean()
    )
    is_better = misses.mean() < fit.errors.mean() and misses[:, fit.band.pilot_columns].mean() < allowed
    return np.asarray(1 / gains, np.float32) if is_better else None
