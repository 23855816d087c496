"""Tell what kind of recording a file is, and refuse one whose name says something that its bytes do not."""

import dataclasses
from pathlib import Path

from ofdm_link.recordings import sigmf_files
from ofdm_link.recordings.binary import RAW_FORMATS, binary_recording, component_type, raw_format_of
from ofdm_link.recordings.matlab import MATLAB_MAGIC, is_hdf5, open_matlab
from ofdm_link.recordings.metadata import Metadata
from ofdm_link.recordings.npy import NPY_MAGIC, open_npy, open_npz
from ofdm_link.recordings.plausibility import check_plausible, is_text
from ofdm_link.recordings.recording import Recording
from ofdm_link.recordings.text_samples import TEXT_EXTENSIONS, open_text
from ofdm_link.recordings.wav import is_wav, open_wav
from ofdm_link.text import read_head
from ofdm_phy.models import InputError

_HEAD_BYTES = 2**18


def open_recording(path: Path, raw_format: str | None = None, array: str | None = None) -> Recording:
    """Open SigMF, WAV, MATLAB, numpy, text, or raw samples of `raw_format` or of the type that the extension names.

    `array` chooses where a file holds several arrays, or an archive several recordings.
    """
    if not path.exists():
        if (meta_path := sigmf_files.pair_of(path)[0]).is_file():
            path = meta_path
        elif (archive := path.with_name(path.name + ".sigmf")).is_file():
            path = archive
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not a plain file")
    head = read_head(path, _HEAD_BYTES)
    if not head:
        raise InputError(f"{path}: the file is empty")
    name = "" if raw_format else path.name.lower()  # a format that is given overrides what the name says
    if path.name.lower().endswith(sigmf_files.ARCHIVES):
        return sigmf_files.open_archive(path, array)
    if is_hdf5(head) or (not is_text(head) and (head.startswith(MATLAB_MAGIC) or name.endswith(".mat"))):
        return open_matlab(path, head, array)
    if name.endswith(".npz"):
        return open_npz(path, array)
    if array:
        raise InputError(f"{path}: the file holds no named arrays to choose from, as .mat, .npz and HDF5 files do")
    if path.name.lower().endswith(sigmf_files.META) or name.endswith(sigmf_files.DATA):
        return sigmf_files.open_pair(path)
    if is_wav(head) or name.endswith(".wav"):
        return open_wav(path)
    if head.startswith(NPY_MAGIC) or name.endswith(".npy"):
        return open_npy(path)
    if name.endswith(".mat") and b"# type: " in head:
        raise InputError(f"{path}: this is Octave's own text format; save it with -v7")
    if name.endswith((*TEXT_EXTENSIONS, ".mat")):  # MATLAB's save -ascii
        return open_text(path)
    return _open_raw(path, head, raw_format)


def _open_raw(path: Path, head: bytes, raw_format: str | None) -> Recording:
    written_type, metadata = sigmf_files.read_sidecar(path) or (None, Metadata())
    datatype = raw_format or written_type or raw_format_of(path)
    if datatype is None:
        raise InputError(f"{path}: the name does not tell the sample type; give --format ({', '.join(RAW_FORMATS)})")
    check_plausible(path, head, datatype)
    recording = binary_recording(path, component_type(datatype), [(0, path.stat().st_size)])
    return dataclasses.replace(recording, datatype=datatype, metadata=metadata)
