"""The fast information channel: what its groups, or FIGs, say of the ensemble (clauses 5.2, 6 and 8.1)."""

import contextlib
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ofdm_phy.models import InputError
from ofdm_phy.standards.dab.eti import COUNT_PERIOD, crc
from ofdm_phy.standards.dab.labels import LABEL_BYTES, decode_label, encode_label
from ofdm_phy.standards.dab.presets import FIB_BYTES, FIBS_PER_CIF
from ofdm_phy.standards.dab.protection import UNEQUAL_PROFILES, Subchannel

AUDIO, DATA, PACKETS = 0, 1, 3
"""A component's transport mechanism."""
MP2, AAC = 0, 63
_ROOM_BYTES = FIB_BYTES - 2
_END = 0xFF
_NEXT_OR_OTHER = 0xC0  # of the next configuration, or of another ensemble
_IS_DATA_SERVICE = 0x20
_ENSEMBLE, _SUBCHANNELS, _SERVICES, _PACKET_COMPONENTS = range(4)  # extensions of FIG 0
_PROGRAMME_LABEL, _DATA_LABEL = 1, 5
_FORGOTTEN_BLOCKS = 1250  # ten seconds; a sub-channel is announced several times a second
_MAX_SERVICES = 256  # an ensemble has a few dozen, so this only bounds the memory


class Component(NamedTuple):
    transport: int
    content: int
    """Its type of audio or data."""
    address: int
    """Its sub-channel; or for packets its own number, which FIG 0/3 places."""


@dataclass
class Service:
    identifier: int
    label: str | None = None
    components: list[Component] = field(default_factory=list)


def is_good(block: bytes) -> bool:
    return block[_ROOM_BYTES:] == crc(block[:_ROOM_BYTES])


def split_blocks(fic: bytes) -> list[bytes]:
    return [fic[start : start + FIB_BYTES] for start in range(0, len(fic) - FIB_BYTES + 1, FIB_BYTES)]


