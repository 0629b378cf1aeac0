"""Families of models that a request tells apart by `type`."""

from collections.abc import Iterable, Mapping
from functools import reduce
from operator import or_
from typing import TypeVar, get_args

from pydantic import PlainValidator

from app.errors import quoted, suggestion
from app.wire.fields import canonical_name
from app.wire.model import FieldError, WireModel

_Model = TypeVar("_Model", bound=WireModel)


def by_type(models: Iterable[type[_Model]]) -> dict[str, type[_Model]]:
    """Each model under the one value that its `type` takes."""
    return {get_args(model.model_fields["type"].annotation)[0]: model for model in models}


def any_of(base: type[_Model], models: Mapping[str, type[_Model]], noun: str) -> PlainValidator:
    """Annotates a field that takes any of `models`. `noun` is what a refusal calls one."""

    def chosen(given: object) -> _Model:
        if isinstance(given, base):
            return given
        if not isinstance(given, dict):
            raise ValueError(f"must be an object with a type, not {quoted(given)}")
        name = canonical_name(given.get("type"))
        if not name:
            raise FieldError("type", f"is required: one of {', '.join(models)}")
        if not isinstance(name, str):
            raise FieldError("type", f"is {quoted(name)}, but should be one of {', '.join(models)}")
        if name not in models:
            raise FieldError("type", f"is {quoted(name)}, which is not a {noun}. {suggestion(name, models)}")
        return models[name].model_validate(given | {"type": name})

    return PlainValidator(chosen, json_schema_input_type=reduce(or_, models.values()))
