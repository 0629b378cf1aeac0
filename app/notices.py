"""The warnings and the notes of a reply."""

from collections.abc import Iterable
from typing import NamedTuple, Self

_MOST_LISTED = 16


class Notice(NamedTuple):
    """A warning: the answer may be wrong, or the radio or the request has a fault."""

    code: str
    message: str

    @property
    def level(self) -> str:
        return "warning"

    def as_entry(self) -> dict[str, str]:
        """As a reply lists it."""
        return {"code": str(self.code), "message": str(self.message), "level": self.level}

    def prefixed(self, words: str) -> Self:
        return self._replace(message=f"{words}{self.message}")


class Note(Notice):
    """A fact about a sound answer."""

    __slots__ = ()

    @property
    def level(self) -> str:
        return "note"


def listed(values: Iterable[object]) -> str:
    """For a message: the first few values, and how many more there are."""
    words = [str(value) for value in values]
    if len(words) <= _MOST_LISTED:
        return ", ".join(words)
    return f"{', '.join(words[:_MOST_LISTED])} and {len(words) - _MOST_LISTED} more"
