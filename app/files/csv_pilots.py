"""The columns of a table that hold pilots, paired up and turned into complex values."""

import re

from app.errors import RequestError, quoted
from app.files.csv_cells import Cells
from app.files.hints import Reading
from app.files.names import Words, words_of
from app.files.polar import complex_of, part_of
from app.numerics.types import Complexes, Floats

SETTLE = "List the pilots' columns with --variable, by name or number, and say with --parts what each pair holds."

Column = tuple[int, ...]
"""One complex column, or a pair of real ones."""


def listed_columns(cells: Cells, words: list[Words], variable: str | None) -> list[int] | None:
    """Those that --variable lists. Of an analyser's several parameters, S21 by default; else None."""
    parameters = {found[0] for name in words if (found := re.search(r"\bs \d\d\b", " ".join(name)))}
    if variable is None and len(parameters) > 1:
        if "s 21" not in parameters:
            known = ", ".join(sorted(name.replace("s ", "S") for name in parameters))
            raise RequestError("variable", f"The file holds {known}. Name one with --variable.")
        variable = "S21"
    return (
        None if variable is None else [at for name in variable.split(",") for at in _find(cells, words, name.strip())]
    )


def _find(cells: Cells, words: list[Words], name: str) -> list[int]:
    """A column by its title or number, or the pair whose titles share this name."""
    if (titles := [title.lower() for title in cells.header or ()]).count(name.lower()) == 1:
        return [titles.index(name.lower())]
    if name.isdecimal() and 1 <= int(name[:9]) <= len(cells.rows[0].cells):
        return [int(name[:9]) - 1]
    shared = f" {' '.join(words_of(name))} "
    sharing = [column for column, own in enumerate(words) if shared in f" {' '.join(own)} "]
    if len(sharing) == 2 and name:
        return sharing
    raise RequestError("variable", f"--variable names {quoted(name)}, but that is not one column or pair of the file.")


def pilot_columns(cells: Cells, words: list[Words], columns: list[int], is_listed: bool) -> list[Column]:
    """One for each antenna."""
    if is_listed or not words:
        return _in_order(cells, words, columns)
    if any(part_of(words[column]) and not cells.is_complex(column) for column in columns):
        return _by_number(_by_name(cells, words, columns), words)
    for column in columns:
        if not cells.is_complex(column) and not "".join(words[column]).isdigit():
            raise unclear(cells, column)
    return _by_number(_in_order(cells, words, columns), words)


def unclear(cells: Cells, column: int) -> RequestError:
    name = f" ({quoted(cells.header[column])})" if cells.header else ""
    return RequestError("variable", f"It is not clear what column {column + 1}{name} holds. {SETTLE}")


def _in_order(cells: Cells, words: list[Words], columns: list[int]) -> list[Column]:
    real = [column for column in columns if not cells.is_complex(column)]
    if not real:
        return [(column,) for column in columns]
    if len(real) < len(columns):
        raise unclear(cells, real[0])
    if len(real) % 2:
        raise RequestError("variable", f"{len(real)} real columns make no pairs, such as real and imaginary. {SETTLE}")
    pairs = zip(real[::2], real[1::2], strict=True)
    # A phase that stands before its magnitude is still the phase.
    return [pair[::-1] if _kinds(words, pair[::-1]) not in (None, ("re", "im")) else pair for pair in pairs]


def _by_name(cells: Cells, words: list[Words], columns: list[int]) -> list[Column]:
    """Columns pair up by what is left of their names, so re0,re1,im0,im1 reads as re0,im0,re1,im1 does.

    Where a value stands in both forms, its real and imaginary parts are taken.
    """
    groups: dict[tuple[tuple[str, ...], bool], tuple[list[int], list[int]]] = {}
    for column in columns:
        if (part := part_of(words[column])) is None:
            raise unclear(cells, column)
        groups.setdefault((part.stem, part.is_polar), ([], []))[part.is_second].append(column)
    kept = [pairs for (stem, is_polar), pairs in groups.items() if not (is_polar and (stem, False) in groups)]
    if len(kept) == 2 and len(columns) == 2:
        (firsts, _), (_, seconds) = kept
        if firsts and seconds and _kinds(words, tuple(columns)):
            return [tuple(columns)]  # Such as "S21 (dB)" and "Phase (deg)".
    for first, second in kept:
        if len(first) != len(second):
            lone = max(first, second, key=len)[-1]
            if not second and (part := part_of(words[lone])) and part.is_polar:
                title = quoted((cells.header or [])[lone])
                raise RequestError("variable", f"{title} is a magnitude with no phase, which delays need. {SETTLE}")
            raise unclear(cells, lone)
    return [pair for first, second in kept for pair in zip(first, second, strict=True)]


def _by_number(columns: list[Column], words: list[Words]) -> list[Column]:
    """Antennas that the header numbers come in that order, wherever their columns stand."""
    numbers = {column: [int(word[:9]) for word in words[column[0]] if word.isdecimal()] for column in columns}
    return sorted(columns, key=numbers.__getitem__) if all(numbers.values()) else columns


def _kinds(words: list[Words], pair: Column) -> tuple[str, str] | None:
    """What the header says of a pair, if it names two parts that belong together."""
    first, second = (part_of(words[column]) if words else None for column in pair)
    if first and second and not first.is_second and second.is_second and first.is_polar == second.is_polar:
        return first.kind, second.kind
    return None


def real_column(cells: Cells, column: int, may_lack: bool = False) -> Floats:
    if cells.is_complex(column):
        raise unclear(cells, column)
    return cells.numbers(column, may_lack).real.copy()


def values_of(cells: Cells, words: list[Words], column: Column, reading: Reading) -> Complexes:
    """NaN where a cell is empty."""
    if len(column) == 1:
        return cells.numbers(column[0], may_lack=True)
    kinds = _kinds(words, column)
    label = f"Columns {column[0] + 1} and {column[1] + 1}"
    is_half_named = any(part and part.is_polar for part in (part_of(words[at]) for at in column if words))
    if kinds is None and is_half_named and reading.hints.parts is None:
        raise RequestError(
            "parts", f"{label} are not named as a magnitude and its phase. Say what they hold with --parts."
        )
    first, second = (real_column(cells, part, may_lack=True) for part in column)
    return complex_of(first, second, kinds, label, reading)
