"""Each standard's synchronisers, by `Waveform.framing`."""

from typing import NamedTuple

from ofdm_link.settings.stream import Sync, check_sync
from ofdm_phy.waveform import Waveform
from receiver.sync.aligned import AlignedSynchroniser
from receiver.sync.base import Synchroniser
from receiver.sync.continuous.blind import BlindSynchroniser
from receiver.sync.dab import DabSynchroniser
from receiver.sync.dvbt import DvbtSynchroniser
from receiver.sync.wifi import WifiSynchroniser


class Synchronisers(NamedTuple):
    blind: type[Synchroniser] = BlindSynchroniser
    frames: type[Synchroniser] = AlignedSynchroniser


SYNCHRONISERS = {
    "stream": Synchronisers(),
    "wifi": Synchronisers(blind=WifiSynchroniser, frames=WifiSynchroniser),  # only a packet says how long it is
    "dvbt": Synchronisers(blind=DvbtSynchroniser),
    "dab": Synchronisers(blind=DabSynchroniser),
}


def synchroniser_for(waveform: Waveform, sync: Sync) -> type[Synchroniser]:
    check_sync(sync, waveform)
    kinds = SYNCHRONISERS[waveform.framing]
    return kinds.blind if sync == "blind" else kinds.frames
