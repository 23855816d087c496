"""Samples from and to any place: a recording, standard input (-), or GNU Radio (gnuradio:...)."""

import os
import select
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from ofdm_link.gnuradio.streams import SCHEME, Port, receive_items, send_samples
from ofdm_link.recordings import Recording, open_recording, write_recording
from ofdm_link.recordings.binary import component_type, to_floats
from ofdm_link.recordings.plausibility import check_plausible
from ofdm_phy.arrays import Array, Complex2
from ofdm_phy.models import InputError

STANDARD_INPUT = "-"
_BLOCK_SAMPLES = 2**15
_MAX_WAIT_S = 0.1


def is_live(place: str) -> bool:
    return place == STANDARD_INPUT or place.startswith(SCHEME)


def open_samples(place: str, raw_format: str | None, stop: threading.Event) -> Recording:
    """A live source runs until it ends, or until `stop`."""
    if not is_live(place):
        return open_recording(Path(place), raw_format)
    datatype = raw_format or "cf32"
    if place == STANDARD_INPUT:
        return _live("standard input", datatype, lambda: _read_standard_input(stop), can_wait=True)
    port = Port.of(place)
    item_bytes = 2 * component_type(datatype).itemsize
    return _live(place, datatype, lambda: receive_items(port, item_bytes, stop), can_wait=port.socket == "push")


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
            recording.warnings.append(f"{name}: the last sample is cut off; its {len(held)} bytes were left out")
        if drops:
            recording.warnings.append(f"{name}: the sender dropped samples {drops} times")

    recording = Recording(name, read_components, is_live=True, can_wait=can_wait)
    return recording


def write_samples(
    place: str,
    blocks: Iterable[Complex2],
    sample_rate_hz: float,
    *,
    antennas: int = 1,
    raw_format: str | None = None,
    description: str = "",
    stop: threading.Event | None = None,
) -> None:
    if not place.startswith(SCHEME):
        write_recording(
            Path(place), blocks, sample_rate_hz, antennas=antennas, raw_format=raw_format, description=description
        )
    elif antennas > 1 or raw_format not in (None, "cf32"):
        raise InputError(f"{place}: a GNU Radio stream takes one antenna, as cf32")
    else:
        send_samples(Port.of(place), blocks, stop or threading.Event())


def paced(
    blocks: Iterable[Complex2], samples_per_second: float, stop: threading.Event | None = None
) -> Iterator[Complex2]:
    """Pass blocks on no faster than this; 0 is no limit."""
    due_s = time.monotonic()
    stop = stop or threading.Event()
    for block in blocks:
        if stop.wait(max(due_s - time.monotonic(), 0)):
            return
        yield block
        due_s += block.shape[1] / samples_per_second if samples_per_second else 0
