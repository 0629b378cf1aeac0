"""Every layout, by its `type`."""

from functools import cache, reduce
from operator import or_
from typing import Annotated, get_args

from pydantic import PlainValidator

from app.errors import quoted, suggestion
from app.layouts.base import Layout
from app.layouts.dft import DftLayout
from app.layouts.standards.dvb_t import DvbTLayout
from app.layouts.standards.is_95 import Is95Layout
from app.layouts.standards.lte import LteCrsLayout
from app.layouts.standards.nr import NrDmrsLayout, NrSrsLayout
from app.layouts.standards.uwb import UwbLayout
from app.layouts.standards.wifi import WifiLayout
from app.layouts.wht import WhtLayout
from app.wire.fields import canonical_name
from app.wire.model import FieldError

_MODELS: list[type[Layout]] = [
    DftLayout,
    WhtLayout,
    LteCrsLayout,
    NrDmrsLayout,
    NrSrsLayout,
    DvbTLayout,
    WifiLayout,
    Is95Layout,
    UwbLayout,
]
LAYOUTS = {get_args(model.model_fields["type"].annotation)[0]: model for model in _MODELS}


@cache
def describe_layouts() -> list[dict[str, object]]:
    """Each layout's name, description, JSON Schema and example. Callers share the list, and must not change it."""
    return [
        {
            "name": name,
            "description": model.__doc__,
            "parameters": model.model_json_schema(),
            "example": {"type": name} | model.example,
        }
        for name, model in LAYOUTS.items()
    ]


def _layout(given: object) -> Layout:
    if isinstance(given, Layout):
        return given
    if not isinstance(given, dict):
        raise ValueError(f"must be an object with a type, not {quoted(given)}")
    name = canonical_name(given.get("type"))
    if not name:
        raise FieldError("type", f"is required: one of {', '.join(LAYOUTS)}")
    if not isinstance(name, str):
        raise FieldError("type", f"is {quoted(name)}, but should be one of {', '.join(LAYOUTS)}")
    if name not in LAYOUTS:
        raise FieldError("type", f"is {quoted(name)}, which is not a layout. {suggestion(name, LAYOUTS)}")
    return LAYOUTS[name].model_validate(given | {"type": name})


AnyLayout = Annotated[Layout, PlainValidator(_layout, json_schema_input_type=reduce(or_, _MODELS))]
