"""The wanted configuration. Changes apply one at a time, each wholly or not at all."""

import secrets
import threading
from collections.abc import Callable
from pathlib import Path

from ofdm_link.settings.config import Config, ConfiguredStream
from ofdm_link.settings.stream import MAX_STREAMS, Plan, StreamSettings
from ofdm_phy.models import InputError, unknown
from receiver.control import rules, state_file
from receiver.control.rules import ConflictError, NotFoundError
from receiver.live.pool import Pool


class Link:
    def __init__(self, config: Config, pool: Pool) -> None:
        self._pool = pool
        self._lock = threading.Lock()
        self._state_path = Path(config.receiver.state_file) if config.receiver.state_file else None
        self._from_file = {stream.id: stream for stream in config.streams}
        self._configured = tuple(stream.as_stream_settings() for stream in config.streams)
        restored = state_file.restore(self._state_path, self._configured) if self._state_path else self._configured
        self.plan = Plan(revision="", streams=())
        self.streams: dict[str, StreamSettings] = {}
        """Replaced whole at each change."""
        streams = {stream.id: check_named(stream) for stream in restored}
        self._running: dict[str, StreamSettings] = {}
        """As the plan and the workers have them. They trail `streams` while kernels are compiled."""
        with self._lock:
            self._save(streams)
            self.streams = streams
            pool.preparation.on_progress = self._catch_up
            pool.preparation.start(streams.values())
            self._run(streams)

    def get(self, name: str) -> StreamSettings:
        if stream := self.streams.get(name):
            return stream
        raise NotFoundError(unknown("stream", name, self.streams))

    def pending(self, name: str) -> str | None:
        """Say what a change that was accepted is waiting for."""
        wanted = self.streams.get(name)
        return None if not wanted or self._running.get(name) is wanted else self._pool.preparation.describe_wait(wanted)

    def add(self, stream: StreamSettings) -> StreamSettings:
        stream = rules.checked(stream)
        with self._lock:
            if stream.id in self.streams:
                raise ConflictError(f"stream {stream.id!r} already exists")
            if len(self.streams) >= MAX_STREAMS:
                raise ConflictError(f"a receiver has a limit of {MAX_STREAMS} streams")
            self._commit({**self.streams, stream.id: stream})
        return stream

    def remove(self, name: str) -> None:
        with self._lock:
            self.get(name)
            self._commit({other: stream for other, stream in self.streams.items() if other != name})

    def change(
        self, name: str, rule: Callable[[StreamSettings], StreamSettings]
    ) -> tuple[StreamSettings, StreamSettings]:
        """Return the stream before and after."""
        with self._lock:
            before = self.get(name)
            after = rule(before)
            self._commit({**self.streams, name: after})
        return before, after

    def _commit(self, streams: dict[str, StreamSettings]) -> None:
        self._save(streams)
        before = self.streams
        self.streams = streams
        for name, stream in streams.items():
            if stream is not before.get(name):
                self._pool.preparation.hurry(stream)
            if name not in before:
                self._configure(stream)  # so that it has stats while it waits
        self._run(self._running)
        for name in before.keys() - streams.keys():
            self._pool.remove(name)

    def _save(self, streams: dict[str, StreamSettings]) -> None:
        if self._state_path:  # every stream has been checked, and doing so again would slow each change
            state = state_file.State.model_construct(configured=self._configured, streams=tuple(streams.values()))
            state_file.save(self._state_path, state)

    def _catch_up(self) -> None:
        with self._lock:
            self._run(self._running)

    def _run(self, meanwhile: dict[str, StreamSettings]) -> None:
        """Hand on as much of each stream as has its kernels. For the rest, it stays as it is in `meanwhile`."""
        running = {}
        for name, wanted in self.streams.items():
            before = self._running.get(name)
            stream = wanted if wanted is before else self._pool.preparation.runnable(wanted, meanwhile.get(name))
            if stream:
                running[name] = stream
                if stream is not before and stream != before:
                    self._configure(stream)
        if running != self._running or not self.plan.revision:
            self.plan = Plan.model_construct(revision=secrets.token_hex(8), streams=tuple(running.values()))
        self._running = running

    def _configure(self, stream: StreamSettings) -> None:
        self._pool.configure(ConfiguredStream.parse({**dict(self._from_file.get(stream.id, ())), **dict(stream)}))


def check_named(stream: StreamSettings) -> StreamSettings:
    try:
        return rules.checked(stream)
    except InputError as error:
        raise InputError(f"stream {stream.id}: {error}") from None
