"""The delays and the interference of a whole recording, in constant memory."""

from collections import Counter

from receiver.core import Receiver
from receiver.front_end.tones import Tone
from receiver.reception import Reception
from receiver.survey.interference import Interference, count_repairs, sought_faults
from receiver.survey.readings import Readings

_FIRST_INTERVAL_SAMPLES = 2**15
_MAX_READINGS = 16  # more see briefer interference, and slow `decode` down


class RecordingSurvey:
    """Reads bursts that are spread evenly over the recording, however long that turns out to be."""

    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self._counts = Counter[str]()
        self._readings: list[Readings] = []
        self._tones: tuple[Tone, ...] = ()
        self._has_neighbour = False
        self._interval_samples = _FIRST_INTERVAL_SAMPLES
        self._due_sample = 0
        self._has_locked = False

    def add(self, reception: Reception) -> None:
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

    def readings(self) -> Readings:
        return Readings.average(self._readings)

    def interference(self) -> Interference:
        """The tones are the most that were found at one time."""
        self._look_at_front_end()
        sought = sought_faults(self._receiver.waveform, self._receiver.synchroniser.state != "given")
        return Interference.of(self._tones, self._has_neighbour, self.readings(), self._counts, sought)

    def _look_at_front_end(self) -> None:
        front_end = self._receiver.front_end
        self._tones = max(front_end.tones, self._tones, key=len)
        self._has_neighbour |= front_end.has_neighbour
