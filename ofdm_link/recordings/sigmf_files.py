"""SigMF's files: a pair, an archive, or metadata beside a raw file. The samples are streamed here."""

import contextlib
import dataclasses
import hashlib
import itertools
import json
import tarfile
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from ofdm_link.recordings.binary import ARCHIVE_DAMAGE, Opener, binary_recording, component_type
from ofdm_link.recordings.metadata import GLOBAL_INDEX, SAMPLE_START, Fields, Metadata
from ofdm_link.recordings.recording import Recording
from ofdm_link.text import decode_text, read_head
from ofdm_phy.models import InputError

META = ".sigmf-meta"
DATA = ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_MAX_META_BYTES = 64 * 2**20
_MAX_INDEX = 2**64 - 1
_HEADER_BYTES = "core:header_bytes"
_HEAD_HASH = "blindlink:head_sha256"
_HASHED_HEAD_BYTES = 2**18
INVALID = (ValueError, TypeError, KeyError, AttributeError, OverflowError)
# True of one file, and not of another that is made from it.
_STORAGE_KEYS = (
    "core:datatype",
    "core:num_channels",
    "core:sample_rate",
    "core:sha512",
    "core:dataset",
    "core:trailing_bytes",
    "core:metadata_only",
    "core:collection",
    "core:data_doi",
    "core:meta_doi",
    "core:version",
    _HEAD_HASH,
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
    document = _parse(meta_path, read_head(meta_path, _MAX_META_BYTES))
    if isinstance(named := document["global"].get("core:dataset"), str) and named.isprintable():
        data_path = meta_path.with_name(Path(named).name or data_path.name)
    if not data_path.is_file():
        raise _no_samples(path, document, data_path.name)
    return _describe(data_path, document, data_path.stat().st_size, None)


def _no_samples(path: Path, document: Fields, data_name: str) -> InputError:
    if document["global"].get("core:metadata_only"):
        return InputError(f"{path}: this is metadata only (core:metadata_only), and was published without samples")
    return InputError(f"{path}: its samples, {data_name}, are missing")


def _choose(path: Path, members: list[PurePosixPath], choice: str | None) -> PurePosixPath:
    """Return the metadata of the chosen recording. macOS adds a hidden twin of each file."""
    metas = [member for member in members if member.suffix == META and not member.name.startswith("._")]
    chosen = [meta for meta in metas if choice in (None, meta.stem, str(meta.with_suffix("")))]
    if not metas:
        raise InputError(f"{path}: the archive holds no SigMF recording")
    if len(chosen) != 1:
        names = ", ".join(repr(str(meta.with_suffix(""))) for meta in metas[:20])
        raise InputError(f"{path}: the archive holds {len(metas)} recording(s): {names}. Choose one with --array")
    return chosen[0]


def open_archive(path: Path, choice: str | None) -> Recording:
    with _members(path) as (sizes, open_member):
        names = {PurePosixPath(name): name for name in sizes}
        meta = _choose(path, list(names), choice)
        document = _parse(path, open_member(names[meta]).read(_MAX_META_BYTES))
    named = document["global"].get("core:dataset")
    data = meta.parent / str(named) if named else meta.with_suffix(DATA)
    alike = [name for name in sizes if name.endswith(str(named or DATA))]
    is_alone = len(alike) == 1 == sum(name.endswith(META) for name in sizes)
    data_name = alike[0] if is_alone else names.get(data)
    if data_name is None:
        raise _no_samples(path, document, repr(data.name))

    @contextlib.contextmanager
    def open_data() -> Iterator[IO[bytes]]:
        with _members(path) as (_, open_member):
            yield open_member(data_name)

    return _describe(path, document, sizes[data_name], open_data)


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
    except ARCHIVE_DAMAGE as error:
        raise InputError(f"{path}: not a whole SigMF archive: {' '.join(str(error).split())[:200]}") from None


def _parse(path: Path, raw: bytes) -> Fields:
    try:
        document = json.loads(decode_text(raw))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the SigMF metadata is not JSON: {error}") from None
    if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
        raise InputError(f'{path}: the SigMF metadata has no "global" object')
    datatype = document["global"].get("core:datatype")
    if not isinstance(datatype, str):
        raise InputError(f"{path}: the SigMF metadata gives no core:datatype")
    if datatype.startswith("r"):
        raise InputError(f"{path}: the samples are real ({datatype[:20]}); blindlink needs I and Q")
    return document


def _index(value: Any) -> int:
    if not 0 <= int(value) <= _MAX_INDEX:
        raise ValueError(f"{value} is no sample number or size")
    return int(value)


def _captures(document: Fields) -> list[Fields]:
    """GNU Radio's sink leaves out the captures, or gives them no start."""
    captures = [{SAMPLE_START: 0, **capture} for capture in document.get("captures") or [{}]]
    for capture in captures:
        for key in (SAMPLE_START, GLOBAL_INDEX, _HEADER_BYTES):
            if (value := capture.pop(key, None)) is not None:
                capture[key] = _index(value)
    return sorted(captures, key=lambda capture: capture[SAMPLE_START])


def metadata_of(document: Fields) -> Metadata:
    """Annotations do not bear on the samples, so one that is not valid is only left out."""
    listed = document.get("annotations")
    annotations = [
        each
        for each in (listed if isinstance(listed, list) else ())
        if isinstance(each, dict) and isinstance(each.get(SAMPLE_START), int)
    ]
    return Metadata(
        {key: value for key, value in document["global"].items() if key not in _STORAGE_KEYS},
        tuple({key: value for key, value in each.items() if key != _HEADER_BYTES} for each in _captures(document)),
        tuple(annotations),
    )


def _spans(document: Fields, origin: int, sample_bytes: int, data_bytes: int) -> list[tuple[int, int]]:
    """Return the byte ranges between the captures' headers."""
    end = max(data_bytes - _index(document["global"].get("core:trailing_bytes") or 0), 0)
    edges = [0]
    skipped_bytes = 0
    for capture in _captures(document):
        if header_bytes := capture.get(_HEADER_BYTES):
            header_start = (capture[SAMPLE_START] - origin) * sample_bytes + skipped_bytes
            edges += [min(header_start, end), min(header_start + header_bytes, end)]
            skipped_bytes += header_bytes
    return list(itertools.pairwise([*edges, end]))[::2]


def _describe(path: Path, document: Fields, data_bytes: int, opener: Opener | None) -> Recording:
    fields = document["global"]
    component = component_type(fields["core:datatype"])
    try:
        metadata = metadata_of(document)
        antennas = int(fields.get("core:num_channels", 1))
        spans = _spans(document, metadata.origin, 2 * component.itemsize * antennas, data_bytes)
        sample_rate_hz = float(fields.get("core:sample_rate") or 0) or None
    except INVALID as error:
        raise InputError(f"{path}: the SigMF metadata is not valid: {error!s:.200}") from None
    sha512 = str(fields.get("core:sha512") or "").strip().lower() or None
    recording = binary_recording(path, component, spans, antennas=antennas, opener=opener, sha512=sha512)
    if (last_start := metadata.captures[-1][SAMPLE_START] - metadata.origin) > (recording.sample_count or 0):
        recording.warn(f"a capture starts at sample {last_start}, beyond the end: the file is cut short")
    return dataclasses.replace(recording, sample_rate_hz=sample_rate_hz, metadata=metadata)


def sidecar_of(raw_path: Path) -> Path:
    return raw_path.with_name(raw_path.name + META)


def sidecar_fields(raw_path: Path) -> Fields:
    """Return what ties metadata to a raw file. The hash shows when another program has replaced the samples."""
    head_hash = hashlib.sha256(read_head(raw_path, _HASHED_HEAD_BYTES)).hexdigest()
    return {"core:dataset": raw_path.name, _HEAD_HASH: head_hash}


def is_own_sidecar(path: Path) -> bool:
    return _HEAD_HASH.encode() in read_head(path, _MAX_META_BYTES)


def read_sidecar(raw_path: Path) -> tuple[str, Metadata] | None:
    """Return the datatype and the metadata that blindlink left beside a raw file, if they still describe it."""
    path = sidecar_of(raw_path)
    with contextlib.suppress(OSError, InputError, *INVALID):
        document = _parse(path, read_head(path, _MAX_META_BYTES) if path.is_file() else b"")
        if document["global"][_HEAD_HASH] == sidecar_fields(raw_path)[_HEAD_HASH]:
            return document["global"]["core:datatype"], metadata_of(document)
    return None


def storage_fields(component: np.dtype[Any], antennas: int, sample_rate_hz: float) -> Fields:
    order = {"<": "_le", ">": "_be", "|": ""}[component.str[0]]
    return {
        "core:datatype": f"c{component.kind}{8 * component.itemsize}{order}",
        "core:num_channels": antennas,
        "core:sample_rate": sample_rate_hz,
        "core:recorder": "blindlink",
    }


def document_of(metadata: Metadata, storage: Fields) -> Fields:
    return {
        "global": metadata.fields | storage,
        "captures": list(metadata.captures),
        "annotations": sorted(metadata.annotations, key=lambda annotation: annotation[SAMPLE_START]),
    }


def metadata_text(metadata: Metadata, storage: Fields) -> bytes:
    import sigmf  # slow to import, and most commands do not need it

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        described = sigmf.SigMFFile(metadata=document_of(metadata, storage | {"core:version": sigmf.__specification__}))
    return f"{described.dumps()}\n".encode()
