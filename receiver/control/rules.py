"""What each requested change means for a stream. These functions return new settings, or raise and change nothing."""

from typing import Any, TypeVar

from ofdm_link.settings.stream import EstimatorChoice, StreamSettings
from ofdm_phy.models import InputError
from ofdm_phy.waveform import Waveform
from receiver.estimators.registry import resolve

_StreamT = TypeVar("_StreamT", bound=StreamSettings)


class ConflictError(InputError):
    """The request is well formed, but at odds with the link as it stands."""


class NotFoundError(InputError):
    pass


def checked(stream: _StreamT) -> _StreamT:
    """Check a new stream, and name its estimator."""
    recipe = resolve(stream.estimator, stream.waveform)
    if stream.source == "transmitter":
        recipe.require(stream.waveform, stream.channel.antennas)
    return with_shadows(stream.replace(estimator=stream.estimator or recipe.name), stream.shadows)


def with_estimator(stream: _StreamT, choice: EstimatorChoice, received: tuple[Waveform, int] | None) -> _StreamT:
    """`received` is the latest frame's waveform and antenna count: all that is known of an outside sender."""
    recipe = resolve(choice, stream.waveform)
    waveform = stream.waveform
    antennas = stream.channel.antennas
    if stream.source != "transmitter":
        if need := recipe.unmet_need(*(received or (waveform, antennas))):
            raise ConflictError(f"{recipe.name} needs {need}, and this stream has no transmitter of ours to supply it")
        return stream.replace(estimator=choice)
    antennas = max(antennas, recipe.kind.min_antennas)
    if recipe.unmet_need(waveform, antennas):
        home = Waveform.parse(recipe.kind.home_waveform)
        if recipe.unmet_need(home, antennas):
            recipe.require(
                waveform if recipe.kind.handles_precoder or not waveform.precoder_amplitude else home, antennas
            )
        waveform = home
    return stream.replace(estimator=choice, waveform=waveform, channel=stream.channel.replace(antennas=antennas))


def with_waveform(stream: _StreamT, waveform: Waveform) -> _StreamT:
    can_follow = resolve(stream.estimator, waveform).unmet_need(waveform, stream.channel.antennas) is None
    return stream.replace(waveform=waveform, estimator=stream.estimator if can_follow else resolve(None, waveform).name)


def with_channel(stream: _StreamT, changes: dict[str, Any]) -> _StreamT:
    channel = stream.channel.patched(changes)
    recipe = resolve(stream.estimator, stream.waveform)
    if "antennas" in changes and channel.antennas < recipe.kind.min_antennas:
        raise ConflictError(f"{recipe.name} needs {recipe.kind.min_antennas} or more antennas: switch estimator first")
    newly_offset = channel.needs_synchroniser and not stream.channel.needs_synchroniser
    newly_wanted = channel.wants_synchroniser and not stream.channel.wants_synchroniser
    turns_blind = (newly_offset or newly_wanted) and stream.waveform.can_be_found
    return stream.replace(channel=channel, sync="blind" if turns_blind else stream.sync)


def with_shadows(stream: _StreamT, shadows: tuple[EstimatorChoice, ...]) -> _StreamT:
    names = [resolve(shadow, stream.waveform).name for shadow in shadows]
    if len(set(names)) < len(names):
        raise InputError("each estimator can be a shadow once, since its name labels its figures")
    return stream.replace(shadows=shadows)


def side_effects(before: StreamSettings, after: StreamSettings) -> list[str]:
    """Say in words what a change moved."""
    notes = []
    if before.estimator and after.estimator and before.estimator.name != after.estimator.name:
        notes.append(f"estimator changed from {before.estimator.name} to {after.estimator.name}")
    if before.waveform.name != after.waveform.name:
        notes.append(f"transmitter moved from waveform {before.waveform.name} to {after.waveform.name}")
    elif fields := [name for name, value in after.waveform if value != getattr(before.waveform, name)]:
        notes.append(f"transmitter moved to another {', '.join(fields)} of waveform {after.waveform.name}")
    if before.channel.antennas != after.channel.antennas:
        notes.append(f"emulator moved from {before.channel.antennas} to {after.channel.antennas} antennas")
    if before.sync != after.sync:
        notes.append(f"sync changed from {before.sync} to {after.sync}")
    return notes
