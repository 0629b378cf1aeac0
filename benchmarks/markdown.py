"""Rows as a Markdown table."""

from collections.abc import Iterable, Iterator

Rows = Iterator[list[str]]
"""The titles, then each row."""


def print_table(rows: Iterable[list[str]]) -> None:
    """Row by row, as they are measured."""
    for index, row in enumerate(rows):
        print("|", " | ".join(row), "|" + ("" if index else "\n|" + " --- |" * len(row)), flush=True)
    print()
