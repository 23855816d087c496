"""Tell what kind of recording a file is, and refuse one whose name says something that its bytes do not."""

from pathlib import Path

from ofdm_link.recordings import sigmf_files
from ofdm_link.recordings.binary import RAW_FORMATS, binary_recording, component_type, raw_format_of
from ofdm_link.recordings.npy import open_npy
from ofdm_link.recordings.plausibility import check_plausible
from ofdm_link.recordings.recording import Recording
from ofdm_link.recordings.text_samples import TEXT_EXTENSIONS, open_text
from ofdm_link.recordings.wav import is_wav, open_wav
from ofdm_link.text import read_head
from ofdm_phy.models import InputError

_NPY_MAGIC = b"\x93NUMPY"
_HEAD_BYTES = 2**18


def open_recording(path: Path, raw_format: str | None = None) -> Recording:
    """Open SigMF, WAV, .npy, text, or raw samples of `raw_format` or of the type that the extension names."""
    if not path.exists():
        if sigmf_files.pair_of(path)[0].is_file():
            return sigmf_files.open_pair(path)
        if (archive := path.with_name(path.name + ".sigmf")).is_file():
            return sigmf_files.open_archive(archive)
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not a plain file")
    head = read_head(path, _HEAD_BYTES)
    name = path.name.lower()
    if not head:
        raise InputError(f"{path}: the file is empty")
    if name.endswith(sigmf_files.ARCHIVES):
        return sigmf_files.open_archive(path)
    if name.endswith(sigmf_files.META) or (name.endswith(sigmf_files.DATA) and not raw_format):
        return sigmf_files.open_pair(path)
    if is_wav(head) or (name.endswith(".wav") and not raw_format):
        return open_wav(path)
    if head.startswith(_NPY_MAGIC) or (name.endswith(".npy") and not raw_format):
        return open_npy(path)
    if name.endswith(TEXT_EXTENSIONS) and not raw_format:
        return open_text(path)
    datatype = raw_format or raw_format_of(path)
    if datatype is None:
        raise InputError(f"{path}: the name does not tell the sample type; give --format ({', '.join(RAW_FORMATS)})")
    check_plausible(path, head, datatype)
    return binary_recording(path, component_type(datatype), [(0, path.stat().st_size)], datatype=datatype)
