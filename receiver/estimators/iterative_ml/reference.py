"""`iterative-ml` in plain numpy, in the paper's order. The package's docstring has the numbered equations.

Here `received` is one symbol's Y, as [antenna, carrier].
"""

from collections.abc import Sequence

import numpy as np

from ofdm_phy.arrays import Array, energy
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.iterative_ml import IterativeMlParams
from receiver.estimators.iterative_ml.kernels import PREDICTOR_MEMORY, PREDICTOR_RIDGE
from receiver.estimators.iterative_ml.pilot_start import PILOT_NOISE
from receiver.estimators.needs import pilot_carriers_needed
from receiver.filters.denoiser import decaying_paths, denoiser_for
from receiver.filters.reference import combine, denoise, join, nearest_points


def fit_channel(received: Array, cells: Array, basis: Array) -> Array:
    """Return the H = B h with the least |Y - H X|^2 (6): B^H diag(|X|^2) B h = B^H (conj(X) Y) (11), (22)."""
    z = basis.conj().T @ (cells.conj() * received).T
    s = basis.conj().T @ np.diag(abs(cells) ** 2) @ basis
    return np.asarray(basis @ np.linalg.solve(s, z)).T


def detect(received: Array, channel: Array, alphabet: Array, gain: Array) -> Array:
    """X[m] = the point nearest Y[m] / H[m] (18), (21). A pilot's alphabet has only the one point."""
    equalised, _ = combine(received, channel, gain)
    return np.asarray(nearest_points(equalised, alphabet) * gain)


def start_from_pilots(observed: Array, is_pilot: Array, waveform: Waveform, params: IterativeMlParams) -> Array:
    """Fit the taps to Y / X on the pilots alone (19), (20). With no `taps`, a Wiener filter for decaying paths."""
    denoiser = denoiser_for(waveform, params)
    if params.taps or is_pilot.all():
        return denoise(observed, denoiser.columns, is_pilot)
    paths = decaying_paths(denoiser)
    with_pilots = paths @ paths[is_pilot].conj().T
    among_pilots = with_pilots[is_pilot] + PILOT_NOISE * np.eye(is_pilot.sum())
    return np.asarray(with_pilots @ np.linalg.solve(among_pilots, observed[:, is_pilot].T)).T


def predict(channels: Array) -> Array:
    """Ours: a H1 + b H2, of the last two. a and b are least squares over the earlier steps, the older the less."""
    series = np.pad(channels, ((2, 0), (0, 0), (0, 0)))  # zeros before the first
    weights = PREDICTOR_MEMORY ** np.arange(len(channels))[::-1]
    before = np.stack([series[1:-1], series[:-2]])
    among_before = np.einsum("t,itak,jtak->ij", weights, before.conj(), before)
    with_next = np.einsum("t,itak,tak->i", weights, before.conj(), channels)
    ridge = PREDICTOR_RIDGE * among_before[0, 0].real + 1e-60  # towards a = 1 and b = 0
    a, b = np.linalg.solve(among_before + ridge * np.eye(2), with_next + ridge * np.array([1, 0]))
    return np.asarray(a * series[-1] + b * series[-2])


def estimate(bursts: Sequence[Burst], waveform: Waveform, params: IterativeMlParams) -> Array:
    """Return [symbol, antenna, carrier] for a stream whose first symbol has pilots."""
    basis = denoiser_for(waveform, params).columns
    all_received, layout = join(bursts)
    channels = np.zeros_like(all_received)
    for symbol, received in enumerate(all_received):
        gain = layout.gain[symbol]
        is_pilot = layout.is_known[symbol]
        if is_pilot.sum() >= pilot_carriers_needed(waveform, params):  # step A-1
            channel = start_from_pilots(received / gain, is_pilot, waveform, params)
        else:  # step A-2
            channel = channels[symbol - 1] if params.start == "previous" else predict(channels[:symbol])
        for _ in range(params.iterations):
            before = channel
            cells = detect(received, channel, layout.alphabet[symbol], gain)  # step B-1
            channel = fit_channel(received, cells, basis)  # step B-2
            if energy(channel - before) < params.tolerance * energy(channel):  # step B-3
                break
        channels[symbol] = channel
    return channels
