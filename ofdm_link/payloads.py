"""Where received payload goes: a file in the standard's container, or UDP datagrams."""

import functools
import socket
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from ofdm_phy.models import InputError
from ofdm_phy.packets import Packet
from ofdm_phy.waveform import Waveform


def _deliverable(packets: Iterable[Packet]) -> list[Packet]:
    return [packet for packet in packets if packet.crc_ok and packet.payload and packet.role != "signalling"]


def file_contents(waveform: Waveform, packets: Iterable[Packet], snr_db: float | None = None) -> bytes:
    """Return what the good packets add to the file."""
    container = waveform.standard.container
    return b"".join(container.record(packet, waveform, snr_db) for packet in _deliverable(packets))


@functools.lru_cache(maxsize=256)
def udp_address(destination: str) -> tuple[socket.AddressFamily, Any] | None:
    """Return None for a destination that is a file."""
    if not destination.startswith("udp://"):
        return None
    try:
        if not (parts := urlsplit(destination)).port:
            raise ValueError("it needs a port")
        family, *_, address = min(socket.getaddrinfo(parts.hostname, parts.port, type=socket.SOCK_DGRAM))
    except (ValueError, OSError) as error:
        raise InputError(f"{destination} is not an address such as udp://127.0.0.1:7000: {error}") from None
    return family, address


def check_output(destination: str) -> None:
    """Fail now, and not at the first packet."""
    if udp_address(destination) is None:
        Path(destination).open("ab").close()


def deliver(destination: str, waveform: Waveform, packets: Sequence[Packet], snr_db: float | None = None) -> None:
    good = [packet.payload for packet in _deliverable(packets)]
    container = waveform.standard.container
    if not good:
        return
    if (found := udp_address(destination)) is None:
        with Path(destination).open("ab") as file:
            file.write((b"" if file.tell() else container.file_header) + file_contents(waveform, packets, snr_db))
        return
    count = container.packets_per_datagram
    with socket.socket(found[0], socket.SOCK_DGRAM) as udp:
        for start in range(0, len(good), count):
            udp.sendto(b"".join(good[start : start + count]), found[1])
