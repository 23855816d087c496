"""Blind OFDM reception. The names in `__all__` are the public Python API; everything else may change."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

if sys.version_info < (3, 11):  # noqa: UP036  pip refuses an old Python, but a checkout can still be run with one
    sys.exit(f"blindlink needs Python 3.11 or later, and this is {sys.version.split()[0]}")

if TYPE_CHECKING:
    from blindlink.simulation.sweep import Point, simulate
    from channel_emulator.core import Channel
    from ofdm_link.channel_settings import ChannelSettings
    from ofdm_phy.bounds import cross_relation_bound
    from ofdm_phy.formats import ebn0_to_snr_db
    from ofdm_phy.models import InputError, Settings
    from ofdm_phy.waveform import Waveform
    from receiver.burst import Burst
    from receiver.core import Receiver
    from receiver.estimators.base import Estimate, Estimator
    from receiver.reception import Reception
    from transmitter.core import Transmitter

__all__ = [
    "Burst",
    "Channel",
    "ChannelSettings",
    "Estimate",
    "Estimator",
    "InputError",
    "Point",
    "Receiver",
    "Reception",
    "Settings",
    "Transmitter",
    "Waveform",
    "cross_relation_bound",
    "ebn0_to_snr_db",
    "simulate",
]

# Imported on first use, so that the command line starts without numpy.
_HOMES = {
    "Burst": "receiver.burst",
    "Channel": "channel_emulator.core",
    "ChannelSettings": "ofdm_link.channel_settings",
    "Estimate": "receiver.estimators.base",
    "Estimator": "receiver.estimators.base",
    "InputError": "ofdm_phy.models",
    "Point": "blindlink.simulation.sweep",
    "Receiver": "receiver.core",
    "Reception": "receiver.reception",
    "Settings": "ofdm_phy.models",
    "Transmitter": "transmitter.core",
    "Waveform": "ofdm_phy.waveform",
    "cross_relation_bound": "ofdm_phy.bounds",
    "ebn0_to_snr_db": "ofdm_phy.formats",
    "simulate": "blindlink.simulation.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'blindlink' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
