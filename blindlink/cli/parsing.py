"""Turn the text of options into settings."""

import errno
import math
import os
import threading
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from blindlink.plots import plot_format
from ofdm_link.channel_settings import ChannelSettings
from ofdm_link.processes.service import stop_on_signals
from ofdm_link.recordings import Recording
from ofdm_link.sample_sources import is_live, open_samples
from ofdm_link.settings.config import parse_file, read_toml
from ofdm_link.settings.stream import EstimatorChoice
from ofdm_phy.models import InputError
from ofdm_phy.waveform import Waveform


def parse_assignments(assignments: Iterable[str] | None) -> dict[str, Any]:
    """Read FIELD=VALUE, where a value is TOML, null, or plain text."""
    fields = {}
    for assignment in assignments or ():
        name, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"{assignment!r} is not of the form FIELD=VALUE")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = None if text == "null" else text
        is_time = hasattr(value, "isoformat")  # a range such as 10:20:30 is also a TOML time
        fields[name.strip().replace("-", "_")] = text if is_time else value
    return fields


def _is_file(text: str) -> bool:
    return text.lower().endswith(".toml")


def parse_waveform(text: str, overrides: Iterable[str] | None) -> Waveform:
    if _is_file(text):
        fields = {"name": "custom", **read_toml(Path(text)), **parse_assignments(overrides)}
        return parse_file(Waveform, fields, Path(text))
    return Waveform.parse({"name": text, **parse_assignments(overrides)})


def parse_waveform_of(recording: Recording, text: str | None, overrides: Iterable[str] | None) -> Waveform | None:
    """The waveform that is named wins over the one that the recording carries, and `overrides` apply to either."""
    if text is not None:
        return parse_waveform(text, overrides)
    try:
        carried = recording.metadata.waveform()
    except InputError as error:
        raise InputError(f"{recording.path}: the waveform in its metadata: {error}; give --waveform") from None
    return Waveform.parse(dict(carried) | parse_assignments(overrides)) if carried else None


def parse_channel(profile: str, overrides: Iterable[str] | None, **options: Any) -> ChannelSettings:
    """`options` that are None keep their defaults."""
    given = {name: value for name, value in options.items() if value is not None} | parse_assignments(overrides)
    if given.get("snr_db") == float("inf"):
        given["snr_db"] = None
    if _is_file(profile):
        return parse_file(ChannelSettings, read_toml(Path(profile)) | given, Path(profile))
    return ChannelSettings.parse(given if "taps" in given else {"profile": profile, **given})


def parse_estimator(text: str) -> EstimatorChoice:
    """Read NAME or NAME:PARAMETER=VALUE:PARAMETER=VALUE."""
    name, *assignments = text.strip().split(":")
    return EstimatorChoice.parse({"name": name, "params": parse_assignments(assignments)})


def parse_sweep(text: str | None) -> list[float] | None:
    """Read values and FIRST:LAST:STEP ranges, parted by commas. A range includes its last value."""
    if text is None:
        return None
    values = []
    for part in text.split(","):
        try:
            first, *rest = map(float, part.split(":"))
            last, step = [*rest, 1.0][:2] if rest else (first, 1.0)
            steps = math.floor((last - first) / step + 1e-9) if rest else 0
            if len(rest) > 2 or not 0 <= steps < 1000 or math.isnan(first):
                raise ValueError
        except (ValueError, ZeroDivisionError, OverflowError):
            raise InputError(f"{part!r} is not a number, nor a range of up to 1000 steps such as 4:12:2") from None
        values += [round(first + step * index, 9) for index in range(steps + 1)]
    return values


def check_outputs(recording: Recording, paths: Iterable[Path | None], plot: Path | None) -> None:
    """Fail before the work, and not after it."""
    if plot:
        plot_format(plot)
    given = [path for path in (*paths, plot) if path and path != Path("-")]
    for path in given:
        if path.exists() and not recording.is_live and path.samefile(recording.path):
            raise InputError(f"{path}: the output would replace the recording")
        if not path.parent.exists():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    if len({path.resolve() for path in given}) < len(given):
        raise InputError("two outputs have the same name")


def parse_source(source: str, raw_format: str | None, array: str | None) -> tuple[Recording, threading.Event]:
    """Ctrl-C sets the event, and ends a live source as the end of a file would, so that the result is whole."""
    stop = stop_on_signals(second_one_kills=True) if is_live(source) else threading.Event()
    return open_samples(source, raw_format, stop, array), stop
