"""A recording of any kind, as blocks of clean complex64 samples."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from ofdm_link.channel_settings import MAX_ANTENNAS
from ofdm_link.recordings.metadata import Gap, Metadata
from ofdm_phy.arrays import Array, Complex2, energy
from ofdm_phy.models import InputError

BLOCK_SAMPLES = 2**17
_ORDINARY_LEVELS = (2.0**-20, 2.0**20)
_MAX_MAGNITUDE = 1e12
_MIN_SAMPLES_TO_JUDGE = 256


@dataclass(frozen=True)
class Recording:
    path: Path | str
    """A file, or the name of a live source."""
    read_components: Callable[[], Iterator[Array]]
    """Yields floats as [sample, antenna, I or Q]. An empty block marks samples that the source dropped."""
    antennas: int = 1
    sample_count: int | None = None
    sample_rate_hz: float | None = None
    datatype: str | None = None
    """Set where the type of the samples was guessed from the file's name, and so may be wrong."""
    is_live: bool = False
    """It can be read only once."""
    can_wait: bool = True
    """False for a source that drops what is not taken in time."""
    metadata: Metadata = field(default_factory=Metadata)
    warnings: list[str] = field(default_factory=list)
    """Grows as the file is read."""
    read_from: Callable[[int], Iterator[Array]] | None = None
    """As `read_components`, from a sample on. None where it cannot seek."""

    def __post_init__(self) -> None:
        if not 1 <= self.antennas <= MAX_ANTENNAS:
            raise InputError(f"{self.path}: {self.antennas} channels; the limit is {MAX_ANTENNAS} antennas")
        if self.sample_count == 0:
            raise InputError(f"{self.path}: the recording holds no samples")

    def warn(self, cause: str) -> None:
        """Note it once, however often the file is read."""
        if (warning := f"{self.path}: {cause}") not in self.warnings:
            self.warnings.append(warning)

    def rest_from(self, first_sample: int) -> "Recording":
        """Return the samples from there on, with no metadata. It keeps its warnings to itself."""
        assert self.read_from is not None
        return replace(
            self,
            read_components=partial(self.read_from, first_sample),
            read_from=None,
            sample_count=None,
            metadata=Metadata(),
            warnings=[],
        )

    def blocks(self) -> Iterator[Complex2]:
        """Yield [antenna, sample], with no regard to gaps."""
        return (block for block in self._clean_blocks() if block.size)

    def timeline(self) -> Iterator[Complex2 | Gap]:
        """Yield [antenna, sample] blocks, and between them the gaps where samples were lost."""
        gaps = deque(self.metadata.gaps())
        met = []
        position = 0
        for block in self._clean_blocks():
            if not block.size:
                yield Gap(position, None)
            end = position + block.shape[1]
            while gaps and gaps[0].next_sample < end:
                met.append(gaps.popleft())
                before, block = np.split(block, [met[-1].next_sample - position], axis=1)
                position = met[-1].next_sample
                yield from (before, met[-1]) if before.size else (met[-1],)
            position = end
            if block.size:
                yield block
        if met:
            missing = sum(gap.missing_samples or 0 for gap in met)
            self.warn(f"core:global_index shows {len(met)} gap(s), in which {missing} samples were not recorded")

    def _clean_blocks(self) -> Iterator[Complex2]:
        """NaN becomes silence, and an extreme level is brought near 1 by a power of two."""
        gain = None
        spoiled = 0
        total = 0
        has_quadrature = False
        for components in self.read_components():
            total += len(components)
            if not len(components):
                yield np.empty((self.antennas, 0), np.complex64)
                continue
            if gain is None and (level := _typical_level(components)):
                gain = 1.0 if _ORDINARY_LEVELS[0] < level < _ORDINARY_LEVELS[1] else 2.0 ** -round(math.log2(level))
            with np.errstate(over="ignore", invalid="ignore"):
                if gain not in (None, 1.0):
                    components = components.astype(np.float64) * gain
                if not energy(components) < _MAX_MAGNITUDE**2:
                    usable = (np.abs(components) <= _MAX_MAGNITUDE).all(axis=2, keepdims=True)
                    spoiled += int(np.count_nonzero(~usable))
                    components = np.where(usable, components, 0)
            has_quadrature = has_quadrature or bool(components[..., 1].any())
            if not has_quadrature and np.count_nonzero(np.diff(components[:, 0, 0])) > _MIN_SAMPLES_TO_JUDGE:
                raise InputError(f"{self.path}: Q is always zero, so the signal is real; blindlink needs I and Q")
            yield np.ascontiguousarray(np.ascontiguousarray(components, np.float32).view(np.complex64)[..., 0].T)
        if not total:
            raise InputError(f"{self.path}: the recording holds no samples")
        if spoiled:
            self.warn(f"{spoiled} samples are NaN, infinite or out of all scale, and were read as silence")


def _typical_level(components: Array) -> float:
    magnitudes = np.abs(components[np.isfinite(components) & (components != 0)])
    return max(float(np.median(magnitudes[:4096].astype(np.float64))), 1e-300) if magnitudes.size else 0.0
