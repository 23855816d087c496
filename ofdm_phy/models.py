"""The base of every settings model, and errors worded for the person who typed the value."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

_QUOTED = (str, int, float, complex)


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
        location = ".".join(str(part)[:80] for part in error["loc"] if part != "body")
        message = error["msg"].removeprefix("Value error, ")
        if error["type"] not in ("value_error", "frozen_instance") and isinstance(error.get("input"), _QUOTED):
            message += f", not {error['input']!r:.80}"
        lines.append(f"{location}: {message}" if location else message)
    return "; ".join(lines)


class SettingsError(InputError, ValidationError):
    """What a settings constructor raises. It is pydantic's error too, so `errors()` gives each value's place."""

    @classmethod
    def of(cls, title: str, errors: Sequence[Mapping[str, Any]]) -> "SettingsError":
        details = [
            InitErrorDetails(
                type=PydanticCustomError(each["type"], each["msg"], each.get("ctx")),
                loc=each["loc"],
                input=each["input"],
            )
            for each in errors
        ]
        return cls.from_exception_data(title, details)

    def __str__(self) -> str:
        return explain(self.errors())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of, (self.title, self.errors())


class Settings(BaseModel):
    """Immutable, hashable, and strict about unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    if not TYPE_CHECKING:  # a type checker should go on seeing each model's own fields

        def __init__(self, /, *unnamed: Any, **fields: Any) -> None:
            name = type(self).__name__
            if unnamed:
                raise InputError(f"{name} takes its fields by keyword; {name}.parse takes them as one value")
            try:
                super().__init__(**fields)
            except ValidationError as error:
                raise SettingsError.of(name, error.errors()) from None

        # Unmarked, pydantic would build nested models through it as well.
        __init__.__pydantic_base_init__ = True

        def __setattr__(self, name: str, value: Any) -> None:
            try:
                super().__setattr__(name, value)
            except ValidationError as error:
                advice = {"msg": "settings cannot be changed, but replace() makes a changed copy"}
                raise SettingsError.of(error.title, [each | advice for each in error.errors()]) from None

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
            # numpy's scalars, without importing numpy
            return validate(value.item() if getattr(value, "shape", None) == () else value)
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

    def replace(self, /, **changes: Any) -> Self:
        """Return a validated copy with some fields changed."""
        return self.parse({**dict(self), **changes})

    @classmethod
    def allowed_values(cls) -> dict[str, str]:
        """Describe what each field accepts, such as "1 to 4096"."""
        return {name: _describe(schema) for name, schema in cls.model_json_schema()["properties"].items()}


def _describe(schema: Mapping[str, Any]) -> str:
    if "anyOf" in schema:
        return " or ".join(dict.fromkeys(_describe(option) for option in schema["anyOf"]))
    if "enum" in schema or "const" in schema:
        return " or ".join(map(str, schema.get("enum") or [schema["const"]]))
    if "minimum" in schema and "maximum" in schema:
        return f"{schema['minimum']:.10g} to {schema['maximum']:.10g}"
    kind = str(schema.get("type", "object"))
    return "true or false" if kind == "boolean" else kind
