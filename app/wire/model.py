"""The base of every model on the wire, and its errors as sentences."""

from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from app.errors import RequestError, quoted, suggestion
from chanest.arrays import unquoted


class FieldError(ValueError):
    """Raised in a model's validator to blame one of its fields. The message continues from the field's name."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field


def is_left_out(value: object) -> bool:
    """MATLAB has no null, and writes `[]`."""
    return value is None or (type(value) is list and not value)


@cache
def _field_names(model: type[BaseModel]) -> frozenset[str]:
    return frozenset(field.alias or name for name, field in model.model_fields.items())


def _is_numeric(annotation: object) -> bool:
    """Whether it is a number or one of some numbers, or else None."""
    if get_origin(annotation) is Annotated:
        return _is_numeric(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType, Literal):
        return all(map(_is_numeric, get_args(annotation)))
    return annotation in (int, float, NoneType) or type(annotation) in (int, float)


@cache
def _numeric_names(model: type[BaseModel]) -> frozenset[str]:
    return frozenset(field.alias or name for name, field in model.model_fields.items() if _is_numeric(field.annotation))


class WireModel(BaseModel):
    """Frozen. An unknown field is refused with the nearest known name; `null` or `[]` is a field left out.

    A number may come as quoted text.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _known_and_present(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        known = _field_names(cls)
        if not known.issuperset(given):
            name = next(name for name in given if name not in known)
            label = name if isinstance(name, str) and name.isprintable() and 0 < len(name) <= 64 else quoted(name)
            raise FieldError(label, f"is not a known field. {suggestion(name, known)}")
        return {
            name: unquoted(value) if type(value) is str and name in _numeric_names(cls) else value
            for name, value in given.items()
            if not cls._is_left_out(name, value)
        }

    @classmethod
    def _is_left_out(cls, name: str, value: object) -> bool:
        return is_left_out(value)

    @classmethod
    def parse(cls, given: object, at: str = "") -> Self:
        """Validate, or raise a RequestError for the first fault. `at` is this model's own path in the request."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise _as_request_error(error.errors(include_url=False)[0], at) from None


def _as_request_error(fault: ErrorDetails, at: str) -> RequestError:
    path = [at, *map(str, fault["loc"])]
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, FieldError):
        path.append(cause.field)
    if fault["type"] == "value_error":
        complaint = str(cause)
    elif fault["type"] == "missing":
        complaint = "is required, but is missing or empty"
    elif fault["type"] in ("model_type", "dict_type", "model_attributes_type"):
        complaint = f"must be an object, not {quoted(fault['input'])}"
    else:
        rule = fault["msg"].removeprefix("Input ")
        complaint = f"is {quoted(fault['input'])}, but {rule[:1].lower()}{rule[1:]}"
    field = ".".join(filter(None, path))
    return RequestError(field or None, f"{field or 'The request'} {complaint}{'' if complaint[-1:] in '.?' else '.'}")
