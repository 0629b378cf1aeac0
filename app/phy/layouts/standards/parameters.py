"""Parameters with few valid values, which a refusal lists."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from app.errors import quoted
from app.wire.fields import canonical_name
from app.wire.model import FieldError

Values = Sequence[float | str]


def _complaint(given: object, values: Values) -> str:
    if isinstance(values, range):
        kind = "an integer" if values.step == 1 else f"a multiple of {values.step}"
        return f"is {quoted(given)}, but should be {kind} from {values[0]} to {values[-1]}"
    names = [f"{value:.0f}" if isinstance(value, float) else repr(value) for value in values]
    return f"is {quoted(given)}, but should be {'one of ' if len(names) > 1 else ''}{', '.join(names)}"


def one_of(values: Values) -> PlainValidator:
    """Annotates a field that takes only `values`, with 2.0 for 2 and names in any letter case."""

    def listed(given: object) -> float | str:
        value = canonical_name(given)
        if isinstance(value, bool) or not isinstance(value, int | float | str) or value not in values:
            raise ValueError(_complaint(given, values))
        return values[values.index(value)]

    schema: Any = Literal[tuple(values)]
    if isinstance(values, range):
        schema = Annotated[
            int, Field(ge=values[0], le=values[-1], multiple_of=values.step if values.step > 1 else None)
        ]
    return PlainValidator(listed, json_schema_input_type=schema)


def require(field: str, value: float | str, values: Values, condition: str) -> None:
    """Refuse a value that other fields rule out. `condition` names them, and ends the sentence."""
    if value not in values:
        raise FieldError(field, f"{_complaint(value, values)} {condition}")
