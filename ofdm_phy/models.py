"""The base of every settings model, and errors worded for the person who typed the value."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)


class InputError(ValueError):
    """A setting, file or request that cannot be used. The message names the cause."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `choices`."""
    names = list(choices)
    typed = str(name)[:80]
    nearest = difflib.get_close_matches(typed.lower(), names, n=1)
    hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
    return InputError(f"unknown {kind} {typed!r}{hint}; valid choices: {', '.join(names) or 'none'}")


def explain(errors: Sequence[Mapping[str, Any]]) -> str:
    """Turn pydantic's error list into one line that gives each value's place."""
    lines = []
    for error in errors[:5]:
        place = ".".join(str(part)[:80] for part in error["loc"] if part != "body")
        message = error["msg"].removeprefix("Value error, ")
        if error["type"] != "value_error" and isinstance(error.get("input"), str | int | float):
            message += f", not {error['input']!r:.80}"
        lines.append(f"{place}: {message}" if place else message)
    return "; ".join(lines)


class Settings(BaseModel):
    """Immutable, hashable, and strict about unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, values: Any) -> Any:
        if isinstance(values, dict):
            for key in values:
                if key not in cls.model_fields:
                    raise unknown("key", key, cls.model_fields)
        return values

    @field_validator("*", mode="wrap")
    @classmethod
    def _name_allowed_range(cls, value: Any, validate: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        try:
            return validate(value)
        except ValidationError as error:
            first = error.errors()[0]
            if first["loc"] or first["type"] not in ("greater_than_equal", "less_than_equal"):
                raise
            raise InputError(f"must be {cls.allowed_values()[str(info.field_name)]}, not {value!r:.80}") from None

    @classmethod
    def parse(cls, values: Any) -> Self:
        """Validate `values`, raising `InputError` where they are wrong."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(explain(error.errors())) from None

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some fields changed."""
        return self.parse({**dict(self), **changes})

    @classmethod
    def allowed_values(cls) -> dict[str, str]:
        """Describe what each field accepts, such as "1 to 4096"."""
        return {name: _describe(schema) for name, schema in cls.model_json_schema()["properties"].items()}


def _describe(schema: Mapping[str, Any]) -> str:
    if "anyOf" in schema:
        return " or ".join(_describe(option) for option in schema["anyOf"])
    if "enum" in schema or "const" in schema:
        return " or ".join(map(str, schema.get("enum") or [schema["const"]]))
    if "minimum" in schema and "maximum" in schema:
        return f"{schema['minimum']:.10g} to {schema['maximum']:.10g}"
    kind = str(schema.get("type", "object"))
    return "true or false" if kind == "boolean" else kind
