"""IEEE 802.11a/g/n/p: each burst is one packet, which says its own rate and length."""

from typing import ClassVar

from ofdm_phy.models import InputError
from ofdm_phy.standards.base import Standard, check_fixed_fields
from ofdm_phy.standards.wifi import ht
from ofdm_phy.standards.wifi.format import MAX_PACKET_BYTES, PacketFormat, wifi_format
from ofdm_phy.standards.wifi.pcap import Pcap
from ofdm_phy.standards.wifi.presets import PRESETS, WIFI_RATES_MBPS
from ofdm_phy.waveform import Waveform

_RATES_BY_MODE = {mode: mbps for mbps, mode in WIFI_RATES_MBPS.items()}


class Wifi(Standard):
    framing = "wifi"
    presets = PRESETS
    container = Pcap()
    clocks_hz: ClassVar = (20e6, 10e6, 5e6)
    failure_causes: ClassVar = {
        **{
            kind: f"the packets are {title}, which blindlink does not receive" for kind, title in ht.OTHER_KINDS.items()
        },
        "not_legacy": "the packets are 802.11n or later, and their headers cannot be read",
        "cut_off": "the recording ends in the middle of its packet",
    }

    def check(self, waveform: Waveform) -> None:
        if ht.is_ht(waveform):
            free = ("packet_bytes", "gap_samples", "guard_samples", "aggregate_packets")
            check_fixed_fields(waveform, "802.11n", free, "wifi-n")
            ht.check(waveform)
            return
        check_fixed_fields(waveform, "802.11a", free=("packet_bytes", "gap_samples"))
        if (waveform.constellation, waveform.code) not in _RATES_BY_MODE:
            rates = ", ".join(f"{name} {code} ({mbps} Mb/s)" for (name, code), mbps in _RATES_BY_MODE.items())
            mode = f"{waveform.constellation} and code {waveform.code}"
            raise InputError(f"802.11a has no rate with {mode}; it has {rates}")
        if waveform.packet_bytes > MAX_PACKET_BYTES:
            raise InputError(f"802.11a limits packet_bytes to {MAX_PACKET_BYTES}")

    def burst_format(self, waveform: Waveform, data_bytes: int | None) -> PacketFormat:
        if ht.is_ht(waveform):
            return ht.sent_format(waveform, data_bytes)
        length = min(data_bytes or waveform.packet_bytes, MAX_PACKET_BYTES)
        return wifi_format(waveform, _RATES_BY_MODE[waveform.constellation, waveform.code], length)

    def other_guards(self, waveform: Waveform) -> tuple[int, ...]:
        return (8,) if ht.is_ht(waveform) else ()

    def is_continuous(self, waveform: Waveform) -> bool:
        return False
