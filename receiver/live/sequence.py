"""Tell from their numbers which of a stream's frames are missing, and which come twice or late."""

from dataclasses import dataclass

from ofdm_link.transport.frames import FrameError, Header

_MAX_REORDER_FRAMES = 1024


@dataclass(frozen=True)
class Position:
    epoch: int
    next_sequence: int
    sender: int | None = None
    frames_before: int = 0


class FrameSequence:
    def __init__(self, position: Position | None) -> None:
        """A `position` is where an earlier process left off."""
        self.position = position
        self._has_begun = False
        self._previous_epoch: int | None = None

    def follow(self, header: Header) -> int:
        """Return how many frames were lost before this one."""
        position = self.position
        has_begun = self._has_begun
        self._has_begun = True
        if position is None:
            skipped = 0  # joining a running stream loses nothing
        elif header.sender is not None and header.sender == position.sender:
            skipped = header.frames_before + header.sequence - position.frames_before - position.next_sequence
        elif header.epoch == position.epoch:
            skipped = header.sequence - position.next_sequence
        else:
            skipped = -1 if header.epoch == self._previous_epoch else header.frames_before + header.sequence
        if has_begun and -_MAX_REORDER_FRAMES <= skipped < 0:
            raise FrameError("out_of_order", f"frame {header.sequence} is a duplicate, or came late")
        if position and header.epoch != position.epoch:
            self._previous_epoch = position.epoch
        self.position = Position(header.epoch, header.sequence + 1, header.sender, header.frames_before)
        return max(skipped, 0)  # far behind, it was the frame before that had a wrong number
