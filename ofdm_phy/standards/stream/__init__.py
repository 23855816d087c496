"""blindlink's own packets, on any grid."""

import functools

import numpy as np

from ofdm_phy.complex_tables import HOW_TO_WRITE
from ofdm_phy.models import InputError
from ofdm_phy.standards.base import Standard
from ofdm_phy.standards.stream.format import StreamFormat
from ofdm_phy.standards.stream.presets import PRESETS
from ofdm_phy.waveform import Waveform

_MIN_PREFIX_SAMPLES = 4
_NOT_TOLD = ("name", "framing", "max_delay_samples", "window_advance_samples")
_stream_format = functools.lru_cache(maxsize=16)(StreamFormat)


class Stream(Standard):
    framing = "stream"
    is_own = True
    presets = PRESETS
    told_fields = tuple(name for name in Waveform.model_fields if name not in _NOT_TOLD)

    def check(self, waveform: Waveform) -> None:
        """Any grid will do, but a user's own pilots and training must fit their cells."""
        if waveform.aggregate_packets:
            raise InputError("aggregate_packets is for wifi-n only")
        if len(waveform.training_values) > waveform.training_symbols == 0:
            raise InputError("training_values needs training_symbols of 1 or more")
        named = {f"pilots.{index}.values": pilots for index, pilots in enumerate(waveform.pilots)}
        for name, cells in (named | {"training_values": waveform.training_cells}).items():
            if not cells.values:
                continue
            symbols, carriers = (axis.size for axis in waveform.select(cells))
            rows, columns = np.shape(cells.values)
            if rows > symbols or columns not in (1, carriers):
                raise InputError(
                    f"{name} has {rows} row(s) of {columns}, for {symbols} symbol(s) of {carriers} active carrier(s): "
                    f"give a row of {carriers}, or at most one such row for each symbol; {HOW_TO_WRITE}"
                )

    def burst_format(self, waveform: Waveform, data_bytes: int | None) -> StreamFormat:
        return _stream_format(waveform)

    def sync_obstacle(self, waveform: Waveform) -> str | None:
        if _pilots_repeat(waveform):
            return (
                "cannot tell where a burst starts, since the pilots' values repeat within it: "
                "add a training symbol, or give values that change from symbol to symbol"
            )
        if waveform.guard != "cyclic" or waveform.guard_samples < _MIN_PREFIX_SAMPLES or waveform.gap_samples:
            return f"needs a cyclic prefix of {_MIN_PREFIX_SAMPLES} samples or more, and no gap between bursts"
        return None


def _pilots_repeat(waveform: Waveform) -> bool:
    """Whether a user's pilots are all that there is to go by, and they look the same from another symbol."""
    all_own = waveform.pilots and all(each.values for each in waveform.pilots)
    if waveform.training_symbols or waveform.mixed_psk or not all_own:
        return False
    known = np.zeros((waveform.burst_symbols, len(waveform.active_carriers())), np.complex64)
    for pilots in waveform.pilots:
        known[waveform.select(pilots)] = waveform.own_values(pilots)
    # The channel's phase is unknown, so a shift that only turns all the pilots alike does not show either.
    likeness = np.abs(np.fft.ifft((np.abs(np.fft.fft(known, axis=0)) ** 2).sum(axis=1)))
    return bool(likeness[1:].max(initial=0) >= 0.999 * likeness[0])
