"""How much of a fast live stream is compared with the true channel."""

from time import monotonic

SCORED_SAMPLES_PER_S = 3e6  # more steady a fast stream's NMSE and bound, and take more of its worker
_SAVED_S = 1.0  # so that a slower stream is scored whole, however unevenly its frames come


class ScoringBudget:
    def __init__(self) -> None:
        self._spent_until_s = 0.0

    def affords(self, sample_count: int) -> bool:
        now_s = monotonic()
        if self._spent_until_s > now_s:
            return False
        self._spent_until_s = max(self._spent_until_s, now_s - _SAVED_S) + sample_count / SCORED_SAMPLES_PER_S
        return True
