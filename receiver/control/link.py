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
        self._configured = tuple(stream.without_places() for stream in config.streams)
        restored = state_file.restore(self._state_path, self._configured) if self._state_path else self._configured
        self.plan = Plan(revision="", streams=())
        self.streams: dict[str, StreamSettings] = {}
        """Replaced whole at each change."""
        self._commit({stream.id: check_named(stream) for stream in restored})

    def get(self, name: str) -> StreamSettings:
        if stream := self.streams.get(name):
            return stream
        raise NotFoundError(unknown("stream", name, self.streams))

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
        plan = Plan(revision=secrets.token_hex(8), streams=tuple(streams.values()))
        if self._state_path:
            state_file.save(self._state_path, state_file.State(configured=self._configured, streams=plan.streams))
        for name, stream in streams.items():
            if stream is not self.streams.get(name):
                self._pool.configure(ConfiguredStream.parse({**dict(self._from_file.get(name, ())), **dict(stream)}))
        removed = self.streams.keys() - streams.keys()
        self.streams = streams
        self.plan = plan
        for name in removed:
            self._pool.remove(name)


def check_named(stream: StreamSettings) -> StreamSettings:
    try:
        return rules.checked(stream)
    except InputError as error:
        raise InputError(f"stream {stream.id}: {error}") from None
