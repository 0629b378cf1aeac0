"""Fields that several signals have: lists of ports, symbols and blocks, and powers."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated

from pydantic import Field, PlainValidator, WithJsonSchema

from app.phy.layouts.base import first_repeat
from app.wire.fields import INTEGERS_SCHEMA, integer_vector
from app.wire.model import FieldError

_LONGEST = 275


def _integers(value: object) -> tuple[int, ...]:
    vector = integer_vector(value)
    if not 0 < len(vector) <= _LONGEST:
        raise ValueError(f"lists {len(vector)} numbers, but should list 1 to {_LONGEST}")
    return tuple(vector.tolist())


def _distinct(value: object) -> tuple[int, ...]:
    numbers = _integers(value)
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"must be distinct, but {first_repeat(integer_vector(numbers))} is repeated")
    return numbers


def _sorted(value: object) -> tuple[int, ...]:
    return tuple(sorted(_distinct(value)))


IntegerList = Annotated[tuple[int, ...], PlainValidator(_integers), WithJsonSchema(INTEGERS_SCHEMA)]
DistinctList = Annotated[tuple[int, ...], PlainValidator(_distinct), WithJsonSchema(INTEGERS_SCHEMA)]
IntegerSet = Annotated[tuple[int, ...], PlainValidator(_sorted), WithJsonSchema(INTEGERS_SCHEMA)]
"""Given in any order, and kept rising."""
PowerDb = Annotated[float, Field(strict=True, ge=-30, le=30)]


def require_each(field: str, numbers: Sequence[int], limit: int, condition: str) -> None:
    """Refuse a list unless its numbers are from 0 to below `limit`. `condition` ends the sentence."""
    for number in (min(numbers), max(numbers)):
        if not 0 <= number < limit:
            raise FieldError(field, f"holds {number}, but should hold integers from 0 to {limit - 1} {condition}")


def require_adjacent(field: str, numbers: Sequence[int], condition: str) -> None:
    """Refuse a rising list with a gap. `condition` ends the sentence."""
    for number, following in pairwise(numbers):
        if following > number + 1:
            raise FieldError(field, f"skips {number + 1}, but should have no gap {condition}")


def counted_from_zero(numbers: Sequence[int]) -> tuple[int, ...]:
    """What was meant by numbers that were counted from 1, as in MATLAB."""
    return tuple(number - 1 for number in numbers)
