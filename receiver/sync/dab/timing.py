"""Follow DAB's timing and clock, from how the phase reference's delay profile moves from frame to frame."""

import numpy as np
import scipy.fft
import scipy.ndimage

from ofdm_phy.arrays import Array
from receiver.sync.dab.search import OVERSAMPLING

_MAX_CLOCK_ERROR = 200e-6
_LEAST_CLOCK_GAIN = 0.05  # higher follows a warming crystal sooner, and takes more of the fading for a drift
_MEMORY = 0.85  # of the profile; more remembers a transmitter through a longer fade, and sees a new one later
_PATH_LEVEL = 9.0  # over the profile's noise
_WEAKEST_PATH = 0.01  # of the strongest; lower takes what leaks between the carriers for paths
_NEAR_SAMPLES = 12  # fading moves a cluster's middle by less
_JUMP_RATIO = 4.0  # how much better a far match must be; less takes two transmitters that fade in turn for a drop
_SLACK_SAMPLES = 24  # off the guard's middle; each move costs the estimator a new basis


def _paths(profile: Array) -> Array:
    """Return the power that stands above the noise."""
    noise = np.median(profile) / np.log(2)
    return np.where(profile > max(_PATH_LEVEL * noise, _WEAKEST_PATH * profile.max()), profile - noise, 0.0)


class Timing:
    """Profiles are taken from the end of the guard, `guard_samples` after where the frame is thought to start."""

    def __init__(self, start_sample: float, frame_samples: int, guard_samples: int) -> None:
        self.start_sample = start_sample
        self.clock_error = 0.0
        self._frame_samples = frame_samples
        self._guard_samples = guard_samples
        self._profile: Array | None = None
        self._measurements = 0

    @property
    def next_sample(self) -> float:
        return self.start_sample + self._frame_samples * (1 + self.clock_error)

    def centre(self, profile: Array | None = None) -> None:
        """Move the start, so that as much power as can be lies within the guard, and in its middle."""
        self._profile = self._profile if profile is None else _paths(profile)
        if self._profile is None or not self._profile.any():
            return
        count = len(self._profile)
        width = OVERSAMPLING * self._guard_samples
        within = np.roll(scipy.ndimage.uniform_filter1d(self._profile, width, mode="wrap"), -width // 2)
        best = int(within.argmax())
        is_good = np.roll(within, count // 2 - best) > 0.995 * within[best]
        early, late = (int(np.argmin(side)) for side in (is_good[count // 2 :: -1], is_good[count // 2 :]))
        move = (best + (late - early) // 2 + count // 2) % count - count // 2
        if profile is not None or abs(move) > min(OVERSAMPLING * _SLACK_SAMPLES, (early + late) / 2):
            self.start_sample += move / OVERSAMPLING
            self._profile = np.roll(self._profile, -move)

    def lateness_samples(self, profile: Array) -> float:
        """Return how far this profile lies behind those before it."""
        if self._profile is None or not self._profile.any():
            return 0.0
        spectrum = scipy.fft.rfft(_paths(profile)) * scipy.fft.rfft(self._profile).conj()
        # Fading reshapes a cluster, so its outline is matched, and not its strongest paths.
        blur = np.exp(-((np.arange(len(spectrum)) / len(profile) * 2 * np.pi * OVERSAMPLING) ** 2))
        likeness = scipy.fft.fftshift(scipy.fft.irfft(spectrum * blur))
        middle = len(likeness) // 2
        reach_samples = _NEAR_SAMPLES + (0 if self._measurements else _MAX_CLOCK_ERROR * self._frame_samples)
        reach = int(OVERSAMPLING * reach_samples)
        peak = middle - reach + int(likeness[middle - reach : middle + reach].argmax())
        if likeness.max() > _JUMP_RATIO * likeness[peak] and likeness[peak] < 0.02 * self._profile @ self._profile:
            peak = int(np.clip(likeness.argmax(), 1, len(likeness) - 2))
        before, at, after = likeness[peak - 1 : peak + 2]
        between = np.clip((after - before) / (2 * max(2 * at - before - after, 1e-300)), -1, 1)
        return float(peak - middle + between) / OVERSAMPLING

    def measure_clock(self, lateness_samples: float) -> bool:
        """Take how late the next frame is. Return whether that is too much for the clock, as after a drop."""
        limit_samples = _NEAR_SAMPLES + (0 if self._measurements else _MAX_CLOCK_ERROR * self._frame_samples)
        if abs(lateness_samples) > limit_samples + 1:
            return True
        self._measurements += 1
        self.clock_error += max(1 / self._measurements, _LEAST_CLOCK_GAIN) * lateness_samples / self._frame_samples
        return False

    def advance(self, start_sample: float, profile: Array | None, lateness_samples: float) -> None:
        """Go on to the next frame, whose `profile` lay so far behind."""
        self.start_sample = start_sample
        if profile is not None:
            aligned = np.roll(_paths(profile), -round(OVERSAMPLING * lateness_samples))
            self._profile = aligned if self._profile is None else _MEMORY * self._profile + (1 - _MEMORY) * aligned
            self.centre()
