"""What a recording says of itself, in SigMF's terms whatever its format: its waveform, captures and annotations."""

import dataclasses
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from ofdm_phy.models import InputError
from ofdm_phy.waveform import Waveform

Fields = dict[str, Any]

SAMPLE_START = "core:sample_start"
GLOBAL_INDEX = "core:global_index"
_EXTENSION = {"name": "blindlink", "version": "1.0.0", "optional": True}
_WAVEFORM = "blindlink:waveform"
_CHANNELS = "blindlink:channels"
_WAVEFORM_IN_DESCRIPTION = re.compile(r'(?:blindlink (?:stream \S+, )?waveform )?(\{"name":.*\})')
_MAX_MISSING_SAMPLES = 2**44  # days at any rate; beyond it a float no longer holds a fraction of a sample
_BAND_EDGES = ("core:freq_lower_edge", "core:freq_upper_edge")


class Gap(NamedTuple):
    """Samples that were lost before they were recorded."""

    next_sample: int
    """The number, in the recording, of the first sample after it."""
    missing_samples: int | None
    """None where the source does not say how many."""


@dataclass(frozen=True)
class Metadata:
    fields: Fields = field(default_factory=dict)
    """SigMF's global object, less what describes one file's bytes."""
    captures: tuple[Fields, ...] = ({SAMPLE_START: 0},)
    """In order, and each with its start."""
    annotations: tuple[Fields, ...] = ()

    @property
    def origin(self) -> int:
        """The number of the file's first sample. With `core:offset`, the file starts at its first capture."""
        return int(self.captures[0][SAMPLE_START]) if self.fields.get("core:offset") else 0

    def gaps(self) -> list[Gap]:
        """Return where `core:global_index` jumps. A capture without one follows on the last."""
        gaps = []
        lead = None
        total = 0
        for capture in self.captures:
            start = capture[SAMPLE_START]
            new_lead = capture[GLOBAL_INDEX] - start if GLOBAL_INDEX in capture else lead or 0
            if lead is not None and new_lead != lead:
                missing = new_lead - lead if 0 < new_lead - lead < _MAX_MISSING_SAMPLES - total else None
                total += missing or 0
                gaps.append(Gap(start - self.origin, missing))
            lead = new_lead
        return gaps

    def waveform(self) -> Waveform | None:
        """Return the waveform that blindlink wrote here. Before its extension, that stood in the description."""
        if _WAVEFORM in self.fields:
            version = next((each.get("version") for each in self._extensions() if _is_ours(each)), "1")
            if str(version).partition(".")[0] != "1":
                raise InputError(f"version {version!r:.20} is not known; this release reads version 1")
            return Waveform.parse(self.fields[_WAVEFORM])
        match = _WAVEFORM_IN_DESCRIPTION.fullmatch(str(self.fields.get("core:description")))
        if match is None or self.fields.get("core:recorder") != "blindlink":
            return None
        try:
            return Waveform.parse(json.loads(match[1]))
        except (json.JSONDecodeError, RecursionError):
            return None

    def with_description(self, description: str) -> Self:
        """Describe a recording that has no description yet."""
        return dataclasses.replace(self, fields={"core:description": description} | self.fields)

    def with_waveform(self, waveform: Waveform) -> Self:
        return self._with_own(_WAVEFORM, json.loads(waveform.model_dump_json()))

    def with_channel(self, settings_json: str) -> Self:
        """Add to the list of emulated channels that the samples have passed."""
        earlier = self.fields.get(_CHANNELS)
        return self._with_own(_CHANNELS, [*(earlier if isinstance(earlier, list) else ()), json.loads(settings_json)])

    def moved(self, new_position: Callable[[int], int], shift_hz: float) -> Self:
        """Follow a signal whose every sample has gone to `new_position`, and whose frequencies have shifted."""
        origin = self.origin

        def move(sample: int) -> int:
            return origin + new_position(sample - origin)

        first, *later = self.captures
        first_lead = first.get(GLOBAL_INDEX, first[SAMPLE_START]) - first[SAMPLE_START]
        captures = [first]
        for capture in later:
            changes = {SAMPLE_START: move(capture[SAMPLE_START])}
            if GLOBAL_INDEX in capture:
                changes[GLOBAL_INDEX] = max(first_lead + move(capture[GLOBAL_INDEX] - first_lead), 0)
            captures.append(capture | changes)
        annotations = []
        for annotation in self.annotations:
            start = annotation[SAMPLE_START]
            changed = annotation | {SAMPLE_START: move(start)}
            if isinstance(count := annotation.get("core:sample_count"), int):
                changed["core:sample_count"] = move(start + count) - move(start)
            for edge in _BAND_EDGES:
                if shift_hz and isinstance(annotation.get(edge), int | float):
                    changed[edge] += shift_hz
            annotations.append(changed)
        return dataclasses.replace(self, captures=tuple(captures), annotations=tuple(annotations))

    def shortened(self, dropped_before: Callable[[int], int]) -> Self:
        """Follow a file out of which samples were cut, unannounced. Its gaps keep their sizes."""
        moved = self.moved(lambda sample: sample - dropped_before(sample), 0.0)
        captures = [
            new | {GLOBAL_INDEX: max(old[GLOBAL_INDEX] + new[SAMPLE_START] - old[SAMPLE_START], 0)}
            if GLOBAL_INDEX in old
            else new
            for old, new in zip(self.captures, moved.captures, strict=True)
        ]
        return dataclasses.replace(moved, captures=tuple(captures))

    def _extensions(self) -> list[Any]:
        extensions = self.fields.get("core:extensions")
        return extensions if isinstance(extensions, list) else []

    def _with_own(self, key: str, value: Any) -> Self:
        extensions = [*(each for each in self._extensions() if not _is_ours(each)), _EXTENSION]
        return dataclasses.replace(self, fields=self.fields | {"core:extensions": extensions, key: value})


def _is_ours(extension: Any) -> bool:
    return isinstance(extension, dict) and extension.get("name") == _EXTENSION["name"]
