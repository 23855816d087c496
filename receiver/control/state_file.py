"""The file in which accepted changes outlast a restart."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from ofdm_link.files import replacing
from ofdm_link.settings.config import DEMO, parse_file
from ofdm_link.settings.stream import StreamSettings
from ofdm_link.text import decode_text
from ofdm_phy.models import InputError, Settings

STATE_VERSION = 1
# What earlier releases ran by default, and under Compose.
_FORMER_DEMOS = (StreamSettings(id="demo"), StreamSettings.parse({"id": "demo", "shadows": ["training"]}))


class State(Settings):
    version: Literal[1] = 1
    configured: tuple[StreamSettings, ...]
    """The configuration's streams at the time, so that a later edit of them shows."""
    streams: tuple[StreamSettings, ...]


def save(path: Path, state: State) -> None:
    with replacing(path) as file:
        file.write(state.model_dump_json(indent=1).encode())


def _is_edited(then: StreamSettings | None, now: StreamSettings) -> bool:
    """A new default is no edit of the user's, and must not undo their changes."""
    is_new_demo = then in _FORMER_DEMOS and now == DEMO.as_stream_settings()
    return now != then and not is_new_demo and not _has_turned_blind(then, now)


def _has_turned_blind(then: StreamSettings | None, now: StreamSettings) -> bool:
    """Earlier releases left `sync` at "frames" under phase noise."""
    is_implied = now.sync == "blind" and bool(now.channel.phase_noise_hz)
    return is_implied and then == now.replace(sync="frames")


def restore(path: Path, configured: Sequence[StreamSettings]) -> list[StreamSettings]:
    """Return the saved streams, except that a stream whose configuration was edited since follows the configuration."""
    if not path.is_file() or not (text := decode_text(path.read_bytes())).strip():
        return list(configured)
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the state file is not JSON ({error}); move it away to start afresh") from None
    if not isinstance(fields, dict) or fields.get("version") != STATE_VERSION:
        raise InputError(f"{path}: not a state file of version {STATE_VERSION}, which is the one this release reads")
    state = parse_file(State, fields, path)
    then, now = ({stream.id: stream for stream in streams} for streams in (state.configured, configured))
    kept = {stream.id: stream for stream in state.streams if stream.id in now or stream.id not in then}
    for name, stream in kept.items():
        if name in now and _has_turned_blind(then.get(name), now[name]) and stream.waveform.can_be_found:
            kept[name] = stream.replace(sync="blind")
    return list((kept | {name: stream for name, stream in now.items() if _is_edited(then.get(name), stream)}).values())
