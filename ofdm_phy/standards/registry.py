"""The standards, by `Waveform.framing`."""

import functools
import pkgutil
from collections.abc import Mapping
from typing import Any

from ofdm_phy.standards.base import Standard

# Imported on first use, since they are written in terms of the `Waveform` that looks them up.
_BUILT_IN = (
    "ofdm_phy.standards.stream:Stream",
    "ofdm_phy.standards.wifi:Wifi",
    "ofdm_phy.standards.dvbt:Dvbt",
    "ofdm_phy.standards.dab:Dab",
)


@functools.cache
def standards() -> dict[str, Standard]:
    return {kind.framing: kind() for kind in map(pkgutil.resolve_name, _BUILT_IN)}


def register_standard(standard: Standard) -> None:
    standards()[standard.framing] = standard


def presets() -> dict[str, Mapping[str, Any]]:
    return {name: fields for standard in standards().values() for name, fields in standard.presets.items()}
