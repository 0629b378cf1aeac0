"""A frame's fields over those of its batch, its stream or its file."""

from collections.abc import Mapping
from typing import Any

from app.estimators.registry import DEFAULT
from app.wire.fields import canonical_name
from app.wire.model import is_left_out


def with_defaults(own: Mapping[str, Any], defaults: Mapping[str, Any], usual: str = DEFAULT) -> dict[str, Any]:
    """Whole fields replace their defaults, checked or not. A frame that names another estimator inherits no options."""
    own, inherited = _present(own), _present(defaults)
    if "estimator" in own and estimator_name(own) != estimator_name(inherited, usual):
        inherited.pop("options", None)
    return inherited | own


def estimator_name(fields: Mapping[str, Any], usual: str = DEFAULT) -> str:
    name = fields.get("estimator")
    return usual if name is None else canonical_name(str(name))


def _present(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if not is_left_out(value)}
