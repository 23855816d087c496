"""Write recordings: SigMF, WAV or raw samples, by the file's extension."""

import contextlib
import io
import tarfile
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ofdm_link.files import replacing
from ofdm_link.recordings import sigmf_files
from ofdm_link.recordings.binary import RAW_FORMATS, component_type, raw_format_of
from ofdm_link.recordings.wav import wav_header
from ofdm_phy.arrays import Complex2
from ofdm_phy.models import InputError

_FULL_SCALE = 0.99
_COPY_BYTES = 2**20
_SIGMF_PAIR = (sigmf_files.META, sigmf_files.DATA)


def write_recording(
    path: Path,
    blocks: Iterable[Complex2],
    sample_rate_hz: float,
    *,
    antennas: int = 1,
    raw_format: str | None = None,
    description: str = "",
) -> None:
    """Write [antenna, sample] blocks. Integer formats are scaled so that the highest peak just fits."""
    extension = path.suffix.lower()
    component = component_type(raw_format or raw_format_of(path) or "cf32")
    is_raw = raw_format_of(path) is not None or (raw_format and extension not in (".wav", ".sigmf", *_SIGMF_PAIR))
    if is_raw:
        if antennas > 1:
            raise InputError(f"{path}: a raw file holds one antenna; write SigMF (.sigmf-meta) for {antennas}")
        with replacing(path) as file:
            _write_samples(file, blocks, component, path)
    elif extension == ".wav":
        if component.str not in ("|u1", "<i2", "<i4", "<f4", "<f8"):
            raise InputError(f"{path}: WAV cannot hold {raw_format}")
        layout = (component.itemsize, component.kind == "f", antennas, sample_rate_hz)
        with replacing(path) as file:
            file.write(wav_header(*layout, 0))
            data_bytes = _write_samples(file, blocks, component, path)
            file.seek(0)
            file.write(wav_header(*layout, data_bytes))
    elif extension in ("", ".sigmf", *_SIGMF_PAIR):
        order = {"<": "_le", ">": "_be", "|": ""}[component.str[0]]
        datatype = f"c{component.kind}{8 * component.itemsize}{order}"
        with _sigmf_data(path, sigmf_files.metadata_text(datatype, antennas, sample_rate_hz, description)) as data:
            _write_samples(data, blocks, component, path)
    else:
        known = ", ".join(f".{name}" for name in ("sigmf-meta", "sigmf", "wav", *RAW_FORMATS))
        raise InputError(f"{path}: the extension names no format that blindlink writes ({known}); or give --format")


@contextlib.contextmanager
def _sigmf_data(path: Path, metadata: bytes) -> Iterator[IO[bytes]]:
    """Yield the file for the samples, and then put them with their metadata."""
    if path.suffix.lower() != ".sigmf":
        meta_path, data_path = sigmf_files.pair_of(path)
        with replacing(meta_path) as meta:
            meta.write(metadata)
            meta.flush()
            with replacing(data_path) as data:
                yield data
        return
    with replacing(path) as file, tempfile.TemporaryFile(dir=path.parent) as spool:
        yield spool
        with tarfile.open(fileobj=file, mode="w", format=tarfile.PAX_FORMAT) as archive:
            for extension, content in ((sigmf_files.META, io.BytesIO(metadata)), (sigmf_files.DATA, spool)):
                member = tarfile.TarInfo(f"{path.stem}/{path.stem}{extension}")
                member.size = content.seek(0, io.SEEK_END)
                content.seek(0)
                archive.addfile(member, content)


def _write_samples(file: IO[bytes], blocks: Iterable[Complex2], component: np.dtype[Any], path: Path) -> int:
    interleaved = (np.ascontiguousarray(block.T).view(np.float32) for block in blocks)
    if component.kind == "f":
        return sum(file.write(values.astype(component, copy=False).tobytes()) for values in interleaved)
    # The peak is known only at the end, so the floats wait in a file.
    with tempfile.TemporaryFile(dir=path.parent if path.is_file() or not path.exists() else None) as spool:
        peak = 0.0
        for values in interleaved:
            peak = max(peak, float(np.abs(values).max(initial=0)))
            spool.write(values.tobytes())
        spool.seek(0)
        half_range = 2.0 ** (8 * component.itemsize - 1)
        scale = _FULL_SCALE * half_range / (peak or 1)
        centre = (half_range - 0.5) * (component.kind == "u")
        return sum(
            file.write(np.rint(np.frombuffer(raw, np.float32) * np.float64(scale) + centre).astype(component).tobytes())
            for raw in iter(lambda: spool.read(_COPY_BYTES), b"")
        )
