"""`precoding` in plain numpy, in the paper's order. The package's docstring has the numbered equations."""

from collections.abc import Sequence

import numpy as np

from ofdm_phy.arrays import Array
from ofdm_phy.modulation.constellations import points_of
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.precoding import PrecodingParams
from receiver.filters.denoiser import denoiser_for
from receiver.filters.reference import combine, denoise, join, least_squares, nearest_points, scale_to_pilots


class Precoder:
    """s[k] = own[k] d[k] + added[k] d[T], for each [symbol, carrier] of a layout (1)."""

    def __init__(self, waveform: Waveform, layout: Layout) -> None:
        carriers = waveform.active_carriers()
        a = 1j * waveform.precoder_amplitude
        self.source = carriers.tolist().index(waveform.precoder_carrier)
        # A pilot on T goes in before precoding. Any other goes in afterwards, as it is.
        is_precoded = ~layout.is_known | (carriers == waveform.precoder_carrier)
        scale = np.where(is_precoded, 1 / np.sqrt(1 + abs(a) ** 2), 1)
        self.own = scale * layout.gain
        self.added = scale * is_precoded * (-1.0) ** carriers * a * layout.gain[:, [self.source]]

    def precode(self, points: Array) -> Array:
        return np.asarray(self.own * points + self.added * points[:, [self.source]])

    def sent_correlation(self) -> Array:
        """C[k, l] = E[s[k] conj(s[l])] (3), (6). The data are independent, so each carrier's adds its own part."""
        carriers = self.own.shape[1]
        parts = (self.precode(alone[None]) for alone in np.eye(carriers))
        return np.asarray(sum(part.T @ part.conj() for part in parts) / len(self.own))


def update_correlation(correlation: Array | None, received: Array, params: PrecodingParams) -> Array:
    """z[antenna, k, l] = lambda z + (1 - lambda) mean y[k] conj(y[l]) (10), (17), (18). A short block counts less."""
    latest: Array = np.einsum("iak,ial->akl", received, received.conj()) / len(received)
    weight = (1 - params.forgetting) * len(received) / params.window
    return latest if correlation is None else (1 - weight) * correlation + weight * latest


def choose_reference(correlation: Array, usable: Array) -> int:
    """R = argmax sum_k |z[k, R]|^2 (8)."""
    return int(np.argmax((abs(correlation) ** 2).sum(axis=0) * usable))


def read_column(correlation: Array, sent: Array, reference: int, usable: Array) -> Array:
    """G[k] = z[k, R] / C[k, R] (4), (7), which is H[k] conj(H[R])."""
    return np.asarray(correlation[:, reference] / np.where(usable, sent[:, reference], np.inf))


def refine_magnitude(channel: Array, correlation: Array, sent: Array) -> Array:
    """|H[k]|^2 = z[k, k] / C[k, k] (23), with the phase that `channel` has."""
    return np.asarray(np.sqrt(correlation.diagonal().real / sent.diagonal().real) * np.exp(1j * np.angle(channel)))


def detect(received: Array, channel: Array, layout: Layout, precoder: Precoder) -> Array:
    """Return the cells sent. For each value that d[T] may have, take its part off and slice (19); keep the best fit."""
    source = precoder.source
    equalised, _ = combine(received, channel, precoder.own)
    cells = np.zeros_like(equalised)
    least_error = np.full(len(cells), np.inf)
    for candidate in np.concatenate([points_of(each) for each in np.unique(layout.alphabet[:, source])]):
        carried = nearest_points(np.full(len(cells), candidate), layout.alphabet[:, source])
        points = nearest_points(equalised - precoder.added / precoder.own * carried[:, None], layout.alphabet)
        points[:, source] = carried
        tried = precoder.precode(points)
        error = (abs(received - channel * tried[:, None]) ** 2).sum(axis=(1, 2))
        cells[error < least_error] = tried[error < least_error]
        least_error = np.minimum(error, least_error)
    return cells


def estimate(bursts: Sequence[Burst], waveform: Waveform, params: PrecodingParams) -> Array:
    """Return [symbol, antenna, carrier] for a stream that has a pilot in every block."""
    basis = denoiser_for(waveform, params).columns
    whole_burst = Precoder(waveform, bursts[0].format.layout)
    sent = whole_burst.sent_correlation()
    usable = sent[:, whole_burst.source] != 0  # all but the carriers of pilots that go in afterwards
    all_received, all_layout = join(bursts)
    channels = np.empty_like(all_received)
    correlation = None
    for first in range(0, len(all_received), params.window):
        block = slice(first, first + params.window)
        received = all_received[block]
        layout = all_layout[block]
        precoder = Precoder(waveform, layout)
        correlation = update_correlation(correlation, received, params)
        channel = np.empty_like(received[0])
        for antenna, own in enumerate(correlation):
            reference = choose_reference(own, usable) if params.reference == "strongest" else precoder.source
            shape = denoise(read_column(own, sent, reference, usable), basis, usable)  # projected (5)
            known_cells = precoder.precode(layout.is_known)
            channel[antenna] = scale_to_pilots(shape, received[:, [antenna]], known_cells)  # the scalar (9)
            if params.refine_magnitude:
                channel[antenna] = denoise(refine_magnitude(channel[antenna], own, sent), basis)
        for _ in range(params.decision_steps):
            channel = denoise(least_squares(received, detect(received, channel, layout, precoder)), basis)
        channels[block] = channel
    return channels
