"""Judge a channel estimate from the received symbols alone."""

import math
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Complex3
from ofdm_phy.constellations import ALPHABETS, KNOWN, nearest_points
from ofdm_phy.kernels import kernel
from ofdm_phy.layout import Grid, Layout, cells_of
from ofdm_phy.scalars import power_of
from ofdm_phy.vectors import flat
from receiver.detection import equalise

_ASSESSED_CELLS = 4096
_MIN_KNOWN_CELLS = 32
# The share of its power that Gaussian noise leaves as error, when scaled to fit an alphabet as well as it can.
_MISFIT_OF_NOISE = {"known": 1.0, "bpsk": 0.68, "qpsk": 0.36, "8psk": 0.25, "16qam": 0.12, "64qam": 0.037}
_MISFIT_OF_NOISE |= {"3psk": 0.46, "5psk": 0.31}
_LOCK_MISFIT = np.array([_MISFIT_OF_NOISE[name] / 2 for name in ALPHABETS], np.float32)


class Fit(NamedTuple):
    evm: float
    """RMS error over RMS signal of the data cells, weighted by the channel's power."""
    signal_power: float
    noise_power: float
    """Per sample and antenna. Error in the channel estimate counts as noise."""
    is_convincing: bool
    """The data fit twice as well as noise could, and the known cells agree."""


def assess(received: Complex3, channel: Complex3, layout: Layout, noise_gain: float) -> Fit | None:
    """Return None for silence."""
    rows = slice(None, None, layout.alphabet.size // _ASSESSED_CELLS | 1)
    received, layout = received[rows], layout[rows]
    sums = _sum_errors(received, channel[rows], layout.grid)
    error, fitted, allowed, data_residual, known_residual, known_energy, total_energy, known_count = sums
    if not (fitted > 0 and total_energy > 0 and math.isfinite(sum(sums))):
        return None
    # Wrong decisions hide noise from the data cells, and a fit to the pilots hides it from the known ones.
    noise_power = data_noise = data_residual / max(received.size - known_count, 1)
    if known_count >= _MIN_KNOWN_CELLS:
        noise_power = max(noise_power, known_residual / known_count)
    cell_power = total_energy / received.size
    known_agree = known_residual <= 0.25 * known_energy + 3 * known_count * data_noise
    signal_power = max(cell_power - noise_power, 0.0) * layout.alphabet.shape[1] / layout.symbol_energy
    is_convincing = error < allowed and known_agree and noise_power < cell_power / 2
    return Fit(math.sqrt(error / fitted), signal_power, noise_power / noise_gain, is_convincing)


@kernel()
def _sum_errors(received: Complex3, channel: Complex3, grid: Grid) -> tuple[float, ...]:
    """The first three are of the equalised data cells, and the rest of the received ones."""
    (equalised, reliability), alphabet = equalise(received, channel, grid), grid.alphabet
    points = nearest_points(equalised, alphabet)
    values, weights, nearest, kinds = flat(equalised), flat(reliability), flat(points), flat(alphabet)
    error = fitted = allowed = data_residual = known_residual = known_energy = total_energy = count = np.float32(0)
    for cell in range(len(kinds)):
        weight = weights[cell] * np.float32(kinds[cell] != KNOWN)
        error += weight * power_of(values[cell] - nearest[cell])
        fitted += weight * power_of(nearest[cell])
        allowed += weight * power_of(values[cell]) * _LOCK_MISFIT[kinds[cell]]
    cells = cells_of(points, grid)
    for symbol in range(len(cells)):
        for antenna in range(received.shape[1]):
            for carrier in range(cells.shape[1]):
                value, is_known = received[symbol, antenna, carrier], np.float32(alphabet[symbol, carrier] == KNOWN)
                residual = power_of(value - channel[symbol, antenna, carrier] * cells[symbol, carrier])
                data_residual += (np.float32(1) - is_known) * residual
                known_residual += is_known * residual
                known_energy += is_known * power_of(value)
                total_energy += power_of(value)
                count += is_known
    return error, fitted, allowed, data_residual, known_residual, known_energy, total_energy, count  # type: ignore[return-value]
