"""A small picture of one burst."""

from dataclasses import dataclass

import numpy as np

from ofdm_phy.arrays import Array
from ofdm_phy.waveform import Waveform
from receiver.live.messages import ComplexValues, DelayCurve, Snapshot
from receiver.reception import Reception
from receiver.survey.delays import DelayProfile, channel_rows
from receiver.survey.readings import carrier_noise_db

_MAX_POINTS = 1024
_MAX_DELAYS = 512


def _values(array: Array) -> ComplexValues:
    finite = np.nan_to_num(array)
    return ComplexValues(real=finite.real.tolist(), imag=finite.imag.tolist())


def _curve(profile: DelayProfile) -> DelayCurve:
    """Show half a guard more at each side, and any strong path beyond. A point is the strongest of those near it."""
    delays_ns = profile.delays_ns
    earliest_ns, latest_ns = profile.guard_ns
    is_near = np.abs(delays_ns - (earliest_ns + latest_ns) / 2) <= latest_ns - earliest_ns
    wanted = np.flatnonzero(is_near | (profile.powers > 0.01))
    shown = slice(wanted[0], wanted[-1] + 1)
    count = shown.stop - shown.start
    starts = np.arange(0, count, -(-count // _MAX_DELAYS))
    power_db = 10 * np.log10(np.maximum.reduceat(profile.powers[shown], starts) + 1e-12, dtype=float)
    return DelayCurve(
        delays_ns=delays_ns[shown][starts].tolist(), power_db=power_db.round(1).tolist(), guard_ns=profile.guard_ns
    )


@dataclass(frozen=True, eq=False)
class Picture:
    """Copies of the few values needed, so that the burst itself can be freed."""

    estimator: str
    carriers: Array
    estimated: Array
    true: Array | None
    points: Array
    waveform: Waveform
    window_shift_samples: int
    locked_rows: Array | None
    """The estimate at a few symbols, if the burst locked."""
    noise_db: Array | None

    @classmethod
    def of(cls, reception: Reception, true_channel: Array | None) -> "Picture":
        layout = reception.burst.layout
        middle = len(layout) // 2
        rows = slice(None, None, layout.alphabet.size // _MAX_POINTS | 1)
        points = reception.equalised[rows][~layout.is_known[rows]][: 2 * _MAX_POINTS]
        true = None if true_channel is None else true_channel[middle].copy()
        return cls(
            estimator=reception.estimator,
            carriers=reception.burst.format.modem.carriers,
            estimated=reception.channel[middle].copy(),
            true=true,
            points=points,
            waveform=reception.burst.format.waveform,
            window_shift_samples=reception.burst.window_shift_samples,
            locked_rows=channel_rows(reception) if reception.locked else None,
            noise_db=None if reception.noise_weights is None else carrier_noise_db(reception.noise_weights),
        )

    def snapshot(self) -> Snapshot:
        rows = self.locked_rows
        profile = None if rows is None else DelayProfile.of(rows, self.waveform, self.window_shift_samples)
        return Snapshot(
            estimator=self.estimator,
            carriers=self.carriers.tolist(),
            estimated_channel=[_values(row) for row in self.estimated],
            true_channel=None if self.true is None else [_values(row) for row in self.true],
            constellation=_values(self.points),
            delay_profile=_curve(profile) if profile else None,
            noise_db=None if self.noise_db is None else self.noise_db.tolist(),
        )
