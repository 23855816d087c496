"""One live stream in a worker: accounts for its frames, follows its settings, and contains its faults."""

import contextlib
import secrets
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from ofdm_link.payloads import deliver
from ofdm_link.processes.service import ThrottledLog
from ofdm_link.recordings.recorder import Recorder
from ofdm_link.settings.stream import Sync
from ofdm_link.transport.frames import Frame, FrameError, Header, Part
from ofdm_link.truth import Truth, open_truth
from ofdm_phy.arrays import Complex3
from ofdm_phy.models import InputError
from ofdm_phy.waveform import Waveform
from receiver.estimators.registry import Recipe, resolve
from receiver.live.guard import Guard, GuardedReceiver, HangError
from receiver.live.messages import Configure, Progress, Running, Snapshot, Suspended
from receiver.live.sequence import FrameSequence
from receiver.live.snapshot import Picture
from receiver.live.suspensions import Roster, Suspension
from receiver.live.watchdog import Watchdog
from receiver.reception import Reception
from receiver.scoring.budget import ScoringBudget
from receiver.scoring.scorer import Score, Scorer
from receiver.survey.interference import count_repairs
from receiver.survey.readings import Readings

_PICTURE_INTERVAL_S = 0.05
_WATCHED_S = 2.0  # after a snapshot; otherwise pictures are taken with the readings
_READINGS_INTERVAL_S = 0.25  # shorter sees briefer interference, at some FFTs each time
_SET_UP_SHARE = 0.1  # of a worker's time, that an outside sender's changes of waveform may take
_SET_UP_CREDIT_S = 20.0  # at that share, a first two seconds are free


