"""What the columns of a CSV file mean."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.errors import RequestError, quoted
from app.files.csv_cells import Cells
from app.files.stored import Stored, in_memory

_ROLES = {
    "subcarriers": r"(sub ?carriers?|tones?|sc|k|carrier|bin)( ?(index|idx|number|no))?",
    "index": r"|index|idx|n|no|nr|row|pilot|unnamed 0",
    "frames": r"(frames?|packet|snapshot)( ?(index|idx|number|no|id))?",
    "antennas": r"(antennas?|ant|rx)( ?(index|idx|number|no|id))?",
    "remarks": r"(remark|note|comment)s?",
    "subcarrier_spacing_hz": r"(subcarrier )?spacing hz",
}
_PARTS = {"re": 0, "real": 0, "i": 0, "im": 1, "imag": 1, "imaginary": 1, "q": 1}
_REFERENCE = {"reference", "ref"}
_SETTLE = "List the pilots' columns with --variable, by name or number, each real part before its imaginary part."

Column = tuple[int, ...]
"""One complex column, or a real and an imaginary one."""


def csv_variables(cells: Cells, variable: str | None, axes: str | None) -> tuple[dict[str, Stored], str | None]:
    """The arrays, and the axes of `pilots` if the user or the columns settle them."""
    width = len(cells.rows[0][1])
    words = [_words(name) for name in cells.header or ()]
    chosen = None if variable is None else [_find(cells, name.strip()) for name in variable.split(",")]
    roles = _roles(cells, words, chosen or [])
    rest = [column for column in range(width) if column not in roles.values()]
    symbols = [column for column in rest if words and _REFERENCE & set(words[column])]
    rest = [column for column in rest if column not in symbols]
    is_named = chosen is None and any(_PARTS.keys() & set(words[column]) for column in rest if words)
    if chosen is not None:
        columns = _in_order(cells, chosen)
    elif is_named:
        columns = _by_name(cells, words, rest)
    else:
        if words and not all(cells.is_complex(column) or "".join(words[column]).isdigit() for column in rest):
            raise _unclear(cells, next(column for column in rest if not cells.is_complex(column)))
        columns = _in_order(cells, rest)
    if chosen is None and words:
        columns = _by_number(columns, words)
    if not columns:
        raise RequestError("variable", f"No column holds pilots. {_SETTLE}")

    arrays: dict[str, NDArray[Any]] = {
        role: _real(cells, column) for role, column in roles.items() if role != "remarks"
    }
    arrays["pilots"] = np.stack([_values(cells, column) for column in columns], 1)
    if symbols:
        reference = [tuple(symbols)] if len(symbols) == 1 else _by_name(cells, words, symbols)
        if len(reference) > 1:
            raise RequestError("reference", "The file has more than one reference column.")
        arrays["reference"] = _values(cells, reference[0])
    if "subcarrier_spacing_hz" in arrays:
        if len(spacings := np.unique(arrays["subcarrier_spacing_hz"])) > 1:
            raise RequestError("layout", "subcarrier_spacing_hz differs from row to row.")
        arrays["subcarrier_spacing_hz"] = spacings
    index = arrays.pop("index", None)
    if index is not None and "subcarriers" not in arrays and not _counts_rows(index):
        arrays["subcarriers"] = index

    # With one row for each antenna there would be as many columns as pilots.
    has_pilot_rows = "subcarriers" in arrays or "reference" in arrays or (is_named and len(cells.rows) > len(columns))
    if "frames" in arrays or "antennas" in arrays:
        if axes is not None:
            raise RequestError("axes", "The frame and antenna columns settle the axes: leave out --axes.")
        if not has_pilot_rows and len(columns) > 1 and "antennas" not in arrays and not is_named:
            raise RequestError("file", "With a frame column, add a subcarrier column and give each pilot a row.")
        arrays, axes = _grouped(arrays), "frames,antennas,pilots"
    elif axes is None and has_pilot_rows:
        axes = "pilots,antennas"
    return {name: in_memory(array) for name, array in arrays.items()}, axes


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower())


def _find(cells: Cells, name: str) -> int:
    if (names := [title.lower() for title in cells.header or ()]).count(name.lower()) == 1:
        return names.index(name.lower())
    if name.isdecimal() and 1 <= int(name) <= len(cells.rows[0][1]):
        return int(name) - 1
    raise RequestError("variable", f"--variable names {quoted(name)}, but that is not one column of the file.")


def _roles(cells: Cells, words: list[list[str]], chosen: list[int]) -> dict[str, int]:
    roles: dict[str, int] = {}
    for column, name in enumerate(words):
        for role, pattern in _ROLES.items():
            if column not in chosen and re.fullmatch(pattern, " ".join(name)) and not cells.is_complex(column):
                if role in roles:
                    raise _unclear(cells, column)
                roles[role] = column
    width = len(cells.rows[0][1])
    if not words and width > 1 and 0 not in chosen and not cells.is_complex(0):
        first = cells.numbers(0).real
        is_whole = bool((first == first.round()).all()) and len(first) > 1
        is_index = is_whole and len(np.unique(first)) == len(first)
        if is_index and (cells.is_complex(1) or width % 2):
            roles["index"] = 0
        elif not chosen and is_whole and len(first) > 4 and np.sum(np.diff(first) <= 0) <= len(first) // 8:
            raise _unclear(cells, 0)  # It counts something, so it is hardly a real part.
    return roles


def _counts_rows(index: NDArray[Any]) -> bool:
    """0, 1, 2... or 1, 2, 3..., perhaps anew in each frame, says nothing of where the pilots lie."""
    distinct = np.unique(index)
    if distinct[0] not in (0, 1) or (np.diff(distinct) != 1).any():
        return False
    if len(distinct) == len(index) and (distinct != index).any():
        raise RequestError("file", "The index column is out of order. Sort the rows, or head it 'subcarrier'.")
    return True


def _unclear(cells: Cells, column: int) -> RequestError:
    name = f" ({quoted(cells.header[column])})" if cells.header else ""
    return RequestError("variable", f"It is not clear what column {column + 1}{name} holds. {_SETTLE}")


def _in_order(cells: Cells, columns: list[int]) -> list[Column]:
    real = [column for column in columns if not cells.is_complex(column)]
    if not real:
        return [(column,) for column in columns]
    if len(real) < len(columns):
        raise _unclear(cells, real[0])
    if len(real) % 2:
        raise RequestError("variable", f"{len(real)} real columns make no real and imaginary pairs. {_SETTLE}")
    return list(zip(real[::2], real[1::2], strict=True))


def _by_name(cells: Cells, words: list[list[str]], columns: list[int]) -> list[Column]:
    """Columns pair up by what is left of their names, so re0,re1,im0,im1 reads as re0,im0,re1,im1 does."""
    groups: dict[tuple[str, ...], tuple[list[int], list[int]]] = {}
    for column in columns:
        parts = [_PARTS[word] for word in words[column] if word in _PARTS]
        if len(parts) != 1:
            raise _unclear(cells, column)
        stem = tuple(word for word in words[column] if word not in _PARTS and word != "part")
        groups.setdefault(stem, ([], []))[parts[0]].append(column)
    for real, imaginary in groups.values():
        if len(real) != len(imaginary):
            raise _unclear(cells, max(real, imaginary, key=len)[-1])
    return [pair for real, imaginary in groups.values() for pair in zip(real, imaginary, strict=True)]


def _by_number(columns: list[Column], words: list[list[str]]) -> list[Column]:
    """Antennas that the header numbers come in that order, wherever their columns stand."""
    numbers = {column: [int(word) for word in words[column[0]] if word.isdecimal()] for column in columns}
    return sorted(columns, key=numbers.__getitem__) if all(numbers.values()) else columns


def _real(cells: Cells, column: int) -> NDArray[np.float64]:
    if cells.is_complex(column):
        raise _unclear(cells, column)
    return cells.numbers(column).real.copy()


def _values(cells: Cells, column: Column) -> NDArray[np.complex128]:
    if len(column) == 1:
        return cells.numbers(column[0])
    return np.stack([_real(cells, part) for part in column], 1).view(np.complex128)[:, 0]


def _grouped(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Rows that name their frame or antenna, as [frames, antennas, pilots], each by rising number."""
    rows, columns = arrays["pilots"].shape
    if "antennas" in arrays and columns > 1:
        raise RequestError("variable", f"With an antenna column, a row should hold one pilot. {_SETTLE}")
    frame, antenna = (arrays.pop(key, np.zeros(rows)) for key in ("frames", "antennas"))
    frames, antennas = len(np.unique(frame)), len(np.unique(antenna))
    counts = np.unique(np.stack([frame, antenna]), axis=1, return_counts=True)[1]
    if len(counts) != frames * antennas or np.ptp(counts):
        raise RequestError("file", "The frames and antennas do not all have the same number of rows.")
    order = np.lexsort((arrays.get("subcarriers", np.arange(rows)), antenna, frame)).reshape(frames, antennas, -1)
    arrays["pilots"] = arrays["pilots"][order].swapaxes(2, 3).reshape(frames, antennas * columns, -1)
    if "subcarriers" in arrays:
        if np.ptp(listed := arrays["subcarriers"][order], axis=(0, 1)).any():
            raise RequestError("file", "The frames and antennas do not all have the same subcarriers.")
        arrays["subcarriers"] = listed[0, 0]
    if "reference" in arrays:
        if ((symbols := arrays["reference"][order]) != symbols[:, :1]).any():
            raise RequestError("reference", "The reference differs between the antennas of a frame.")
        arrays["reference"] = symbols[:, 0]
    return arrays
