"""Refuse bytes that cannot be samples of the type that they are said to be."""

from pathlib import Path

import numpy as np

from ofdm_link.recordings.binary import component_type
from ofdm_phy.models import InputError

_TEXT_BYTES = bytes(range(32, 127)) + b"\t\r\n"


def is_text(head: bytes) -> bool:
    return b"\n" in head and not head.translate(None, _TEXT_BYTES)


def check_plausible(path: Path | str, head: bytes, datatype: str) -> None:
    component = component_type(datatype)
    if is_text(head):
        raise InputError(f"{path}: this is text, not {datatype} samples; text samples need the extension .txt or .csv")
    if component.kind == "f" and _looks_like_floats(head, component.str) is False:
        raise InputError(f"{path}: the bytes are not {datatype} samples; give the right --format, such as ci16 or cu8")
    if component.kind != "f" and _looks_like_floats(head, "<f4") and _low_bytes_are_noise(head):
        raise InputError(f"{path}: the bytes look like floats, not {datatype}; try --format cf32")
    if component.itemsize == 1 and _has_the_other_sign(head, component.kind == "u"):
        other = "ci8" if component.kind == "u" else "cu8"
        raise InputError(f"{path}: as {datatype} nearly every sample is near full scale; try --format {other}")


def _has_the_other_sign(head: bytes, is_unsigned: bool) -> bool:
    """Signed and unsigned bytes taken for each other put a signal's middle at both ends of the range."""
    centred = (np.frombuffer(head, np.uint8) ^ 128 * is_unsigned).view(np.int8)
    return len(head) > 4096 and len(set(head)) > 2 and bool(np.mean((centred < -64) | (centred > 64)) > 0.9)


def _looks_like_floats(head: bytes, float_type: str) -> bool | None:
    """Real samples keep within some decades of each other; other bytes read as floats do not. None if too few tell."""
    values = np.frombuffer(head, float_type, len(head) // np.dtype(float_type).itemsize)
    with np.errstate(invalid="ignore"):
        magnitudes = np.abs(values[np.isfinite(values) & (values != 0)]).astype(np.float64)
    if magnitudes.size < 256:
        return None
    low, middle, high = np.percentile(np.log10(magnitudes), [25, 50, 90])
    # Rounding dust lies far below a signal, but never a quarter of it, and nothing lies far above.
    return bool(high - low < 9 and middle > np.log10(np.finfo(float_type).tiny))


def _low_bytes_are_noise(head: bytes) -> bool:
    """Quiet 8-bit samples can pass for floats, but then every byte takes few values."""
    return len(set(head[0::4])) > 200 and len(set(head[3::4])) < 64
