"""DVB-T by ETSI EN 300 744: 2k mode, non-hierarchical."""

import functools
from typing import ClassVar

from ofdm_phy.models import InputError
from ofdm_phy.standards.base import Container, Standard, check_fixed_fields
from ofdm_phy.standards.dvbt.frame import DvbtFormat
from ofdm_phy.standards.dvbt.presets import DVBT_CHOICES, PRESETS
from ofdm_phy.waveform import Waveform

_dvbt_format = functools.lru_cache(maxsize=16)(DvbtFormat)


class TransportStream(Container):
    packets_per_datagram = 7  # as video players expect


class Dvbt(Standard):
    framing = "dvbt"
    presets = PRESETS
    container = TransportStream()
    signalled_fields = tuple(DVBT_CHOICES)
    unsupported_modes: ClassVar = {
        "hierarchical": "hierarchical DVB-T",
        "in_depth_interleaver": "DVB-T with DVB-H's in-depth interleaver",
        "not_2k": "DVB-T that announces the 4k or 8k mode",
    }

    def check(self, waveform: Waveform) -> None:
        check_fixed_fields(waveform, "DVB-T", free=("guard_samples",))
        for field, choices in DVBT_CHOICES.items():
            if getattr(waveform, field) not in choices:
                raise InputError(f"DVB-T's {field} is one of {', '.join(map(str, choices))}")

    def burst_format(self, waveform: Waveform, data_bytes: int | None) -> DvbtFormat:
        return _dvbt_format(waveform)
