"""What each cell of a burst carries."""

import functools
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Array, Byte2, Complex2, Index1, energy, frozen, phasor, table
from ofdm_phy.jit.complex_vectors import WIDTH, read, repeated, times, write
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.vectors import load, store
from ofdm_phy.modulation.cells import Cells
from ofdm_phy.modulation.constellations import ALPHABETS, KNOWN
from ofdm_phy.modulation.precoder import Precoder
from ofdm_phy.sequences import shared_bits
from ofdm_phy.waveform import Waveform

_MAX_PARTS = 128


class Grid(NamedTuple):
    """A layout, for kernels. A cell is `gain` times (its point + `spread` times the point in column `source`)."""

    alphabet: Byte2
    gain: Complex2
    spread: Complex2 = table([[]], np.complex64)
    """Empty without a precoder."""
    source: int = 0


@dataclass(frozen=True, eq=False)
class Layout:
    """A cell is `gain` times a point of its `alphabet`, so a known cell is its gain. Axes: [symbol, active carrier]."""

    alphabet: Byte2
    gain: Complex2
    precoder: Precoder | None = None
    _whole: tuple["Layout", slice] | None = field(default=None, repr=False)
    """What this is a part of, which has worked out all that this needs."""
    _parts: dict[tuple[int, int, int], "Layout"] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.alphabet)

    def __getitem__(self, symbols: slice) -> "Layout":
        """The same parts are asked for burst after burst, so they are kept, with what they have worked out."""
        key = symbols.indices(len(self.alphabet))
        if key == (0, len(self.alphabet), 1):
            return self
        if (part := self._parts.get(key)) is None:
            if len(self._parts) > _MAX_PARTS or sum(len(range(*rows)) for rows in list(self._parts)) > 4 * len(self):
                self._parts.clear()
            part = self._parts[key] = Layout(self.alphabet[symbols], self.gain[symbols], self.precoder, (self, symbols))
        return part

    def ending_at(self, stop: int, count: int) -> "Layout":
        """Return the `count` symbols before `stop`, which reach back into earlier bursts if need be."""
        if count <= stop:
            return self[stop - count : stop]
        earlier = -(-count // len(self))
        stop += earlier * len(self)
        return _repeated(self, earlier + 1)[stop - count : stop]

    @functools.cached_property
    def is_known(self) -> Array:
        if self._whole:
            return self._whole[0].is_known[self._whole[1]]
        return frozen(np.asarray(self.alphabet == KNOWN))

    @functools.cached_property
    def known_cells(self) -> Complex2:
        """What goes on air without the data: training, pilots, and what a precoder spreads of them."""
        if self._whole:
            return self._whole[0].known_cells[self._whole[1]]
        return frozen(self.transmit(self.is_known.astype(np.complex64)))

    @functools.cached_property
    def known_columns(self) -> Index1:
        return frozen(np.flatnonzero(self.known_cells.any(axis=0)))

    @functools.cached_property
    def training_symbols(self) -> int:
        """How many wholly known symbols open the burst."""
        unknown = self.alphabet.tobytes().lstrip(bytes([KNOWN]))
        return int((self.alphabet.size - len(unknown)) // self.alphabet.shape[1])

    @functools.cached_property
    def symbol_energy(self) -> float:
        """Mean over the symbols of their cells' total power."""
        return energy(self.gain.astype(np.complex128)) / len(self)

    @functools.cached_property
    def grid(self) -> Grid:
        alphabet = _rows_of(self.alphabet, slice(None))
        gain = _rows_of(self.gain, slice(None))
        if (precoder := self.precoder) is None:
            return Grid(alphabet, gain)
        if self._whole:
            whole = self._whole[0].grid
            rows = self._whole[1]
            return Grid(alphabet, _rows_of(whole.gain, rows), _rows_of(whole.spread, rows), whole.source)
        reached = precoder.reaches(self.is_known)
        own_gain = np.where(reached, gain * np.float32(precoder.scale), gain)
        spread = reached * precoder.spread * gain[:, precoder.source, None] / gain
        return Grid(alphabet, table(own_gain, np.complex64), table(spread, np.complex64), precoder.source)

    def writable_copy(self) -> "Layout":
        """Return a layout that shares no array with this one."""
        precoder = self.precoder and replace(self.precoder, spread=self.precoder.spread.copy())
        own = Layout(self.alphabet.copy(), self.gain.copy(), precoder)
        vars(own).update(is_known=self.is_known.copy(), known_cells=self.known_cells.copy())
        return own

    def restore_from(self, original: "Layout") -> None:
        """Undo whatever was written to a `writable_copy`."""
        for name in ("alphabet", "gain", "is_known", "known_cells"):
            np.copyto(getattr(self, name), getattr(original, name))

    def transmit(self, points: Complex2) -> Complex2:
        """Turn constellation points into the cells that go on air."""
        return cells_of(points, self.grid)


def _rows_of(array: Array, rows: slice) -> Array:
    return frozen(np.ascontiguousarray(array[rows]))


@functools.lru_cache(maxsize=8)
def _repeated(layout: Layout, times: int) -> Layout:
    return Layout(np.tile(layout.alphabet, (times, 1)), np.tile(layout.gain, (times, 1)), layout.precoder)


@kernel()
def cells_of(points: Complex2, grid: Grid) -> Complex2:
    cells = np.empty(points.shape, np.complex64)
    gain = grid.gain
    spread = grid.spread
    for symbol in range(len(spread) if spread.size else 0):
        carried = repeated(points[symbol, grid.source])
        for column in range(0, points.shape[1], WIDTH):
            at = symbol * points.shape[1] + column
            left = points.shape[1] - column
            point = read(points, at, left) + times(read(spread, at, left), carried)
            write(cells, at, left, times(point, read(gain, at, left)))
    whole = points.size // WIDTH * WIDTH
    for cell in range(0, 0 if spread.size else whole, WIDTH):
        store(cells, cell, times(load(points, cell), load(gain, cell)))
    if left := 0 if spread.size else points.size - whole:
        write(cells, whole, left, times(read(points, whole, left), read(gain, whole, left)))
    return cells


def _mix_alphabets(waveform: Waveform, alphabet: Byte2, gain: Complex2) -> None:
    """The odd alphabet's points are not used equally, so its map is rotated from cell to cell to leave no mean.

    The rotations differ from symbol to symbol, which also tells a receiver where the burst starts.
    """
    order = waveform.mixed_psk
    rows = waveform.select(Cells(symbols=waveform.mixed_symbols))[0].ravel()
    turns = np.packbits(shared_bits("rotations", 8 * alphabet.size)).reshape(alphabet.shape) % order
    for row in rows:
        columns = np.flatnonzero(alphabet[row] != KNOWN)
        odd = columns[1::2]
        alphabet[row, columns] = ALPHABETS["qpsk"]
        alphabet[row, odd] = ALPHABETS[f"{order}psk"]
        gain[row, odd] *= phasor(2 * np.pi / order * turns[row, odd])


def stream_layout(waveform: Waveform) -> Layout:
    carriers = waveform.active_carriers()
    shape = (waveform.burst_symbols, len(carriers))
    alphabet = np.full(shape, ALPHABETS[waveform.constellation], np.uint8)
    gain = np.ones(shape, np.complex64)
    for loading in waveform.loading:
        cells = waveform.select(loading)
        alphabet[cells] = ALPHABETS[loading.constellation or waveform.constellation]
        gain[cells] = np.sqrt(loading.power)
    is_own = np.zeros(shape, bool)
    for pilots in waveform.pilots:
        cells = waveform.select(pilots)
        alphabet[cells] = KNOWN
        gain[cells] = waveform.own_values(pilots) if pilots.values else np.sqrt(pilots.power)
        is_own[cells] = bool(pilots.values)
    alphabet[: waveform.training_symbols] = KNOWN
    gain[: waveform.training_symbols] = 1
    is_own[: waveform.training_symbols] = bool(waveform.training_values)
    if waveform.training_values:
        gain[: waveform.training_symbols] = waveform.own_values(waveform.training_cells)
    gain[(alphabet == KNOWN) & ~is_own & (shared_bits("pilots", gain.size).reshape(shape) == 1)] *= -1
    if waveform.mixed_psk:
        _mix_alphabets(waveform, alphabet, gain)
    precoder = None
    if waveform.precoder_amplitude:
        precoder = Precoder.design(carriers, waveform.precoder_carrier, waveform.precoder_amplitude)
    return Layout(frozen(alphabet), frozen(gain), precoder)
