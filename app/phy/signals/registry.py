"""Every reference signal, by its `type`."""

from functools import cache
from typing import Annotated

from app.phy.signals.base import Signal
from app.phy.signals.csi_rs import NrCsiRsSignal
from app.phy.signals.custom import CustomSignal
from app.phy.signals.lte import LteCrsSignal
from app.phy.signals.lte_pusch import LtePuschSignal
from app.phy.signals.lte_srs import LteSrsSignal
from app.phy.signals.pdsch import NrPdschSignal
from app.phy.signals.prs import NrPrsSignal
from app.phy.signals.pusch import NrPuschSignal
from app.phy.signals.srs import NrSrsSignal
from app.wire.typed import any_of, by_type

_MODELS: list[type[Signal]] = [
    CustomSignal,
    NrPuschSignal,
    NrPdschSignal,
    NrSrsSignal,
    NrCsiRsSignal,
    NrPrsSignal,
    LteCrsSignal,
    LtePuschSignal,
    LteSrsSignal,
]
SIGNALS = by_type(_MODELS)


@cache
def describe_signals() -> list[dict[str, object]]:
    """Each signal's name, description, JSON Schema and example. Callers share the list, and must not change it."""
    return [
        {
            "name": name,
            "description": model.__doc__,
            "parameters": model.model_json_schema(),
            "example": {"type": name} | model.example,
            "example_shape": list(model.example_shape),
        }
        for name, model in SIGNALS.items()
    ]


AnySignal = Annotated[Signal, any_of(Signal, SIGNALS, "signal")]
