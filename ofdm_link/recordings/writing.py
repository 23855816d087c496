"""Write recordings: SigMF, WAV or raw samples, by the file's extension."""

import hashlib
import io
import os
import tarfile
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ofdm_link.files import replacing
from ofdm_link.recordings import sigmf_files
from ofdm_link.recordings.binary import RAW_FORMATS, component_type, raw_format_of
from ofdm_link.recordings.metadata import Fields, Metadata
from ofdm_link.recordings.wav import wav_header
from ofdm_phy.arrays import Complex2
from ofdm_phy.models import InputError

_FULL_SCALE = 0.99
_COPY_BYTES = 2**20
_MAX_NAME_BYTES = 255
_SIGMF_PAIR = (sigmf_files.META, sigmf_files.DATA)


def write_recording(
    path: Path,
    blocks: Iterable[Complex2],
    sample_rate_hz: float,
    *,
    antennas: int = 1,
    raw_format: str | None = None,
    metadata: Metadata | None = None,
) -> None:
    """Write [antenna, sample] blocks. Integer formats are scaled so that the highest peak just fits."""
    extension = path.suffix.lower()
    component = component_type(raw_format or raw_format_of(path) or "cf32")
    is_raw = raw_format_of(path) is not None or (raw_format and extension not in (".wav", ".sigmf", *_SIGMF_PAIR))
    metadata = metadata or Metadata()
    storage = sigmf_files.storage_fields(component, antennas, sample_rate_hz)
    pieces = _encode(blocks, component, path)
    if is_raw:
        if antennas > 1:
            raise InputError(f"{path}: a raw file holds one antenna; write SigMF (.sigmf-meta) for {antennas}")
        with replacing(path) as file:
            file.writelines(pieces)
        _write_sidecar(path, metadata, storage)
    elif extension == ".wav":
        if component.str not in ("|u1", "<i2", "<i4", "<f4", "<f8"):
            raise InputError(f"{path}: WAV cannot hold {raw_format}")
        with replacing(path) as file:
            file.write(wav_header(component, antennas, sample_rate_hz, metadata, 0))
            data_bytes = sum(map(file.write, pieces))
            file.seek(0)
            file.write(wav_header(component, antennas, sample_rate_hz, metadata, data_bytes))
    elif extension == ".sigmf":
        _write_archive(path, pieces, metadata, storage)
    elif extension in ("", *_SIGMF_PAIR):
        meta_path, data_path = sigmf_files.pair_of(path)
        with replacing(meta_path) as meta, replacing(data_path) as data:
            meta.write(sigmf_files.metadata_text(metadata, storage | _write_hashed(data, pieces)))
            meta.flush()  # a full disk must show before the old samples are replaced
    else:
        known = ", ".join(f".{name}" for name in ("sigmf-meta", "sigmf", "wav", *RAW_FORMATS))
        raise InputError(f"{path}: the extension names no format that blindlink writes ({known}); or give --format")


def _write_hashed(file: IO[bytes], pieces: Iterable[bytes]) -> Fields:
    digest = hashlib.sha512()
    for piece in pieces:
        file.write(piece)
        digest.update(piece)
    return {"core:sha512": digest.hexdigest()}


def _write_archive(path: Path, pieces: Iterable[bytes], metadata: Metadata, storage: Fields) -> None:
    with replacing(path) as file, tempfile.TemporaryFile(dir=path.parent) as spool:
        text = sigmf_files.metadata_text(metadata, storage | _write_hashed(spool, pieces))
        with tarfile.open(fileobj=file, mode="w", format=tarfile.PAX_FORMAT) as archive:
            for extension, content in ((sigmf_files.META, io.BytesIO(text)), (sigmf_files.DATA, spool)):
                member = tarfile.TarInfo(f"{path.stem}/{path.stem}{extension}")
                member.size = content.seek(0, io.SEEK_END)
                content.seek(0)
                archive.addfile(member, content)


def _write_sidecar(path: Path, metadata: Metadata, storage: Fields) -> None:
    """A raw file cannot hold its metadata, so that goes beside it. A pipe gets none, and another's file is kept."""
    sidecar = sigmf_files.sidecar_of(path)
    if not path.is_file() or path.is_symlink() or len(os.fsencode(sidecar.name)) > _MAX_NAME_BYTES:
        return
    if sidecar.exists() and not (sidecar.is_file() and sigmf_files.is_own_sidecar(sidecar)):
        return
    if metadata == Metadata():
        sidecar.unlink(missing_ok=True)
        return
    with replacing(sidecar) as file:
        file.write(sigmf_files.metadata_text(metadata, storage | sigmf_files.sidecar_fields(path)))


def _encode(blocks: Iterable[Complex2], component: np.dtype[Any], path: Path) -> Iterator[bytes]:
    interleaved = (np.ascontiguousarray(block.T).view(np.float32) for block in blocks)
    if component.kind == "f":
        yield from (values.astype(component, copy=False).tobytes() for values in interleaved)
        return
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
        while raw := spool.read(_COPY_BYTES):
            yield np.rint(np.frombuffer(raw, np.float32) * np.float64(scale) + centre).astype(component).tobytes()