class LiveStream:
    def __init__(
        self, configure: Configure, log: ThrottledLog, watchdog: Watchdog | None, report: Callable[[Suspended], None]
    ) -> None:
        self.incarnation = configure.incarnation
        self._report = report
        self._guard = Guard(configure.settings.id, self.incarnation, watchdog, self._note_suspension)
        self._delivers = configure.share != "shadows"
        self._sequence = FrameSequence(configure.position)
        self._log = log
        self._picture: Picture | None = None
        self._watched_until_s = 0.0
        self._picture_due_s = 0.0
        self._readings_due_s = 0.0
        self._scorer: Scorer | None = None
        self._running: Running | None = None
        self._recipe: Recipe | None = None
        self._set_up_due_s = 0.0
        self._was_locked: bool | None = None
        self._finished: list[Progress] = []
        self.configure(configure)
        self._progress = self._new_progress()
        destination = configure.settings.samples_output
        self._recorder = Recorder(Path(destination)) if destination and self._delivers else None

    def configure(self, configure: Configure) -> None:
        """New estimators take over at the next frame."""
        self._settings = configure.settings
        self._share = configure.share
        self._guard.suspensions |= {each.estimator: each for each in configure.suspensions}
        self._guard.patience_s = configure.patience_s
        self._settings_are_new = True

    def reinstate(self, estimators: Iterable[str]) -> None:
        for name in estimators:
            self._guard.suspensions.pop(name, None)
        self._settings_are_new = True

    def _note_suspension(self, suspension: Suspension) -> None:
        self._settings_are_new = True
        self._report(Suspended(self._settings.id, self.incarnation, suspension))

    def process(self, header: Header, parts: Sequence[Part]) -> None:
        started_s = time.perf_counter()
        try:
            self._account_for(header)
            frame = Frame.from_parts(parts, header)
            truth = open_truth(frame.truth, len(frame.samples))
            with self._rationing() if self._is_foreign(frame) else contextlib.nullcontext():
                self._receive(frame, truth, started_s)
        except FrameError as error:
            self._progress.rejected[error.cause] += 1
            if self._delivers:
                self._log.warn(error.cause, f"stream {header.stream}: rejected a frame ({error.cause}): {error}")

    def _is_foreign(self, frame: Frame) -> bool:
        """Whether its header alone makes us set up a new receiver, which can take seconds."""
        running = self._running
        is_new = running is None or (running.waveform, running.antennas) != (frame.waveform, len(frame.samples))
        return is_new and self._settings.source != "transmitter"

    @contextlib.contextmanager
    def _rationing(self) -> Iterator[None]:
        started_s = time.monotonic()
        if started_s < self._set_up_due_s - _SET_UP_CREDIT_S:
            raise FrameError("waveform", "the waveform or the number of antennas changes too often")
        try:
            yield
        finally:
            self._set_up_due_s = max(self._set_up_due_s, started_s) + (time.monotonic() - started_s) / _SET_UP_SHARE

    def _receive(self, frame: Frame, truth: Truth, started_s: float) -> None:
        self._guard.sent_unix_s = frame.sent_unix_s
        scorer = self._scorer_for(frame.waveform, len(frame.samples))
        if self._recorder:
            with self._writing(self._settings.samples_output):
                self._recorder.write(frame)
        with self._containing_faults():
            self._record(scorer.process(frame.samples, frame.first_sample, truth))
        self._guard.shed_if_behind()
        self._progress.sync_state = scorer.receiver.synchroniser.state
        self._progress.tones = scorer.receiver.front_end.tones
        self._progress.has_neighbour = scorer.receiver.front_end.has_neighbour
        if frame.last:
            self.flush()
        self._progress.counts.update(frames=1, samples=frame.samples.shape[1])
        self._progress.latencies_s.append(max(time.time() - frame.sent_unix_s, 0.0))
        self._progress.processing_s.append(time.perf_counter() - started_s)

    def flush(self) -> None:
        if self._scorer:
            with self._containing_faults():
                self._record(self._scorer.flush())

    def snapshot(self) -> Snapshot | None:
        self._watched_until_s = time.monotonic() + _WATCHED_S
        return self._picture.snapshot() if self._picture else None

    def take_reports(self) -> list[Progress]:
        self._close_report()
        reports = self._finished
        self._finished = []
        return reports

    def _account_for(self, header: Header) -> None:
        before = self._sequence.position
        self._progress.counts["frames_lost"] += self._sequence.follow(header)
        if before and before.epoch != header.epoch:
            self.flush()

    def _scorer_for(self, waveform: Waveform, antennas: int) -> Scorer:
        running = self._running
        sync = self._settings.sync if waveform.can_be_found else "frames"
        shape = waveform, antennas, sync
        is_reshaped = running is None or (running.waveform, running.antennas, running.sync) != shape
        if is_reshaped:
            self.flush()
            self._scorer = None
        if self._scorer and not self._settings_are_new:
            return self._scorer
        try:
            try:
                roster, scorer = self._set_up(*shape)
            except HangError:  # it is suspended now, so the default takes this frame
                self._progress.counts["faults"] += 1
                roster, scorer = self._set_up(*shape)
        except Exception as error:  # an estimator's constructor may be anyone's code
            raise FrameError("waveform", str(error) if isinstance(error, InputError) else repr(error)) from None
        self._scorer = scorer
        self._close_report()
        estimator = roster.in_charge
        is_switch = is_reshaped or estimator != self._recipe
        generation = running.generation if running and not is_switch else secrets.randbits(32)
        self._running = Running(*shape, estimator.name, tuple(shadow.name for shadow in roster.shadows), generation)
        self._progress = self._new_progress()
        self._recipe = estimator
        self._settings_are_new = False
        self._picture_due_s = self._readings_due_s = 0.0
        if is_switch:
            self._was_locked = None
        return scorer

    def _set_up(self, waveform: Waveform, antennas: int, sync: Sync) -> tuple[Roster, Scorer]:
        if self._scorer:
            roster, estimator, shadows = self._own_estimators(waveform, antennas)
            with self._containing_faults():
                self._record(self._scorer.switch(estimator, shadows))
                return roster, self._scorer
        roster, estimator, shadows = self._own_estimators(waveform, antennas)
        receiver = GuardedReceiver(waveform, estimator, shadows, antennas, sync, self._guard)
        return roster, Scorer(receiver, bound=self._delivers, affords=ScoringBudget().affords)

    def _own_estimators(self, waveform: Waveform, antennas: int) -> tuple[Roster, Recipe | None, list[Recipe]]:
        """A spare worker takes the greater half of the shadows, since this one also has the estimator and the bound."""
        suspensions = self._guard.suspensions
        roster = Roster.around(self._choose(waveform, antennas), self._settings, waveform, antennas, suspensions)
        lent = 0 if self._share == "whole" else len(roster.shadows) // 2 + 1
        shadows = roster.shadows[lent:] if self._delivers else roster.shadows[:lent]
        running = [shadow for shadow in shadows if shadow.name not in suspensions]
        return roster, roster.in_charge if self._delivers else None, running

    def _choose(self, waveform: Waveform, antennas: int) -> Recipe:
        """Frames of an old waveform may still be in flight, and they stay with the old estimator."""
        for recipe in (resolve(self._settings.estimator, waveform), self._recipe):
            if recipe and recipe.unmet_need(waveform, antennas) is None:
                return recipe
        return resolve(None, waveform)

    @contextlib.contextmanager
    def _containing_faults(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever went wrong, the other streams go on and this one starts afresh
            self._progress.counts["faults"] += 1
            self._log.warn(f"fault {self._settings.id}", f"stream {self._settings.id}: restarting after {error!r}")
            self._scorer = None
            self._was_locked = False

    def _record(self, scores: list[Score]) -> None:
        progress = self._progress
        latest = None
        for score in scores:
            progress.tallies[score.estimator] += score.tally
            progress.locked[score.estimator] = locked = bool(score.tally.locked_bursts)
            if self._running and score.estimator == self._running.estimator:
                progress.counts["reacquisitions"] += locked and self._was_locked is False
                self._was_locked = locked if locked or self._was_locked is not None else None
            if score.reception and not score.reception.is_shadow:
                latest = score
                count_repairs(progress.counts, score.reception.burst.repairs)
                if destination := self._settings.payload_output:
                    with self._writing(destination):
                        deliver(
                            destination,
                            score.reception.burst.format.waveform,
                            score.reception.contents,
                            score.reception.snr_db,
                        )
        if latest and latest.reception:
            self._look_at(latest.reception, latest.true_channel)
            burst = latest.reception.burst
            progress.carrier_offset_hz = burst.carrier_offset_hz
            progress.clock_offset_ppm = burst.clock_offset_ppm
            progress.window_shift_samples = burst.window_shift_samples

    def _look_at(self, reception: Reception, true_channel: Complex3 | None) -> None:
        now_s = time.monotonic()
        if true_channel is None and self._picture and self._picture.true is not None:
            now_s -= _READINGS_INTERVAL_S  # wait a little for a burst that is scored
        has_readings = now_s >= self._readings_due_s
        if has_readings or self._picture_due_s <= now_s < self._watched_until_s:
            self._picture = Picture.of(reception, true_channel)
            self._picture_due_s = time.monotonic() + _PICTURE_INTERVAL_S
        if has_readings:
            self._progress.readings.append(Readings.of(reception))
            self._readings_due_s = time.monotonic() + _READINGS_INTERVAL_S

    @contextlib.contextmanager
    def _writing(self, destination: str | None) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._progress.counts["output_errors"] += 1
            self._log.warn(f"output {destination}", f"cannot write {destination}: {error.strerror}")

    def _new_progress(self) -> Progress:
        return Progress(self._settings.id, self.incarnation, self._running, is_shadows_only=not self._delivers)

    def _close_report(self) -> None:
        progress = self._progress
        self._progress = self._new_progress()
        if progress.counts.total() or progress.rejected or progress.tallies:
            progress.position = self._sequence.position
            self._finished.append(progress)
