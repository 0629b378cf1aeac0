"""Estimators by name: ours, and those that other packages add."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import entry_points
from typing import Any

from app.errors import RequestError, quoted, suggestion
from app.estimators.auto import Auto
from app.estimators.fri import Fri
from app.estimators.guard import guarded
from app.estimators.lmmse import Lmmse
from app.estimators.lowpass import Lowpass
from app.estimators.protocol import Estimator, Options
from app.estimators.scs_fri import ScsFri
from app.wire.fields import canonical_name

ENTRY_POINT_GROUP = "chanest.estimators"
BUILT_IN: list[type[Estimator[Any]]] = [ScsFri, Fri, Auto, Lmmse, Lowpass]
DEFAULT, SLOT_DEFAULT = ScsFri.name, Auto.name

logger = logging.getLogger("chanest")


class DuplicateEstimatorError(RuntimeError):
    """Two estimators have one name, so a request could not say which it means."""


@cache
def _default_options(model: type[Options]) -> Options:
    return model.parse({}, "options")


class Registry:
    def __init__(self) -> None:
        self._estimators: dict[str, Estimator[Any]] = {}

    def add(self, estimator: Estimator[Any]) -> None:
        name = canonical_name(estimator.name)
        if not re.fullmatch(r"[a-z0-9][a-z0-9.-]{0,63}", name):
            raise ValueError(f"{quoted(estimator.name)} is no name for an estimator: use letters, digits and '-'.")
        if not isinstance(estimator.description, str) or not issubclass(estimator.options_model, Options):
            raise TypeError(f"'{name}' needs a description, and an options_model that derives from Options.")
        if name in self._estimators:
            first, second = (f"{type(e).__module__}.{type(e).__name__}" for e in (self._estimators[name], estimator))
            raise DuplicateEstimatorError(f"Two estimators are named '{name}': {first} and {second}.")
        estimator.options_model.model_json_schema()  # Fail now, and not at GET /estimators.
        self._estimators[name] = estimator

    def __getitem__(self, name: str) -> Estimator[Any]:
        if name not in self._estimators:
            hint = suggestion(name, self._estimators)
            raise RequestError("estimator", f"estimator is {quoted(name)}, which is not installed. {hint}")
        return self._estimators[name]

    def options_of(self, name: str, given: object) -> Options:
        """Raises RequestError, also for a fault in a plug-in's own checks, whose cause goes to the log."""
        model = self[name].options_model
        if not given:
            return guarded(None, _default_options, model, field="options")
        return guarded(None, model.parse, given, "options", field="options")

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimators)

    def describe(self) -> list[dict[str, object]]:
        return [
            {"name": name, "description": estimator.description, "options": estimator.options_model.model_json_schema()}
            for name, estimator in self._estimators.items()
        ]


def is_plug_in(estimator: Estimator[Any]) -> bool:
    """One that derives from a built-in estimator is a plug-in too."""
    return type(estimator) not in BUILT_IN


def _try_options(estimator: Estimator[Any]) -> None:
    """Those that it names itself. Its defaults may be refused, where an option is required, but may not fail."""
    with suppress(RequestError):
        estimator.options_model.parse({}, "options")
    for options in estimator.warm_up_options:
        with suppress(RequestError):
            estimator.options_model.parse(dict(options), "options")


def load_registry() -> Registry:
    """The built-in estimators and every installed plug-in. A broken plug-in is logged and left out."""
    registry = Registry()
    for estimator_class in BUILT_IN:
        registry.add(estimator_class())
    for entry_point in entry_points(group=ENTRY_POINT_GROUP):
        try:
            estimator = entry_point.load()()
            if not isinstance(estimator, Estimator):
                raise TypeError(f"{entry_point.value} does not derive from app.estimators.Estimator.")
            _try_options(estimator)
            registry.add(estimator)
        except DuplicateEstimatorError:
            raise
        except (Exception, SystemExit):
            logger.exception("The plug-in %s (%s) is broken, and was left out.", entry_point.name, entry_point.value)
    return registry
