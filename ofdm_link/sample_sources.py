"""Sample sources: a recording, standard input (-), or GNU Radio (gnuradio:...)."""

import os
import select
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from ofdm_link.gnuradio.streams import SCHEME, Port, receive_items
from ofdm_link.recordings import Gap, Recording, open_recording
from ofdm_link.recordings.binary import component_type, to_floats
from ofdm_link.recordings.plausibility import check_plausible
from ofdm_phy.arrays import Array, Complex2
from ofdm_phy.models import InputError

STANDARD_INPUT = "-"
_BLOCK_SAMPLES = 2**15
_MAX_WAIT_S = 0.1

_ItemT = TypeVar("_ItemT", bound=Complex2 | Gap)


def is_live(source: str) -> bool:
    return source == STANDARD_INPUT or source.startswith(SCHEME)


def open_samples(source: str, raw_format: str | None, stop: threading.Event, array: str | None = None) -> Recording:
    """A live source runs until it ends, or until `stop`."""
    if not is_live(source):
        return open_recording(Path(source), raw_format, array)
    if array:
        raise InputError(f"{source}: a live source holds no named arrays to choose from")
    datatype = raw_format or "cf32"
    if source == STANDARD_INPUT:
        return _live("standard input", datatype, lambda: _read_standard_input(stop), can_wait=True)
    port = Port.of(source)
    item_bytes = 2 * component_type(datatype).itemsize
    return _live(source, datatype, lambda: receive_items(port, item_bytes, stop), can_wait=port.socket == "push")


def _read_standard_input(stop: threading.Event) -> Iterator[bytes]:
    while not stop.is_set():
        if not select.select([0], [], [], _MAX_WAIT_S)[0]:
            yield b""
        elif piece := os.read(0, 2**20):
            yield piece
        else:
            return


def _live(name: str, datatype: str, pieces: Callable[[], Iterator[bytes | None]], can_wait: bool) -> Recording:
    component = component_type(datatype)
    sample_bytes = 2 * component.itemsize

    def read_components() -> Iterator[Array]:
        """Gather small pieces into blocks, but keep none waiting for long."""
        held = bytearray()
        due_s = 0.0
        is_checked = False
        drops = 0

        def take() -> Iterator[Array]:
            nonlocal is_checked
            whole = bytes(held[: len(held) // sample_bytes * sample_bytes])
            del held[: len(whole)]
            if not is_checked and whole.strip(b"\0"):
                check_plausible(name, whole, datatype)
                is_checked = len(whole) > 4096
            if whole:
                yield to_floats(whole, component).reshape(-1, 1, 2)

        for piece in pieces():
            if not held:
                due_s = time.monotonic() + _MAX_WAIT_S
            held += piece or b""
            if piece is None or len(held) >= _BLOCK_SAMPLES * sample_bytes or time.monotonic() > due_s:
                yield from take()
            if piece is None:
                drops += 1
                yield np.empty((0, 1, 2), np.float32)
        yield from take()
        if held:
            recording.warn(f"the last sample is cut off; its {len(held)} bytes were left out")
        if drops:
            recording.warn(f"the sender dropped samples {drops} times")

    recording = Recording(name, read_components, is_live=True, can_wait=can_wait)
    return recording


def paced(blocks: Iterable[_ItemT], samples_per_second: float, stop: threading.Event | None = None) -> Iterator[_ItemT]:
    """Pass blocks on no faster than this; 0 is no limit. A gap takes no time."""
    due_s = time.monotonic()
    stop = stop or threading.Event()
    for block in blocks:
        if stop.wait(max(due_s - time.monotonic(), 0)):
            return
        yield block
        if samples_per_second and not isinstance(block, Gap):
            due_s += block.shape[1] / samples_per_second
