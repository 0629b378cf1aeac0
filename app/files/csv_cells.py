"""The cells of a CSV file, however it was saved."""

import csv
import io
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.errors import quoted
from app.files.formats import text_encoding, unreadable
from app.settings import Limits

_BYTES_PER_CELL = 32
_NUMBER_LIKE = re.compile(r"[(+\-.,\s]*(\d(?!.*[a-z]{2})|(nan|inf)[ij]?\b).*", re.IGNORECASE)
_KNOWN_NAME = re.compile(r"(re|real|subcarrier)[ _]?\d*$", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_SIGN = re.compile(r"\s*([+-])\s*")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""})

Row = tuple[int, list[str]]


@dataclass
class Cells:
    header: list[str] | None
    rows: list[Row]
    """Each with its line number. All are equally long."""
    has_decimal_commas: bool

    def is_complex(self, column: int) -> bool:
        return any(cells[column].rstrip(") ").endswith(("i", "j", "I", "J")) for _, cells in self.rows)

    def numbers(self, column: int) -> NDArray[np.complex128]:
        values = np.empty(len(self.rows), complex)
        for index, (line, cells) in enumerate(self.rows):
            try:
                values[index] = _number(cells[column], self.has_decimal_commas)
            except ValueError:
                found = f"holds {quoted(cells[column])}" if cells[column] else "is empty"
                raise unreadable(
                    f"Line {line}, column {column + 1} {found}, but should be a number such as 0.5, 1+2i or NaN."
                ) from None
        return values


def read_cells(content: bytes, limits: Limits) -> Cells:
    # Numbers are ASCII in every code page, so only a title can hold what is replaced.
    text = content.decode(text_encoding(content), "replace").translate(_TYPOGRAPHY).rstrip("\x1a")
    if "\0" in text:
        raise unreadable("The file is not JSON, msgpack, .npy, .npz, .mat or CSV.")
    separators = sum(map(text.count, ",;\t|\n")) + text.count(" ") // 4 + text.count("\r") // 2
    limits.check("max_body_bytes", separators * _BYTES_PER_CELL, "file", "bytes once unpacked")
    lines = [line.strip("\n") for line in io.StringIO(text, newline=None)]
    delimiter = _delimiter(lines)
    if delimiter == " ":
        lines = [re.sub(r"\s+([+-])\s+", r"\1", line).strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, cells) for row in reader if any(cells := [cell.strip() for cell in row])]

    first = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise unreadable("The file holds no rows of numbers.")
    if first + 1 < len(rows) and _numbers_columns(rows[first][1], rows[first + 1][1]):
        first += 1
    data = [row for row in rows[first:] if not row[1][0].startswith(("# ", "% "))]
    if not data:
        raise unreadable("The file holds no rows of numbers.")
    width = max(_width(cells) for _, cells in data)
    for line, cells in data:
        if len(cells) < width:
            raise unreadable(f"Line {line} has {len(cells)} cells, but other lines have {width}.")
        del cells[width:]
    return Cells(_header(rows[:first], width), data, _has_decimal_commas(data, delimiter))


def _width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _delimiter(lines: list[str]) -> str:
    """From the last lines, which a title cannot disturb. A comma comes last, as it may be a decimal mark."""
    sample = [line.strip() for line in lines[-50:] if re.search(r"\d", line) and line.lstrip()[0] not in "#%"][-5:]
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line and f",{delimiter}" not in line for line in sample) > len(sample):
            return delimiter
    return "," if any("," in line for line in sample) else " "


def _is_data(cells: list[str]) -> bool:
    """Generous, so that a first row with a slip in it is refused, and not skipped as a title."""
    filled = [cell for cell in cells if cell]
    numeric = [bool(_NUMBER_LIKE.fullmatch(cell)) for cell in filled]
    return not filled[0].startswith(("# ", "% ")) and 2 * sum(numeric) + numeric[0] > len(filled)


def _numbers_columns(cells: list[str], below: list[str]) -> bool:
    """pandas heads unnamed columns 0, 1, 2..., after a blank over its index."""
    labels = cells if cells[0] == "0" else cells[1:]
    is_counting = labels == [str(index) for index in range(len(labels))]
    is_apart = not cells[0] or not all(re.fullmatch(r"[+-]?\d*", cell) for cell in below)
    return bool(labels) and is_counting and is_apart and (cells[0] == "0" or not _NUMBER_LIKE.fullmatch(cells[0]))


def _header(rows: list[Row], width: int) -> list[str] | None:
    """The nearest row of names, unless that is a row of units under one that names the parts."""
    for _, cells in sorted(rows, key=lambda row: (not any(map(_KNOWN_NAME.match, row[1])), -row[0])):
        if cells[0] in ("#", "%") and len(cells) > width:
            cells = cells[1:]
        if _width(cells) == width and (width == 1 or sum(map(bool, cells)) > 1 or not cells[0]):
            return [cell.lstrip("#% ") for cell in cells[:width]]
        if sum(map(bool, cells)) > 1 and any(map(_KNOWN_NAME.match, cells)):
            raise unreadable(f"The header has {_width(cells)} names, but the rows have {width} cells.")
    return None


def _has_decimal_commas(rows: list[Row], delimiter: str) -> bool:
    marked = {
        mark: [(line, cell) for line, cells in rows for cell in cells if mark in cell and _NUMBER_LIKE.fullmatch(cell)]
        for mark in ",."
    }
    if marked[","] and marked["."]:
        line, cell = min(marked.values(), key=len)[0]
        raise unreadable(f"Line {line} holds {quoted(cell)}, but the file uses both . and , in numbers. Use one.")
    doubtful = marked[","] or (marked["."] if delimiter == ";" else [])
    if doubtful and all(_GROUPED.fullmatch(cell) for _, cell in doubtful):
        line, cell = doubtful[0]
        raise unreadable(f"Line {line} holds {quoted(cell)}, which may be thousands. Save it with no digit grouping.")
    return bool(marked[","])


def _number(cell: str, has_decimal_commas: bool) -> complex:
    text = _SPACED_SIGN.sub(r"\1", cell.lower()).replace("+-", "-")
    text = re.sub(r"\*?[ij](?=\s*\)?$)", "j", text.replace(",", ".") if has_decimal_commas else text)
    if "_" in text or not re.search(r"\d|nan|inf", text):  # Python would take 1_0 and a bare j.
        raise ValueError(cell)
    if text.startswith("(") and "j" not in text:  # A spreadsheet may mean a negative number by it.
        raise ValueError(cell)
    return complex(text)
