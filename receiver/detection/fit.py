"""Judge a channel estimate from the received symbols alone."""

import math
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Complex3
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of
from ofdm_phy.jit.vectors import flat
from ofdm_phy.modulation.constellations import ALPHABETS, KNOWN, nearest_points
from ofdm_phy.modulation.layout import Grid, Layout, cells_of
from receiver.detection.equaliser import equalise

_ASSESSED_CELLS = 4096  # more steady the EVM and the SNR, and cost time
_ASSESSED_CODED_CELLS = 1024  # fewer will do where a CRC decides the lock
_MIN_KNOWN_CELLS = 32  # fewer give too rough a noise power to set against the data's
# The share of its power that Gaussian noise leaves as error, when scaled to fit an alphabet as well as it can.
_MISFIT_OF_NOISE = {"known": 1.0, "bpsk": 0.68, "qpsk": 0.36, "8psk": 0.25, "16qam": 0.12, "64qam": 0.037}
_MISFIT_OF_NOISE |= {"3psk": 0.46, "5psk": 0.31, "256qam": 0.0115}
_LOCK_MISFIT = np.array([_MISFIT_OF_NOISE[name] / 2 for name in ALPHABETS], np.float32)


class Fit(NamedTuple):
    evm: float
    """RMS error over RMS signal of the data cells, weighted by the channel's power."""
    signal_power: float
    noise_power: float
    """Per sample and antenna. Error in the channel estimate counts as noise."""
    is_convincing: bool
    """The data fit twice as well as noise could, and the known cells agree."""


def assess(
    received: Complex3, channel: Complex3, layout: Layout, noise_gain: float, is_coded: bool = False
) -> Fit | None:
    """Return None for silence."""
    first, stride = 0, 1
    if layout.alphabet.size >= _ASSESSED_CELLS:
        step = layout.alphabet.size // (_ASSESSED_CODED_CELLS if is_coded else _ASSESSED_CELLS)
        first, stride = 0 if step < len(layout) else len(layout) // 2, step | 1
        layout = layout[first::stride]
    evm, cell_power, noise_power, is_convincing = _judge_rows(received, channel, layout.grid, first, stride)
    if not math.isfinite(evm + cell_power + noise_power):
        return None
    signal_power = max(cell_power - noise_power, 0.0) * received.shape[2] / layout.symbol_energy
    return Fit(evm, signal_power, noise_power / noise_gain, is_convincing)


@kernel()
def _rows(cells: Complex3, first: int, stride: int) -> Complex3:
    rows = np.empty((len(range(first, len(cells), stride)), cells.shape[1], cells.shape[2]), np.complex64)
    for row in range(len(rows)):
        source = flat(cells[first + row * stride])
        target = flat(rows[row])
        for n in range(len(target)):
            target[n] = source[n]
    return rows


@kernel()
def _judge_rows(
    received: Complex3, channel: Complex3, grid: Grid, first_row: int, stride: int
) -> tuple[float, float, float, bool]:
    """Return the EVM, which is not finite for silence; the power and the noise of a cell; and whether it convinces."""
    if first_row or stride > 1:
        return _judge(_rows(received, first_row, stride), _rows(channel, first_row, stride), grid)
    return _judge(received, channel, grid)


@kernel()
def _judge(received: Complex3, channel: Complex3, grid: Grid) -> tuple[float, float, float, bool]:
    equalised, reliability = equalise(received, channel, grid)
    points = nearest_points(equalised, grid.alphabet)
    symbols, antennas, carriers = received.shape
    values = flat(equalised)
    weights = flat(reliability)
    nearest = flat(points)
    kinds = flat(grid.alphabet)
    error = fitted = allowed = data_residual = known_residual = known_energy = total_energy = known = np.float32(0)
    for cell in range(len(kinds)):
        weight = weights[cell] * np.float32(kinds[cell] != KNOWN)
        misfit = np.float32(0)
        for kind in range(KNOWN + 1, len(_LOCK_MISFIT)):  # unlike a look-up, this vectorises
            misfit = _LOCK_MISFIT[kind] if kinds[cell] == kind else misfit
        error += weight * power_of(values[cell] - nearest[cell])
        fitted += weight * power_of(nearest[cell])
        allowed += weight * power_of(values[cell]) * misfit
    cells = flat(cells_of(points, grid))
    observed = flat(received)
    paths = flat(channel)
    run = carriers if antennas > 1 else symbols * carriers
    for row in range(len(observed) // run):
        first = np.uint64(row * run)
        first_cell = np.uint64(row // antennas * run)
        for n in range(np.uint64(run)):
            value = observed[first + n]
            is_known = np.float32(kinds[first_cell + n] == KNOWN)
            residual = power_of(value - paths[first + n] * cells[first_cell + n])
            data_residual += (np.float32(1) - is_known) * residual
            known_residual += is_known * residual
            known_energy += is_known * power_of(value)
            total_energy += power_of(value)
            known += is_known
    # Wrong decisions hide noise from the data cells, and a fit to the pilots hides it from the known ones.
    noise_power = data_noise = data_residual / max(received.size - int(known), 1)
    if known >= _MIN_KNOWN_CELLS:
        noise_power = max(noise_power, known_residual / known)
    cell_power = total_energy / received.size
    known_agree = known_residual <= 0.25 * known_energy + 3 * known * data_noise
    evm = math.sqrt(error / fitted) if total_energy > 0 and fitted + allowed + known_residual < np.inf else np.nan
    is_convincing = bool(error < allowed and known_agree and noise_power < cell_power / 2)
    return float(evm), float(cell_power), float(noise_power), is_convincing
