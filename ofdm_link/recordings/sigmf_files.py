"""SigMF recordings. The sigmf library reads and writes the metadata; the samples are streamed here."""

import contextlib
import json
import lzma
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ofdm_link.recordings.binary import Opener, binary_recording, component_type
from ofdm_link.recordings.recording import Recording
from ofdm_link.text import decode_text, read_head
from ofdm_phy.models import InputError

META = ".sigmf-meta"
DATA = ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_MAX_META_BYTES = 64 * 2**20
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    NotImplementedError,
    RuntimeError,
    OSError,
    OverflowError,
    ValueError,
)


def pair_of(path: Path) -> tuple[Path, Path]:
    """Return the metadata and data files, given either of them or their base name."""
    base = path.with_suffix("") if path.suffix.lower() in (META, DATA) else path
    case = str.upper if path.suffix in (META.upper(), DATA.upper()) else str.lower
    return base.with_name(base.name + case(META)), base.with_name(base.name + case(DATA))


def open_pair(path: Path) -> Recording:
    meta_path, data_path = pair_of(path)
    if not meta_path.is_file():
        raise InputError(f"{path}: {meta_path.name} is missing; to read the samples alone, give --format")
    metadata = _parse(meta_path, read_head(meta_path, _MAX_META_BYTES))
    if isinstance(named := metadata["global"].get("core:dataset"), str) and named.isprintable():
        data_path = meta_path.with_name(Path(named).name or data_path.name)
    if not data_path.is_file():
        raise InputError(f"{path}: its samples, {data_path.name}, are missing")
    return _describe(data_path, metadata, data_path.stat().st_size, None)


def open_archive(path: Path) -> Recording:
    with _members(path) as (sizes, open_member):
        meta_names = [name for name in sizes if name.endswith(META)]
        if len(meta_names) != 1:
            raise InputError(f"{path}: the archive holds {len(meta_names)} recordings; blindlink reads one")
        metadata = _parse(path, open_member(meta_names[0]).read(_MAX_META_BYTES))
    ending = str(metadata["global"].get("core:dataset") or DATA)
    data_name = next((name for name in sizes if name.endswith(ending)), None)
    if data_name is None:
        raise InputError(f"{path}: the archive holds no samples")

    @contextlib.contextmanager
    def open_data() -> Iterator[IO[bytes]]:
        with _members(path) as (_, open_member):
            yield open_member(data_name)

    return _describe(path, metadata, sizes[data_name], open_data)


@contextlib.contextmanager
def _members(path: Path) -> Iterator[tuple[dict[str, int], Any]]:
    """Yield the sizes of an archive's files, and a function that opens one without unpacking it."""
    try:
        if read_head(path, 2) == b"PK":
            with zipfile.ZipFile(path) as zipped:
                yield {member.filename: member.file_size for member in zipped.infolist()}, zipped.open
        else:
            with tarfile.open(path) as tarred:
                yield {member.name: member.size for member in tarred if member.isfile()}, tarred.extractfile
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path}: not a whole SigMF archive: {' '.join(str(error).split())[:200]}") from None


def _parse(path: Path, raw: bytes) -> dict[str, Any]:
    try:
        metadata = json.loads(decode_text(raw))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the SigMF metadata is not JSON: {error}") from None
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise InputError(f'{path}: the SigMF metadata has no "global" object')
    datatype = metadata["global"].get("core:datatype")
    if not isinstance(datatype, str):
        raise InputError(f"{path}: the SigMF metadata gives no core:datatype")
    if datatype.startswith("r"):
        raise InputError(f"{path}: the samples are real ({datatype[:20]}); blindlink needs I and Q")
    return metadata


def _describe(path: Path, metadata: dict[str, Any], data_bytes: int, opener: Opener | None) -> Recording:
    import sigmf  # slow to import, and most commands do not need it

    component = component_type(metadata["global"]["core:datatype"])
    try:
        # GNU Radio's sink leaves out the captures, or gives them no start.
        captures = [{"core:sample_start": 0, **capture} for capture in metadata.get("captures") or [{}]]
        # Sample numbers count from core:offset, but the file's bytes start at its first capture.
        origin = int(captures[0]["core:sample_start"]) if metadata["global"].get("core:offset") else 0
        captures = [
            {**capture, "core:sample_start": int(capture["core:sample_start"]) - origin} for capture in captures
        ]
        if not any(capture.get("core:header_bytes") for capture in captures):
            captures = [{"core:sample_start": 0}]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            described = sigmf.SigMFFile(
                metadata={"global": metadata["global"], "captures": captures, "annotations": []}
            )
        described.data_size_bytes = data_bytes
        antennas = int(described.get_global_field("core:num_channels", 1))
        bounds = [described.get_capture_byte_boundaries(index) for index in range(min(len(captures), 4096))]
        spans = [(min(max(int(start), 0), data_bytes), min(int(end), data_bytes)) for start, end in bounds]
        sample_rate_hz = float(described.get_global_field("core:sample_rate") or 0) or None
    except (sigmf.error.SigMFError, ValueError, TypeError, KeyError, AttributeError, OverflowError) as error:
        raise InputError(f"{path}: the SigMF metadata is not valid: {error!s:.200}") from None
    if len(spans) < len(captures):
        raise InputError(f"{path}: more than the limit of {len(spans)} captures with header bytes")
    return binary_recording(path, component, spans, antennas=antennas, sample_rate_hz=sample_rate_hz, opener=opener)


def metadata_text(datatype: str, antennas: int, sample_rate_hz: float, description: str) -> bytes:
    import sigmf

    described = sigmf.SigMFFile(
        global_info={
            "core:datatype": datatype,
            "core:num_channels": antennas,
            "core:sample_rate": sample_rate_hz,
            "core:recorder": "blindlink",
            "core:description": description,
        }
    )
    described.add_capture(0)
    return f"{described.dumps()}\n".encode()
