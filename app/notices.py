"""A warning in a reply."""

from collections.abc import Iterable
from typing import NamedTuple

_MOST_LISTED = 16


class Notice(NamedTuple):
    """A warning in the reply."""

    code: str
    message: str


def listed(values: Iterable[object]) -> str:
    """For a message: the first few values, and how many more there are."""
    words = [str(value) for value in values]
    if len(words) <= _MOST_LISTED:
        return ", ".join(words)
    return f"{', '.join(words[:_MOST_LISTED])} and {len(words) - _MOST_LISTED} more"
