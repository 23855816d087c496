"""A file in which the streams' totals and frame numbers outlast the receiver, so what it misses counts as lost."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from ofdm_link.files import replacing
from ofdm_link.processes.service import ThrottledLog
from ofdm_link.text import MAX_SETTINGS_BYTES, read_head
from receiver.live.sequence import Position


class Entry(BaseModel):
    position: Position | None
    totals: dict[str, int]
    rejected: dict[str, int]


class _Contents(BaseModel):
    version: Literal[1]
    streams: dict[str, Entry]


class Ledger:
    """It lies beside the state file. The link runs on without it, so trouble with it is only logged."""

    def __init__(self, state_file: str | None) -> None:
        self._path = state_file and Path(f"{state_file}.totals")
        self._log = ThrottledLog()
        self._saved: dict[str, Entry] = {}

    def load(self) -> dict[str, Entry]:
        try:
            if self._path and self._path.exists():
                return _Contents.model_validate_json(read_head(self._path, MAX_SETTINGS_BYTES)).streams
        except (OSError, ValueError):
            self._log.warn("load", f"{self._path} cannot be read, so the totals start from zero")
        return {}

    def save(self, streams: dict[str, Entry]) -> None:
        if not self._path or streams == self._saved:
            return
        try:
            with replacing(self._path, durable=False) as file:
                file.write(_Contents(version=1, streams=streams).model_dump_json().encode())
            self._saved = streams
        except OSError as error:
            self._log.warn("save", f"cannot write {self._path}: {error.strerror}")
