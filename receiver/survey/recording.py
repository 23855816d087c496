"""The delays and the interference of a whole recording, in constant memory."""

from collections import Counter
from dataclasses import dataclass

from receiver.core import Receiver
from receiver.front_end.tones import Tone
from receiver.reception import Reception
from receiver.survey.interference import Interference, count_repairs, sought_faults
from receiver.survey.readings import Readings

_FIRST_INTERVAL_SAMPLES = 2**15
_MAX_READINGS = 16  # more see briefer interference, and slow `decode` down


@dataclass(frozen=True)
class Surveyed:
    """Those of a recording's parts add up."""

    repairs: Counter[str]
    burst_readings: tuple[Readings, ...]
    tones: tuple[Tone, ...]
    """The most that were found at one time."""
    has_neighbour: bool
    sought: tuple[str, ...]

    def __add__(self, later: "Surveyed") -> "Surveyed":
        return Surveyed(
            self.repairs + later.repairs,
            self.burst_readings + later.burst_readings,
            max(later.tones, self.tones, key=len),
            self.has_neighbour or later.has_neighbour,
            self.sought,
        )

    def readings(self) -> Readings:
        return Readings.average(self.burst_readings)

    def interference(self) -> Interference:
        return Interference.of(self.tones, self.has_neighbour, self.readings(), self.repairs, self.sought)


class RecordingSurvey:
    """Reads bursts that are spread evenly over the recording, however long that turns out to be."""

    def __init__(self, receiver: Receiver, first_interval_samples: int = _FIRST_INTERVAL_SAMPLES) -> None:
        self._receiver = receiver
        self._counts = Counter[str]()
        self._readings: list[Readings] = []
        self._tones: tuple[Tone, ...] = ()
        self._has_neighbour = False
        self._interval_samples = first_interval_samples
        self._due_sample = 0
        self._has_locked = False

    def add(self, reception: Reception) -> None:
        if any(reception.burst.repairs):
            count_repairs(self._counts, reception.burst.repairs)
        is_first_lock = not self._has_locked and reception.locked
        if reception.burst.first_sample < self._due_sample and not is_first_lock:
            return
        self._has_locked |= is_first_lock
        self._look_at_front_end()
        if len(self._readings) == _MAX_READINGS:
            del self._readings[1::2]
            self._interval_samples *= 2
        self._readings.append(Readings.of(reception))
        self._due_sample = reception.burst.first_sample + self._interval_samples

    def result(self) -> Surveyed:
        self._look_at_front_end()
        sought = sought_faults(self._receiver.waveform, self._receiver.synchroniser.state != "given")
        return Surveyed(self._counts.copy(), tuple(self._readings), self._tones, self._has_neighbour, sought)

    def _look_at_front_end(self) -> None:
        front_end = self._receiver.front_end
        self._tones = max(front_end.tones, self._tones, key=len)
        self._has_neighbour |= front_end.has_neighbour
