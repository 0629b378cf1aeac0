"""The cells of a sheet in an Excel workbook."""

import io
from collections.abc import Iterator
from typing import Any

from app.errors import RequestError, quoted
from app.files.csv_cells import BYTES_PER_CELL, Cells, Row, cells_of, is_data
from app.files.formats import opened_archive, plain, unreadable
from app.files.hints import Reading

_GROWTH = 4  # Of XML, once it is Python's objects.


def workbook_cells(content: bytes, reading: Reading) -> tuple[Cells, str | None]:
    """The cells, and what --variable says beside the sheet's name: it may be Sheet, Sheet!columns or columns."""
    import openpyxl

    reading.check_unpacked(_GROWTH * sum(member.file_size for member in opened_archive(content).infolist()))
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    columns = reading.hints.variable
    if columns in sheets or "!" in (columns or ""):
        title, _, columns = (f"{columns}!" if columns in sheets else str(columns)).rpartition("!")
        if title not in sheets:
            raise RequestError("variable", f"--variable names {quoted(title)}, but the sheets are {quoted([*sheets])}.")
        sheets = {title: sheets[title]}
    tables = _tables(sheets, reading)
    if (first := next(tables, None)) is None:
        raise unreadable("The workbook holds no rows of numbers.")
    first_title, rows = first
    if (second := next(tables, None)) is not None:
        second_title, _ = second
        advice = f"For another, such as {quoted(second_title)}, give its name as --variable."
        reading.warn("part_of_file", f"Several sheets hold numbers, and {quoted(first_title)} was read. {advice}")
    return cells_of(rows, ","), columns or None


def _tables(sheets: dict[str, Any], reading: Reading) -> Iterator[tuple[str, list[Row]]]:
    """The sheets with two rows of numbers or more."""
    cells = 0
    for title, sheet in sheets.items():
        sheet.reset_dimensions()  # Some writers declare too few, and rows would be lost.
        rows: list[Row] = []
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells += 1 + len(values)
            reading.check_unpacked(BYTES_PER_CELL * cells)
            rows.append(Row(line, ["" if value is None else plain(str(value)).strip() for value in values]))
        width = max((len(row) for _, row in rows), default=0)
        reading.check_unpacked(BYTES_PER_CELL * width * len(rows))
        if sum(is_data(row) for _, row in rows) >= 2:
            yield title, [Row(line, row + [""] * (width - len(row))) for line, row in rows]
