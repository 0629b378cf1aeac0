"""The cells of a CSV file, however it was saved."""

import csv
import io
import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.errors import quoted
from app.files.formats import text_of, unreadable
from app.files.hints import Reading
from app.files.names import HERTZ, words_of

BYTES_PER_CELL = 32
_NUMBER_LIKE = re.compile(r"[(+\-.,\s]*(\d(?!.*[a-z]{2})|(nan|inf)[ij]?\b).*", re.IGNORECASE)
_KNOWN_NAME = re.compile(r"(re|real|subcarrier|phase)[ _]?\d*$|freq(uency)?\b", re.IGNORECASE)
_UNITS = {*HERTZ, "db", "dbm", "deg", "degrees", "rad", "radians"}
_REMARK = re.compile(r"[#%] |!|END$")  # An analyser ends its table with END.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_INSIDE_A_CELL = re.compile(r" (?:([+-]) |(?=[(\[][a-zA-Z°]+[)\]]))")  # The spaces in "1 + 2i" and "Freq (Hz)".
_SPACED_SIGN = re.compile(r"\s*([+-])\s*")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Cells:
    header: list[str] | None
    rows: list[Row]
    """All are equally long."""
    has_decimal_commas: bool
    empty_lines: list[int]
    """Rows between those, whose cells are all empty."""

    @cached_property
    def filled(self) -> list[int]:
        """The columns that hold anything."""
        return [column for column in range(len(self.rows[0].cells)) if any(cells[column] for _, cells in self.rows)]

    @cached_property
    def _complex_columns(self) -> set[int]:
        return {
            column
            for column in self.filled
            if any(cells[column].rstrip(") ").endswith(("i", "j", "I", "J")) for _, cells in self.rows)
        }

    def is_complex(self, column: int) -> bool:
        return column in self._complex_columns

    def numbers(self, column: int, may_lack: bool = False) -> NDArray[np.complex128]:
        """With `may_lack`, an empty cell is NaN."""
        values = np.empty(len(self.rows), complex)
        if_empty = "nan" if may_lack else ""
        for index, (line, cells) in enumerate(self.rows):
            try:
                values[index] = _number(cells[column] or if_empty, self.has_decimal_commas)
            except ValueError:
                found = f"holds {quoted(cells[column])}" if cells[column] else "is empty"
                raise unreadable(
                    f"Line {line}, column {column + 1} {found}, but should be a number such as 0.5, 1+2i or NaN."
                ) from None
        return values


def read_cells(content: bytes, reading: Reading) -> Cells:
    if "\0" in (text := text_of(content)):
        raise unreadable("The file is in no known format. For raw time samples, see 'chanest estimate --help'.")
    separators = sum(map(text.count, ",;\t|\n")) + text.count(" ") // 4 + text.count("\r") // 2
    reading.check_unpacked(separators * BYTES_PER_CELL)
    lines = [line.strip("\n") for line in io.StringIO(text, newline=None)]
    delimiter = _delimiter(lines)
    if delimiter == " ":
        lines = [_INSIDE_A_CELL.sub(r"\1", " ".join(line.split())) for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return cells_of([Row(reader.line_num, [cell.strip() for cell in row]) for row in reader], delimiter)


def cells_of(every_row: list[Row], delimiter: str) -> Cells:
    """The table among titles, remarks and empty rows."""
    rows = [row for row in every_row if any(row.cells)]
    first = next((index for index, (_, cells) in enumerate(rows) if is_data(cells)), None)
    if first is None:
        raise unreadable("The file holds no rows of numbers.")
    if first + 1 < len(rows) and _numbers_columns(rows[first].cells, rows[first + 1].cells):
        first += 1
    data = [row for row in rows[first:] if not _REMARK.match(next(filter(None, row.cells)))]
    if not data:
        raise unreadable("The file holds no rows of numbers.")
    width = max(_width(cells) for _, cells in data)
    for line, cells in data:
        if cells[0].startswith("BEGIN"):
            raise unreadable(f"A second table begins in line {line}. Save each in a file of its own.")
        if len(cells) < width:
            raise unreadable(f"Line {line} has {len(cells)} cells, {quoted(cells)}, but other lines have {width}.")
        del cells[width:]
    empty = [
        line
        for line, cells in every_row
        if len(cells) >= width and not any(cells) and data[0].line < line < data[-1].line
    ]
    return Cells(_header(rows[:first], width), data, _has_decimal_commas(data, delimiter), empty)


def _width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _delimiter(lines: list[str]) -> str:
    """From the last lines, which a title cannot disturb. A comma comes last, as it may be a decimal mark."""
    sample = [line.strip() for line in lines[-50:] if re.search(r"\d", line) and line.lstrip()[0] not in "#%!"][-5:]
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line and f",{delimiter}" not in line for line in sample) > len(sample):
            return delimiter
    return "," if any("," in line for line in sample) else " "


def is_data(cells: list[str]) -> bool:
    """Generous, so that a first row with a slip in it is refused, and not skipped as a title."""
    filled = [cell for cell in cells if cell]
    numeric = [bool(_NUMBER_LIKE.fullmatch(cell)) for cell in filled]
    return bool(filled) and not _REMARK.match(filled[0]) and 2 * sum(numeric) + numeric[0] > len(filled)


def _numbers_columns(cells: list[str], below: list[str]) -> bool:
    """pandas heads unnamed columns 0, 1, 2..., after a blank over its index."""
    labels = cells if cells[0] == "0" else cells[1:]
    is_counting = labels == [str(index) for index in range(len(labels))]
    is_apart = not cells[0] or not all(re.fullmatch(r"[+-]?\d*", cell) for cell in below)
    return bool(labels) and is_counting and is_apart and (cells[0] == "0" or not _NUMBER_LIKE.fullmatch(cells[0]))


def _header(rows: list[Row], width: int) -> list[str] | None:
    """The nearest row of names, with the units from a row below it."""
    for line, cells in sorted(rows, key=lambda row: (not any(map(_KNOWN_NAME.match, row.cells)), -row.line)):
        if cells[0] in ("#", "%", "!") and len(cells) > width:
            cells = cells[1:]
        if _width(cells) == width and (width == 1 or sum(map(bool, cells)) > 1 or not cells[0]):
            names = [cell.lstrip("#%! ") for cell in cells[:width]]
            units = [*(rows[-1].cells if rows[-1].line > line else ()), *[""] * width]
            return [f"{name} {unit}" if _is_unit(unit) else name for name, unit in zip(names, units, strict=False)]
        if sum(map(bool, cells)) > 1 and any(map(_KNOWN_NAME.match, cells)) and not _is_setting(cells):
            raise unreadable(f"The header has {_width(cells)} names, but the rows have {width} cells.")
    return None


def _is_unit(cell: str) -> bool:
    return len(words := words_of(cell)) == 1 and words[0] in _UNITS


def _is_setting(cells: list[str]) -> bool:
    """Such as "Frequency span, 200 MHz"."""
    return any(cell[:1].isdigit() for cell in cells)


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
