"""Field types that take numbers and arrays as NumPy, MATLAB and Octave send them, and nothing that only looks alike."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, Strict, WithJsonSchema

from app.errors import quoted
from app.numerics.types import Complexes, Floats, Integers
from chanest.arrays import complex_array, real_array

LARGEST_INDEX = 2**31


def canonical_name(name: Any) -> Any:
    """Names ignore letter case, and take `_` for `-`."""
    return name.strip().lower().replace("_", "-") if isinstance(name, str) else name


def _whole(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"is {value}, but should be an integer")
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53 else value


def _listed(value: Any) -> Any:
    """MATLAB writes a list of one as the bare item."""
    return value if isinstance(value, list | tuple) else [value]


def _vector(array: np.ndarray) -> np.ndarray:
    if array.size and array.size != max(array.shape, default=1):
        raise ValueError(f"must be a flat list, but has shape {list(array.shape)}")
    return array.reshape(-1)


def real_vector(value: object) -> Floats:
    vector = _vector(real_array(value))
    if not np.isfinite(vector).all():
        raise ValueError("holds a number that is missing or infinite")
    return vector


def integer_vector(value: object) -> Integers:
    vector = real_vector(value)
    if (is_wrong := (vector != vector.round()) | (abs(vector) > LARGEST_INDEX)).any():
        raise ValueError(f"holds {vector[is_wrong][0]:g}, but should hold integers within ±{LARGEST_INDEX}")
    return vector.astype(np.int64)


def pilot_matrix(value: object) -> Complexes:
    array = complex_array(value)
    if array.ndim > 2 or not array.size:
        raise ValueError(f"must be [antennas][pilots], but has shape {list(array.shape)}")
    return array if array.ndim == 2 else array.reshape(1, -1)


def _grid(value: object) -> Complexes:
    array = complex_array(value, may_be_view=True)  # Most of it is data, which few requests need.
    if array.ndim not in (2, 3) or not array.size:
        raise ValueError(f"must be [antennas][symbols][subcarriers], but has shape {list(array.shape)}")
    return array.reshape(-1, *array.shape[-2:])


def _sent(value: object) -> Complexes:
    array = complex_array(value, may_be_real=True)
    if array.ndim not in (2, 3) or not array.size:
        raise ValueError(f"must be [ports][symbols][subcarriers], but has shape {list(array.shape)}")
    return array.reshape(-1, *array.shape[-2:])


def _response(value: object) -> Complexes:
    return complex_array(value, may_be_view=True)


def _reference(value: object) -> Complexes:
    return _vector(complex_array(value, may_be_real=True))


def _calibration(value: object) -> Complexes:
    array = complex_array(value, may_be_real=True)
    if array.ndim > 2 or not array.size:
        raise ValueError(f"must be [pilots] or [antennas][pilots], but has shape {list(array.shape)}")
    return array if array.ndim == 2 and array.shape[1] > 1 else array.reshape(1, -1)


def _window(value: object) -> tuple[float, float]:
    edges = real_vector(value).tolist()
    if len(edges) != 2 or not edges[0] < edges[1]:
        raise ValueError(f"is {quoted(edges)}, but should be [earliest, latest] in seconds, the earliest first")
    return edges[0], edges[1]


def _variances(value: object) -> Floats:
    vector = real_vector(value)
    if (vector < 0).any():
        raise ValueError(f"holds {vector.min():g}, but a variance cannot be negative")
    return vector


def request_id(value: object) -> str | int:
    value = _whole(value)
    if isinstance(value, int) and -(2**63) <= value < 2**64:
        return value
    if isinstance(value, str) and len(value) <= 1024 and value.encode(errors="ignore").decode() == value:
        return value
    raise ValueError(f"is {quoted(value)}, but should be a 64-bit integer or text of up to 1024 characters")


def _object_schema(title: str, **properties: object) -> dict[str, object]:
    return {"title": title, "type": "object", "properties": properties, "required": list(properties)}


def nested_schema(item: dict[str, Any], axes: int) -> dict[str, Any]:
    """An item, or lists of it up to `axes` deep."""
    return item if not axes else {"anyOf": [item, {"type": "array", "items": nested_schema(item, axes - 1)}]}


_NUMBER = {"type": ["number", "null"]}
_BINARY = _object_schema(
    "Binary",
    dtype={"type": "string", "examples": ["<c16", "<i2"]},
    shape=nested_schema({"type": "integer", "minimum": 0}, 1),
    data={"type": "string", "description": "C order: bytes in msgpack, base64 in JSON."},
)
_REALS = {"anyOf": [nested_schema(_NUMBER, 3), _BINARY]}
_COMPLEX = {
    "anyOf": [
        _object_schema("Parts", re=_REALS, im=_REALS),
        _object_schema("Parts, spelt out", real=_REALS, imag=_REALS),
        {"title": "Pairs", **nested_schema(_NUMBER, 4)},
        _BINARY,
    ]
}
INTEGERS_SCHEMA = {"anyOf": [nested_schema({"type": "integer"}, 3), _BINARY]}

Whole = BeforeValidator(_whole)
"""For integer literals: takes 2.0 for 2."""
Named = BeforeValidator(canonical_name)
Listed = BeforeValidator(_listed)

Index = Annotated[int, Field(strict=True, ge=-LARGEST_INDEX, le=LARGEST_INDEX), Whole]
Count = Annotated[int, Field(strict=True, ge=1, le=2**53), Whole]
Real = Annotated[float, Strict()]
Flag = Annotated[bool, Strict()]
Hertz = Annotated[float, Field(strict=True, ge=1e-6, le=1e15)]
Name = Annotated[str, Strict(), Named]
RequestId = Annotated[str | int, PlainValidator(request_id), WithJsonSchema({"type": ["string", "integer"]})]
RealVector = Annotated[Floats, PlainValidator(real_vector), WithJsonSchema(_REALS)]
IntegerVector = Annotated[Integers, PlainValidator(integer_vector), WithJsonSchema(INTEGERS_SCHEMA)]
Variances = Annotated[Floats, PlainValidator(_variances), WithJsonSchema(_REALS)]
Window = Annotated[tuple[float, float], PlainValidator(_window), WithJsonSchema(_REALS)]
Pilots = Annotated[Complexes, PlainValidator(pilot_matrix), WithJsonSchema(_COMPLEX)]
Grid = Annotated[Complexes, PlainValidator(_grid), WithJsonSchema(_COMPLEX)]
Sent = Annotated[Complexes, PlainValidator(_sent), WithJsonSchema(_COMPLEX)]
Response = Annotated[Complexes, PlainValidator(_response), WithJsonSchema(_COMPLEX)]
Reference = Annotated[Complexes, PlainValidator(_reference), WithJsonSchema(_COMPLEX)]
Calibration = Annotated[Complexes, PlainValidator(_calibration), WithJsonSchema(_COMPLEX)]
