"""A service's memory over a long run. The calls to the allocator do nothing where it is not glibc's."""

import contextlib
import ctypes
import gc

_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
_KEPT_BYTES = 8 * 2**20


def finish_starting() -> None:
    gc.freeze()  # a full collection would walk all that was imported, and stall the link
    gc.enable()
    # Left to itself glibc gives each frame's arrays back to the system, and takes page faults to get them again.
    with contextlib.suppress(AttributeError):
        for option in (_TRIM_THRESHOLD, _MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(option, _KEPT_BYTES)


def release_free_pages() -> None:
    """Give back the holes that replaced estimators leave in the heap."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
