"""What a user says of a file, and what comes of reading it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from app.notices import Note, Notice
from app.settings import Limits

Request = dict[str, Any]

LAYOUT_FLAGS = {"subcarrier_spacing_hz": "--spacing-hz", "start": "--start", "step": "--step", "count": "--count"}
_MOST_ALIKE = 8  # Warnings of one code. The command repeats them all in every frame's reply.


def flag_of(name: str) -> str:
    """Of a hint, or of a request's field that the command can set."""
    return "--window-s" if name == "delay_window_s" else f"--{name.replace('_', '-')}"


@dataclass(frozen=True)
class Hints:
    """Each is None unless the user gave it. Messages name them by their flags, as --variable or --frequency-unit."""

    variable: str | None = None
    axes: str | None = None
    parts: str | None = None
    frequency_unit: str | None = None
    chip: str | None = None
    layout: dict[str, Any] | None = None  # Perhaps only some of its fields, and no `type`.
    signal: dict[str, Any] | None = None


@dataclass(frozen=True)
class Reading:
    """One file on its way to requests."""

    hints: Hints
    limits: Limits
    notices: list[Notice] = field(default_factory=list)

    def warn(self, code: str, message: str) -> None:
        self._add(Notice(code, message))

    def note(self, code: str, message: str) -> None:
        self._add(Note(code, message))

    def _add(self, new: Notice) -> None:
        """Each frame of a file may give the same warning, in the same words or in its own."""
        alike = [notice for notice in self.notices if notice.code == new.code]
        if new not in alike and len(alike) < _MOST_ALIKE:
            self.notices.append(new)

    def check_unpacked(self, size_bytes: int) -> None:
        self.limits.check("max_body_bytes", size_bytes, "file", "bytes once unpacked")


class Capture(NamedTuple):
    """A frame has complex `pilots` [antennas, pilots], and a slot a `grid`; each has what else the file gives."""

    requests: list[Request]
    notices: list[Notice]
