"""Warnings and notes for a person to read."""

from collections import defaultdict

import typer

from app.files.text import printable
from app.files.writing import Reply


def is_note(entry: dict[str, str]) -> bool:
    """An older service gives no level, and all its entries are warnings."""
    return entry.get("level") == "note"


def warning_codes(reply: Reply) -> list[str]:
    """Each once, and none of a note."""
    return list(dict.fromkeys(entry["code"] for entry in reply["warnings"] if not is_note(entry)))


def print_notice(entry: dict[str, str], label: str = "") -> None:
    """On standard error. A terminal shows a note faintly."""
    text = printable(f"{'Note' if is_note(entry) else 'Warning'}{label}: {entry['message']}")
    typer.secho(text, err=True, dim=is_note(entry) or None)


def print_notices(replies: list[Reply], numbers: list[int]) -> None:
    """Of many frames each kind once, in the first frame's words. Warnings come last, where they are seen."""
    found = defaultdict(list)
    for frame, reply in zip(numbers, replies, strict=True):
        for entry in reply["warnings"]:
            found[not is_note(entry), entry["code"]].append((frame, entry))
    for (_, code), cases in sorted(found.items(), key=lambda item: item[0][0]):
        if len(replies) > 1:
            frame, entry = cases[0]
            print_notice(entry, f" ({code}) in {len(dict(cases))} of {len(replies)} frames, first in frame {frame}")
        else:
            for _, entry in cases:
                print_notice(entry, f" ({code})")
