"""What the transmitter sends: an ETI stream as it is, or any other bytes in an ensemble of its own."""

import itertools
from collections.abc import Iterator

from ofdm_phy import packets
from ofdm_phy.standards.bursts import Read
from ofdm_phy.standards.dab import eti, fic
from ofdm_phy.standards.dab.eti import LogicalFrame
from ofdm_phy.standards.dab.presets import CIF_UNITS, CIFS_PER_FRAME
from ofdm_phy.standards.dab.protection import Subchannel

PACKET_BYTES = 576
OWN_SUBCHANNELS = {
    code: Subchannel.equally_protected(0, 57, CIF_UNITS, level, option)
    for code, level, option in (("1/2", 3, "A"), ("2/3", 3, "B"), ("3/4", 4, "A"))
}
"""By the waveform's code. No broadcaster fills an ensemble with one sub-channel, so these mark blindlink's packets."""
_ENSEMBLE_ID = 0xFB11
_TRANSPARENT_DATA = 5
_SERVICE = fic.Service(0xE0F0B11D, "blindlink data", [fic.Component(fic.DATA, _TRANSPARENT_DATA, 57)])
_NO_INFORMATION = fic.fill_blocks([])[0]


def logical_frames(read: Read, code: str) -> Iterator[tuple[LogicalFrame, bool]]:
    """Yield frames without end, each with whether it is idle."""
    subchannel = OWN_SUBCHANNELS[code]
    groups = fic.describing_groups(_ENSEMBLE_ID, "blindlink", {subchannel: _SERVICE})
    room = PACKET_BYTES - packets.OVERHEAD_BYTES
    packet_count = subchannel.frame_bytes // PACKET_BYTES
    has_begun = False
    for count in itertools.count():
        payload = read(packet_count * room)
        if not has_begun and (reader := eti.Reader.of(payload)):
            reader.held = payload
            yield from _passed_on(reader, read, count)
        has_begun |= bool(payload)
        data = b"".join(
            packets.pack(payload[n * room : (n + 1) * room], count * packet_count + n, PACKET_BYTES)
            for n in range(packet_count)
        )
        opening = [] if count % CIFS_PER_FRAME else [fic.count_group(_ENSEMBLE_ID, count)]
        yield LogicalFrame(fic.fill_blocks(opening + groups)[0], {subchannel: data}), not payload


def _passed_on(reader: eti.Reader, read: Read, count: int) -> Iterator[tuple[LogicalFrame, bool]]:
    """A frame's count fixes its place in a transmission frame, so idle ones go before the first, and after a pause."""
    idle = LogicalFrame(_NO_INFORMATION, {})
    is_in_step = False
    while True:
        for frame, phase in reader.frames():
            idle = LogicalFrame(_NO_INFORMATION, {each: bytes(each.frame_bytes) for each in frame.streams})
            waiting = 0 if is_in_step else (phase - count) % CIFS_PER_FRAME
            yield from [(idle, False)] * waiting
            yield frame, False
            count += waiting + 1
            is_in_step = True
        if more := read(eti.FRAME_BYTES):
            reader.held += more
            continue
        yield idle, True
        count += 1
        is_in_step = False
