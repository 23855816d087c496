"""Parts of a waveform's grid, as a user describes them."""

import math
from typing import Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer

from ofdm_phy.complex_tables import ComplexTable, Rows
from ofdm_phy.models import InputError, Settings
from ofdm_phy.ranges import Ranges

_KNOWN_MAGNITUDES = (1e-3, 1e3)

Constellation = Literal["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam"]


class Cells(Settings):
    """Some carriers of some symbols of every burst."""

    carriers: Ranges = ":"
    """Carrier numbers; 0 is the centre of the band. Inactive ones are passed over."""
    symbols: Ranges = ":"
    """Symbol numbers within the burst, from 0."""
    power: float = Field(1.0, ge=1e-3, le=1e3)
    """Power relative to a plain data cell."""


def check_magnitudes(rows: Rows) -> Rows:
    lowest, highest = _KNOWN_MAGNITUDES
    for row in rows:
        for index, value in enumerate(row):
            if not lowest <= math.hypot(value.real, value.imag) <= highest:
                raise InputError(
                    f"value {index} is {value:g}, and a known cell's magnitude must be {lowest:g} to {highest:g}, "
                    "since estimators divide by it; give no value for an inactive carrier"
                )
    return rows


def without_empty(fields: dict[str, Any], name: str) -> dict[str, Any]:
    """Releases from before the field refuse it, so it is written only where it is used."""
    return {key: value for key, value in fields.items() if key != name or value}


class Pilots(Cells):
    """Known cells among the data."""

    values: ComplexTable = ()
    """Your own, in place of pseudo-random signs: one, one for each carrier, or [symbol, carrier]. Rows repeat."""

    _check_values = field_validator("values")(check_magnitudes)

    @model_serializer(mode="wrap")
    def _dump(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]  # keeps the JSON schema
        return without_empty(dump(self), "values")


class Loading(Cells):
    """Data cells with a constellation or a power of their own."""

    constellation: Constellation | None = None
