"""What callers pass to `simulate`, read as they mean it or refused by name."""

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ofdm_link.channel_settings import ChannelSettings
from ofdm_phy.models import InputError

Axis = float | Iterable[float] | None


def whole_number(name: str, value: Any, *, least: int, most: float = math.inf) -> int:
    """Accept 1e4 and numpy's integers too."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and abs(value) < math.inf and value == int(value) and least <= int(value) <= most):
        allowed = f"{least} or more" if most == math.inf else f"{least} to {most}"
        raise InputError(f"{name} must be a whole number, {allowed}, not {value!r:.80}")
    return int(value)


def axis_values(name: str, axis: Any, limit: int) -> list[float]:
    """Accept a number, or any collection or array of numbers. Text is one number, never a row of digits."""
    if axis is None:
        return []
    if isinstance(axis, np.ndarray):
        axis = axis.ravel()
    is_several = isinstance(axis, Iterable) and not isinstance(axis, str | bytes | Mapping)
    items = list(itertools.islice(axis, limit + 1)) if is_several else [axis]
    if len(items) > limit:
        raise InputError(f"a sweep has a limit of {limit} points, and {name} has more")
    return [_number(name, each) for item in items for each in np.asarray(item, object).ravel()]


def _number(name: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool | np.bool) or np.iscomplexobj(value) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if math.isnan(number):
        raise InputError(f"{name} must be a number or a list of numbers, such as [4, 8, 12], and has {value!r:.80}")
    return number


def channel_settings(channel: Any) -> ChannelSettings:
    """Accept settings, their fields, or a profile's name."""
    if channel is None:
        return ChannelSettings.parse({})
    if isinstance(channel, str):
        return ChannelSettings.parse({"profile": channel})
    if not isinstance(channel, ChannelSettings | Mapping):
        raise InputError(
            f"channel must be ChannelSettings, a dict of its fields or a profile's name, not {channel!r:.80}"
        )
    return ChannelSettings.parse(dict(channel) if isinstance(channel, Mapping) else channel)
