"""Petropulu's precoder (eq. 1): s[k] = (d[k] + (-1)^k A d[T]) / sqrt(1 + |A|^2), with A imaginary."""

from dataclasses import dataclass

import numpy as np

from ofdm_phy.arrays import Array, Complex1, Index1


@dataclass(frozen=True, eq=False)
class Precoder:
    source: int
    """Column of the carrier T."""
    spread: Complex1
    """(-1)^k A for each active carrier."""
    scale: float

    @classmethod
    def design(cls, carriers: Index1, source_carrier: int, amplitude: float) -> "Precoder":
        spread = np.where(carriers % 2, -1j, 1j) * amplitude
        source = int(np.searchsorted(carriers, source_carrier))
        return cls(source, spread.astype(np.complex64), (1 + amplitude**2) ** -0.5)

    def reaches(self, is_known: Array) -> Array:
        """Return which cells are precoded: all but the pilots that go in afterwards."""
        reached = ~is_known
        reached[:, self.source] = True
        return reached
