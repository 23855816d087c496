"""Sample sinks: a recording, or GNU Radio (gnuradio:...)."""

import threading
from collections.abc import Iterable
from pathlib import Path

from ofdm_link.gnuradio.streams import SCHEME, Port, send_samples
from ofdm_link.recordings import Metadata, write_recording
from ofdm_phy.arrays import Complex2
from ofdm_phy.models import InputError


def write_samples(
    sink: str,
    blocks: Iterable[Complex2],
    sample_rate_hz: float,
    *,
    antennas: int = 1,
    raw_format: str | None = None,
    metadata: Metadata | None = None,
    stop: threading.Event | None = None,
) -> None:
    if not sink.startswith(SCHEME):
        write_recording(Path(sink), blocks, sample_rate_hz, antennas=antennas, raw_format=raw_format, metadata=metadata)
    elif antennas > 1 or raw_format not in (None, "cf32"):
        raise InputError(f"{sink}: a GNU Radio stream takes one antenna, as cf32")
    else:
        send_samples(Port.of(sink), blocks, stop or threading.Event())
