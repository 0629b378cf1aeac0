"""The warnings and the notes of a reply."""

from collections.abc import Iterable, Sequence
from itertools import groupby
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


def on_antennas(antennas: Sequence[object], count: int) -> str:
    """For a message: these of so many antennas, as the user numbers them."""
    if len(antennas) == count:
        return "on every antenna" if count > 1 else "on the antenna"
    return f"on antenna{'s' if len(antennas) > 1 else ''} {listed(antennas)}"


def listed_runs(numbers: Iterable[int]) -> str:
    """For a message: rising numbers, such as "0, 4 to 15"."""
    runs = ([number for _, number in run] for _, run in groupby(enumerate(numbers), lambda each: each[1] - each[0]))
    return listed(f"{run[0]} to {run[-1]}" if len(run) > 2 else listed(run) for run in runs)


def listed(values: Iterable[object]) -> str:
    """For a message: the first few values, and how many more there are."""
    words = [str(value) for value in values]
    if len(words) <= _MOST_LISTED:
        return ", ".join(words)
    return f"{', '.join(words[:_MOST_LISTED])} and {len(words) - _MOST_LISTED} more"
