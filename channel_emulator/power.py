"""The power of the input, to which the noise and the other levels refer. Exact zeros are gaps, and do not count."""

import math
import warnings

import numpy as np

from ofdm_phy.arrays import Complex1, energy
from ofdm_phy.models import InputError

MEASURED_SAMPLES = 8192  # of a Gaussian signal these give the power to 0.05 dB; more would hold it back for longer
_MAX_HELD_SAMPLES = 2**24
_WATCHED_SAMPLES = 2**20  # the longest burst
_MIN_JUDGED_SAMPLES = 64
# A short stretch may be all training, or a part of a symbol, so it is allowed more: 8 dB at 1000 samples, 2.5 at 40000.
_TOLERANCE_DB = 1.5
_SHORT_STRETCH_DB = 200.0


def _count_sounding(samples: Complex1) -> int:
    """This is `count_nonzero`, which is slow on complex numbers."""
    return int(np.count_nonzero((samples.view(np.float32) != 0).view(np.uint16)))


class PowerMeter:
    """Holds back the opening of a signal until its power is known, so that how it is cut up makes no difference."""

    def __init__(self) -> None:
        self.held_samples = 0
        self._held: list[Complex1] = []
        self._sounding = 0

    def hold(self, samples: Complex1) -> None:
        sounding = self._sounding + _count_sounding(samples)
        if sounding < MEASURED_SAMPLES and self.held_samples + len(samples) > _MAX_HELD_SAMPLES:
            raise InputError(f"the first {_MAX_HELD_SAMPLES} samples are too silent to measure: give signal_power")
        self._held.append(samples.copy())
        self.held_samples += len(samples)
        self._sounding = sounding

    @property
    def has_enough(self) -> bool:
        return self._sounding >= MEASURED_SAMPLES

    def release(self) -> tuple[Complex1, float | None]:
        """Return what was held, and its power if it is not all silence."""
        samples = np.concatenate(self._held)
        self._held = []
        self.held_samples = self._sounding = 0
        opening = samples[samples != 0][:MEASURED_SAMPLES].astype(np.complex128)
        return samples, energy(opening) / len(opening) if len(opening) else None


class PowerWatch:
    """Warns, once, if the input's power is far from the one that was taken for it."""

    def __init__(self, power: float, origin: str) -> None:
        self._power = power
        self._origin = origin
        self._energy = 0.0
        self._count = 0
        self._is_done = False

    def observe(self, samples: Complex1) -> None:
        if self._is_done:
            return
        self._energy += energy(samples)
        self._count += _count_sounding(samples)
        if self._count < _MIN_JUDGED_SAMPLES:
            return
        power = self._energy / self._count
        excess_db = 10 * math.log10(max(power, 1e-45) / self._power)
        is_off = abs(excess_db) > _TOLERANCE_DB + _SHORT_STRETCH_DB / math.sqrt(self._count)
        self._is_done = is_off or self._count >= _WATCHED_SAMPLES
        if is_off:
            warnings.warn(
                f"the signal's power is {power:.3g}, not the {self._power:.3g} {self._origin}, so the SNR is "
                f"{abs(excess_db):.1f} dB {'above' if excess_db > 0 else 'below'} snr_db: "
                'give Channel a signal_power, as a number or "measure"',
                stacklevel=3,
            )
