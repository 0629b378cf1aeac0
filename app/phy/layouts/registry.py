"""Every layout, by its `type`."""

from functools import cache
from typing import Annotated

from app.phy.layouts.base import Layout
from app.phy.layouts.dft import DftLayout
from app.phy.layouts.frequencies import FrequencyLayout
from app.phy.layouts.standards.dvb_t import DvbTLayout
from app.phy.layouts.standards.is_95 import Is95Layout
from app.phy.layouts.standards.lte import LteCrsLayout
from app.phy.layouts.standards.nr import NrDmrsLayout, NrSrsLayout
from app.phy.layouts.standards.uwb import UwbLayout
from app.phy.layouts.standards.wifi import WifiLayout
from app.phy.layouts.wht import WhtLayout
from app.wire.typed import any_of, by_type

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
    FrequencyLayout,
]
LAYOUTS = by_type(_MODELS)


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


AnyLayout = Annotated[Layout, any_of(Layout, LAYOUTS, "layout")]