def _groups(block: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < _ROOM_BYTES and block[at] != _END and (end := at + 1 + (block[at] & 31)) <= _ROOM_BYTES:
        if end > at + 1:
            yield block[at] >> 5, block[at + 1 : end]
        at = end


def frame_count(block: bytes) -> int | None:
    """Return the count of CIFs, if this good block gives it."""
    bodies = (body for kind, body in _groups(block) if kind == 0 and body[0] & 0x5F == _ENSEMBLE and len(body) >= 5)
    return next((((body[3] & 31) * 250 + body[4]) % COUNT_PERIOD for body in bodies), None)


class Ensemble:
    """What good blocks have said so far. Its layout follows a reconfiguration once that has been announced twice."""

    def __init__(self) -> None:
        self.identifier: int | None = None
        self.label: str | None = None
        self.services: dict[int, Service] = {}
        self._last_seen: dict[Subchannel, int] = {}
        self._challengers: dict[int, Subchannel] = {}
        self._packet_subchannels: dict[int, int] = {}
        self._blocks = 0

    @property
    def subchannels(self) -> list[Subchannel]:
        return sorted(each for each, seen in self._last_seen.items() if seen > self._blocks - _FORGOTTEN_BLOCKS)

    def subchannels_of(self, service: Service) -> list[Subchannel]:
        """The primary component's comes first."""
        by_number = {each.number: each for each in self.subchannels}
        numbers = (
            self._packet_subchannels.get(each.address) if each.transport == PACKETS else each.address
            for each in service.components
        )
        return [by_number[number] for number in dict.fromkeys(numbers) if number in by_number]

    def read(self, block: bytes) -> None:
        """Take a good block. What a group that is cut short says before its end still counts."""
        self._blocks += 1
        for kind, body in _groups(block):
            with contextlib.suppress(struct.error):
                if kind == 0 and not body[0] & _NEXT_OR_OTHER:
                    self._read_organisation(body[0] & 31, 4 if body[0] & _IS_DATA_SERVICE else 2, body[1:])
                elif kind == 1 and not body[0] & 8:
                    self._read_label(body[0] & 7, body[0] >> 4, body[1:])

    def _read_organisation(self, extension: int, identifier_bytes: int, body: bytes) -> None:
        if extension == _ENSEMBLE:
            (self.identifier,) = struct.unpack_from(">H", body)
        while body and extension in (_SUBCHANNELS, _SERVICES, _PACKET_COMPONENTS):
            if extension == _SUBCHANNELS:
                body = self._read_subchannel(body)
            elif extension == _SERVICES:
                body = self._read_service(body, identifier_bytes)
            else:
                head, _, place = struct.unpack_from(">HBH", body)
                self._packet_subchannels[head >> 4] = place >> 10
                body = body[5 + 2 * (head & 1) :]

    def _read_subchannel(self, body: bytes) -> bytes:
        head, form = struct.unpack_from(">HB", body)
        number, start_unit = divmod(head, 1024)
        if not form & 0x80:
            if not form & 0x40:
                bitrate_kbps, level = UNEQUAL_PROFILES[form]
                self._announce(Subchannel(start_unit, number, bitrate_kbps, level, ""))
            return body[3:]
        (form,) = struct.unpack_from(">H", body, 2)
        if (option := form >> 12 & 7) < 2:
            level = (form >> 10 & 3) + 1
            self._announce(Subchannel.equally_protected(start_unit, number, form & 1023, level, "AB"[option]))
        return body[4:]

    def _announce(self, subchannel: Subchannel) -> None:
        """One bad block in 65536 passes its CRC, so a single one overturns nothing."""
        if subchannel not in self._last_seen:
            try:
                subchannel.check()
            except InputError:
                return
            rivals = [each for each in self._last_seen if each.number == subchannel.number or each.overlaps(subchannel)]
            if rivals and self._challengers.get(subchannel.number) != subchannel:
                self._challengers[subchannel.number] = subchannel
                return
            for rival in rivals:
                del self._last_seen[rival]
        self._last_seen[subchannel] = self._blocks

    def _read_service(self, body: bytes, identifier_bytes: int) -> bytes:
        identifier, count = struct.unpack_from(f">{identifier_bytes}sB", body)
        words = struct.unpack_from(f">{count & 15}H", body, identifier_bytes + 1)
        self._service(int.from_bytes(identifier)).components = [
            Component(PACKETS, 0, word >> 2 & 4095)
            if word >> 14 == PACKETS
            else Component(word >> 14, word >> 8 & 63, word >> 2 & 63)
            for word in sorted(words, key=lambda word: not word & 2)
            if word >> 14 in (AUDIO, DATA, PACKETS)
        ]
        return body[identifier_bytes + 1 + 2 * len(words) :]

    def _read_label(self, extension: int, character_set: int, body: bytes) -> None:
        identifier, raw = struct.unpack_from(f">{4 if extension == _DATA_LABEL else 2}s{LABEL_BYTES}s", body)
        if extension == _ENSEMBLE:
            self.label = decode_label(raw, character_set)
        elif extension in (_PROGRAMME_LABEL, _DATA_LABEL):
            self._service(int.from_bytes(identifier)).label = decode_label(raw, character_set)

    def _service(self, identifier: int) -> Service:
        if identifier not in self.services and len(self.services) == _MAX_SERVICES:
            del self.services[next(iter(self.services))]
        return self.services.setdefault(identifier, Service(identifier))


def _group(kind: int, head: int, body: bytes) -> bytes:
    return bytes([kind << 5 | len(body) + 1, head]) + body


def _label_group(extension: int, identifier: bytes, label: str) -> bytes:
    return _group(1, extension, identifier + encode_label(label) + b"\xff\x00")  # the short label is its first half


def _subchannel_group(each: Subchannel) -> bytes:
    head = (each.number << 10 | each.start_unit).to_bytes(2)
    if not each.option:
        return _group(0, _SUBCHANNELS, head + bytes([UNEQUAL_PROFILES.index((each.bitrate_kbps, each.level))]))
    form = 0x8000 | "AB".index(each.option) << 12 | each.level - 1 << 10 | each.end_unit - each.start_unit
    return _group(0, _SUBCHANNELS, head + form.to_bytes(2))


def describing_groups(identifier: int, label: str, services: Mapping[Subchannel, Service]) -> list[bytes]:
    """Return the groups of an ensemble whose services each have one sub-channel."""
    groups = []
    for subchannel, service in services.items():
        transport, content, _ = service.components[0]
        is_data = transport != AUDIO
        name = service.identifier.to_bytes(4 if is_data else 2)
        component = (transport << 14 | content << 8 | subchannel.number << 2 | 2).to_bytes(2)
        groups += [
            _subchannel_group(subchannel),
            _group(0, _SERVICES | _IS_DATA_SERVICE * is_data, name + b"\x01" + component),
            _label_group(_DATA_LABEL if is_data else _PROGRAMME_LABEL, name, service.label or ""),
        ]
    return [*groups, _label_group(_ENSEMBLE, identifier.to_bytes(2), label)]


def count_group(identifier: int, count: int) -> bytes:
    return _group(0, _ENSEMBLE, struct.pack(">HBB", identifier, *divmod(count % COUNT_PERIOD, 250)))


def fill_blocks(groups: Sequence[bytes]) -> tuple[bytes, int]:
    """Return one CIF's blocks, and how many of the groups they hold."""
    bodies = [b""]
    taken = 0
    for group in groups:
        if len(bodies[-1]) + len(group) > _ROOM_BYTES:
            if len(bodies) == FIBS_PER_CIF:
                break
            bodies.append(b"")
        bodies[-1] += group
        taken += 1
    bodies += [b""] * (FIBS_PER_CIF - len(bodies))
    padded = [(body + bytes([_END]))[:_ROOM_BYTES].ljust(_ROOM_BYTES, b"\0") for body in bodies]
    return b"".join(body + crc(body) for body in padded), taken
