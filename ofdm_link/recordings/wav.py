"""WAV files whose channels are I and Q. The standard library reads neither float samples nor RF64, which SDRs write."""

import struct
from pathlib import Path

import numpy as np

from ofdm_link.recordings.binary import binary_recording
from ofdm_link.recordings.recording import Recording
from ofdm_phy.models import InputError

_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
_COMPONENTS = {
    (_PCM, 8): "u1",
    (_PCM, 16): "<i2",
    (_PCM, 24): "V3",
    (_PCM, 32): "<i4",
    (_FLOAT, 32): "<f4",
    (_FLOAT, 64): "<f8",
}
_UNKNOWN_SIZE = 0xFFFFFFFF
_MAX_CHUNKS = 256


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(path: Path) -> Recording:
    file_bytes = path.stat().st_size
    layout = b""
    long_size = 0
    with path.open("rb") as file:
        if not is_wav(file.read(12)):
            raise InputError(f"{path}: not a WAV file; if it holds raw samples, give --format")
        for _ in range(_MAX_CHUNKS):
            name, size = struct.unpack("<4sI", file.read(8).ljust(8, b"\0"))
            start = file.tell()
            if name == b"data":
                break
            if name == b"fmt ":
                layout = file.read(min(size, 40)).ljust(40, b"\0")
            elif name == b"ds64":
                long_size = int.from_bytes(file.read(16)[8:], "little")
            file.seek(start + size + size % 2)
    if name != b"data" or not layout:
        raise InputError(f"{path}: the WAV file has no format or no data")
    coding, channels, sample_rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", layout)
    if coding == _EXTENSIBLE:
        coding = struct.unpack_from("<H", layout, 24)[0]
    if channels % 2:
        raise InputError(f"{path}: {channels} channel(s), so the signal is real; blindlink needs I and Q as a pair")
    if (coding, bits) not in _COMPONENTS:
        raise InputError(f"{path}: WAV coding {coding} with {bits} bits is neither plain PCM nor float")
    if size in (0, _UNKNOWN_SIZE):  # written to a pipe, never closed, or RF64
        size = long_size or file_bytes
    span = (start, min(start + size, file_bytes))
    component = np.dtype(_COMPONENTS[coding, bits])
    return binary_recording(path, component, [span], antennas=channels // 2, sample_rate_hz=sample_rate_hz or None)


def wav_header(component_bytes: int, is_float: bool, antennas: int, sample_rate_hz: float, data_bytes: int) -> bytes:
    """Beyond 4 GiB the sizes are marked unknown, and readers take the rest of the file."""
    frame_bytes = 2 * antennas * component_bytes
    rate = min(round(sample_rate_hz), _UNKNOWN_SIZE)
    byte_rate = min(rate * frame_bytes, _UNKNOWN_SIZE)
    layout = (_FLOAT if is_float else _PCM, 2 * antennas, rate, byte_rate, frame_bytes, 8 * component_bytes)
    sizes = [min(size, _UNKNOWN_SIZE) for size in (data_bytes + 36, data_bytes)]
    return struct.pack("<4sI4s4sIHHIIHH4sI", b"RIFF", sizes[0], b"WAVE", b"fmt ", 16, *layout, b"data", sizes[1])
