"""DAB by ETSI EN 300 401, mode I. It has no pilots: one known symbol opens each frame, and the rest is differential."""

import functools

from ofdm_phy.models import InputError
from ofdm_phy.standards.base import Standard, check_fixed_fields
from ofdm_phy.standards.dab.directory import EnsembleDirectory
from ofdm_phy.standards.dab.frame import DabFormat
from ofdm_phy.standards.dab.multiplex import OWN_SUBCHANNELS
from ofdm_phy.standards.dab.presets import PRESETS
from ofdm_phy.waveform import Waveform

_dab_format = functools.lru_cache(maxsize=4)(DabFormat)


class Dab(Standard):
    framing = "dab"
    presets = PRESETS

    def check(self, waveform: Waveform) -> None:
        check_fixed_fields(waveform, "DAB", free=())
        if waveform.constellation != "qpsk" or waveform.code not in OWN_SUBCHANNELS:
            raise InputError(f"DAB's constellation is qpsk, and its code is one of {', '.join(OWN_SUBCHANNELS)}")

    def burst_format(self, waveform: Waveform, data_bytes: int | None) -> DabFormat:
        return _dab_format(waveform)

    def is_continuous(self, waveform: Waveform) -> bool:
        return True

    def new_directory(self, service: str | None) -> EnsembleDirectory:
        return EnsembleDirectory(service)
