"""`decode --channel-output`: every estimate, as a file for `numpy.load`, in constant memory."""

import struct
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from blindlink.offline import Decoding
from ofdm_link.files import replacing
from ofdm_phy.arrays import Array
from receiver.reception import Reception

VERSION = 1
_SYMBOL_FIELDS = np.dtype(
    [
        ("time_s", "<f8"),
        ("burst", "<i8"),
        ("locked", "?"),
        ("snr_db", "<f4"),
        ("carrier_offset_hz", "<f8"),
        ("turn_cycles", "<f8"),
        ("turn_cycles_per_hz", "<f8"),
        ("gain", "<c8"),
    ]
)
_RECORD_HEAD = struct.Struct("<II")  # the grid's number, and the symbols


class _Spool:
    """The estimates of one carrier spacing. A zip file takes one array at a time, so they wait on disk."""

    def __init__(self, file: IO[bytes], antennas: int) -> None:
        self._file = file
        self._antennas = antennas
        self._grids: dict[bytes, int] = {}
        self._symbols = 0

    def add(self, carriers: Array, fields: Array, channel: Array) -> None:
        grid = self._grids.setdefault(carriers.astype(np.int64).tobytes(), len(self._grids))
        self._file.writelines([_RECORD_HEAD.pack(grid, len(fields)), fields.tobytes(), channel.astype("<c8").tobytes()])
        self._symbols += len(fields)

    def close(self) -> None:
        self._file.close()

    def _records(self, with_channel: bool) -> Iterator[tuple[Array, Array, Array]]:
        grids = [np.frombuffer(each, np.int64) for each in self._grids]
        self._file.seek(0)
        while head := self._file.read(_RECORD_HEAD.size):
            grid, count = _RECORD_HEAD.unpack(head)
            fields = np.frombuffer(self._file.read(count * _SYMBOL_FIELDS.itemsize), _SYMBOL_FIELDS)
            size = 8 * count * self._antennas * len(grids[grid])
            channel = np.frombuffer(self._file.read(size * with_channel), "<c8")
            self._file.seek(size * (not with_channel), 1)
            yield grids[grid], fields, channel.reshape(-1, self._antennas, len(grids[grid]))

    def write(self, put: Callable[[str, np.dtype, tuple[int, ...], Iterator[Array]], None], spacing_hz: float) -> None:
        carriers = np.unique(np.concatenate([np.frombuffer(each, np.int64) for each in self._grids]))

        def widened() -> Iterator[Array]:
            for own, _, channel in self._records(True):
                rows = np.full((len(channel), self._antennas, len(carriers)), np.nan, "<c8")
                rows[..., np.searchsorted(carriers, own)] = channel
                yield rows

        put("channel", np.dtype("<c8"), (self._symbols, self._antennas, len(carriers)), widened())
        put("frequency_hz", np.dtype("<f8"), carriers.shape, iter([carriers * spacing_hz]))
        for name in _SYMBOL_FIELDS.names or ():
            put(name, _SYMBOL_FIELDS[name], (self._symbols,), (fields[name] for _, fields, _ in self._records(False)))


class ChannelExport:
    def __init__(self, path: Path, decoding: Decoding, estimator: str) -> None:
        self._path = path
        self._decoding = decoding
        self._estimator = estimator
        self._spools: dict[float, _Spool] = {}
        self._bursts = 0

    def add(self, reception: Reception) -> None:
        burst = reception.burst
        modem = burst.format.modem
        rate_hz = burst.format.waveform.sample_rate_hz
        spacing_hz = rate_hz / burst.format.waveform.fft_size
        fields = np.zeros(len(reception.channel), _SYMBOL_FIELDS)
        fields["time_s"] = modem.window_centres(burst.body_starts) / rate_hz
        fields["burst"] = self._bursts
        fields["locked"] = reception.locked
        fields["snr_db"] = np.nan if reception.snr_db is None else reception.snr_db
        fields["carrier_offset_hz"] = burst.carrier_offset_hz or 0.0
        fields["gain"] = 1 if burst.symbol_gains is None else burst.symbol_gains
        if burst.correction:
            fields["turn_cycles"] = burst.correction.cycles
            fields["turn_cycles_per_hz"] = burst.correction.cycles_per_carrier / spacing_hz
        if spacing_hz not in self._spools:  # beside the output, since the system's own folder may be memory
            folder = self._path.parent if self._path.is_file() or not self._path.exists() else None
            self._spools[spacing_hz] = _Spool(tempfile.TemporaryFile(dir=folder), reception.channel.shape[1])  # noqa: SIM115
        self._spools[spacing_hz].add(modem.carriers, fields, reception.channel)
        self._bursts += 1

    def save(self) -> None:
        """Write nothing if there was no burst."""
        if not self._spools:
            return
        with replacing(self._path) as file, zipfile.ZipFile(file, "w") as archive:
            notes = {"version": VERSION, "waveform": self._decoding.waveform.name, "estimator": self._estimator}
            for name, value in notes.items():
                with archive.open(f"{name}.npy", "w") as entry:
                    np.lib.format.write_array(entry, np.array(value))
            for number, (spacing_hz, spool) in enumerate(self._spools.items(), 1):
                spool.write(_writer(archive, f"_{number}" if number > 1 else ""), spacing_hz)
                spool.close()


def _writer(archive: zipfile.ZipFile, suffix: str) -> Callable[[str, np.dtype, tuple[int, ...], Iterator[Array]], None]:
    def put(name: str, dtype: np.dtype, shape: tuple[int, ...], pieces: Iterator[Array]) -> None:
        with archive.open(f"{name}{suffix}.npy", "w", force_zip64=True) as entry:
            np.lib.format.write_array_header_1_0(entry, {"descr": dtype.str, "fortran_order": False, "shape": shape})
            for piece in pieces:
                entry.write(piece.tobytes())

    return put
