"""DVB-T by ETSI EN 300 744: the 2k and 8k modes, non-hierarchical."""

import functools
from typing import ClassVar

from ofdm_phy.models import InputError
from ofdm_phy.standards.base import Container, Standard, check_fixed_fields
from ofdm_phy.standards.dvbt.frame import DvbtFormat
from ofdm_phy.standards.dvbt.presets import MODE_NAMES, PRESETS, choices
from ofdm_phy.waveform import Waveform

_dvbt_format = functools.lru_cache(maxsize=8)(DvbtFormat)


class TransportStream(Container):
    packets_per_datagram = 7  # as video players expect


class Dvbt(Standard):
    framing = "dvbt"
    presets = PRESETS
    container = TransportStream()
    signalled_fields = tuple(choices(2048))
    clocks_hz: ClassVar = tuple(8e6 * mhz / 7 for mhz in (8, 7, 6, 5))
    unsupported_modes: ClassVar = {
        "hierarchical": "hierarchical DVB-T",
        "in_depth_interleaver": "DVB-T with DVB-H's in-depth interleaver",
        "not_2k": "DVB-T that announces DVB-H's 4k mode, or another mode than it has",
    }

    def check(self, waveform: Waveform) -> None:
        preset = "dvbt" if waveform.name == "dvbt" else MODE_NAMES.get(waveform.fft_size, "dvbt")
        if waveform.fft_size != PRESETS[preset]["fft_size"]:
            raise InputError("DVB-T fixes fft_size: the waveform dvbt is its 2k mode, and dvbt-8k its 8k mode")
        check_fixed_fields(waveform, "DVB-T", free=("guard_samples",), preset_name=preset)
        for field, values in choices(waveform.fft_size).items():
            if getattr(waveform, field) not in values:
                raise InputError(f"DVB-T's {field} is one of {', '.join(map(str, values))}")

    def other_guards(self, waveform: Waveform) -> tuple[int, ...]:
        return choices(waveform.fft_size)["guard_samples"]

    def burst_format(self, waveform: Waveform, data_bytes: int | None) -> DvbtFormat:
        return _dvbt_format(waveform)
