"""Synchronisers: they find the bursts in a stream of samples."""

from ofdm_link.settings.stream import Sync, check_sync
from ofdm_phy.waveform import Waveform
from receiver.sync.aligned import AlignedSynchroniser
from receiver.sync.base import Synchroniser
from receiver.sync.continuous.blind import BlindSynchroniser
from receiver.sync.dvbt import DvbtSynchroniser
from receiver.sync.wifi import WifiSynchroniser


def new_synchroniser(waveform: Waveform, antennas: int, sync: Sync) -> Synchroniser:
    check_sync(sync, waveform)
    if waveform.framing == "wifi":
        return WifiSynchroniser(waveform, antennas)
    if waveform.framing == "dvbt" and sync == "blind":
        return DvbtSynchroniser(waveform, antennas)
    return (BlindSynchroniser if sync == "blind" else AlignedSynchroniser)(waveform, antennas)
