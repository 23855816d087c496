"""An ensemble's services, for a user who lists them or wants only one."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ofdm_phy.packets import Packet
from ofdm_phy.standards.base import Directory
from ofdm_phy.standards.dab import eti, fic

_AUDIO_NAMES = {fic.MP2: "DAB", fic.AAC: "DAB+"}
_WAITING_FRAMES = 250  # six seconds; every label is due once a second


class EnsembleDirectory(Directory):
    def __init__(self, wanted: str | None) -> None:
        self._wanted = wanted
        self._ensemble = fic.Ensemble()
        self._waiting: deque[Packet] = deque(maxlen=_WAITING_FRAMES)
        """Frames that came before the wanted service was announced."""

    def select(self, packets: Sequence[Packet]) -> Sequence[Packet]:
        for packet in packets:
            if packet.role == "signalling" and packet.crc_ok:
                self._ensemble.read(packet.payload)
        if self._wanted is None:
            return packets
        self._waiting.extend(packet for packet in packets if packet.role != "signalling")
        numbers = {each.number for service in self._matches() for each in self._ensemble.subchannels_of(service)}
        released = [self._waiting.popleft() for _ in range(len(self._waiting) if numbers else 0)]
        return [_narrowed(packet, numbers) if packet.role == "unchecked" else packet for packet in released]

    def _matches(self) -> list[fic.Service]:
        wanted = (self._wanted or "").strip().casefold()
        return [
            service
            for service in self._ensemble.services.values()
            if wanted == (service.label or "").casefold() or wanted.removeprefix("0x") == f"{service.identifier:04x}"
        ]

    def complaint(self) -> str | None:
        if self._wanted is None or self._matches():
            return None
        names = ", ".join(repr(each["label"] or each["id"]) for each in self.summary()["services"])
        return f"the ensemble has no service {self._wanted!r}; it has {names or 'announced none'}"

    def summary(self) -> dict[str, Any]:
        ensemble = self._ensemble
        services = sorted(ensemble.services.values(), key=lambda each: each.identifier)
        return {
            "ensemble": ensemble.label,
            "ensemble_id": None if ensemble.identifier is None else f"0x{ensemble.identifier:04X}",
            "services": [self._describe(service) for service in services],
        }

    def _describe(self, service: fic.Service) -> dict[str, Any]:
        kinds = (
            _AUDIO_NAMES.get(each.content, "audio") if each.transport == fic.AUDIO else "data"
            for each in service.components
        )
        return {
            "id": f"0x{service.identifier:04X}",
            "label": service.label,
            "kind": next(kinds, None),
            "subchannels": [
                {
                    "number": each.number,
                    "start_unit": each.start_unit,
                    "units": each.end_unit - each.start_unit,
                    "bitrate_kbps": each.bitrate_kbps,
                    "protection": each.protection,
                }
                for each in self._ensemble.subchannels_of(service)
            ],
        }

    def lines(self) -> list[tuple[str, str]]:
        summary = self.summary()
        lines = (
            [("ensemble", f"{summary['ensemble_id']}  {summary['ensemble'] or ''}")] if summary["ensemble_id"] else []
        )
        for each in summary["services"]:
            places = map("{bitrate_kbps} kb/s, {protection}, sub-channel {number}".format_map, each["subchannels"])
            lines.append(
                ("service", f"{each['id']}  {each['label'] or '':<16}  {each['kind'] or '':<5} {'; '.join(places)}")
            )
        return lines


def _narrowed(packet: Packet, numbers: set[int]) -> Packet:
    frame, phase = eti.parse(packet.payload)
    streams = {each: data for each, data in frame.streams.items() if each.number in numbers}
    count = next(each for each in range(packet.payload[4], 1000, 250) if each % 8 == phase)
    return replace(packet, payload=eti.build(frame._replace(streams=streams), count))
