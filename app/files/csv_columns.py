"""What the columns of a CSV file mean."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.errors import RequestError
from app.files.csv_cells import Cells
from app.files.csv_pilots import SETTLE, listed_columns, pilot_columns, real_column, unclear, values_of
from app.files.csv_rows import grouped, with_empty_rows
from app.files.hints import Reading
from app.files.names import Words, is_frequency, words_of
from app.files.polar import part_of
from app.files.stored import Variables, in_memory

_ROLES = {
    "subcarriers": r"(sub ?carriers?|tones?|sc|k|carrier|bin)( ?(index|idx|number|no))?",
    "index": r"|index|idx|n|no|nr|row|pilot|point|unnamed 0",
    "frames": r"(frames?|packet|snapshot|sweep)( ?(index|idx|number|no|id))?",
    "antennas": r"(antennas?|ant|rx)( ?(index|idx|number|no|id))?",
    "remarks": r"(remark|note|comment)s?",
    "subcarrier_spacing_hz": r"(subcarrier )?spacing hz",
}
_REFERENCE = {"reference", "ref"}
_BEYOND_SUBCARRIERS = 1e6
_FAR_FROM_THE_CARRIER = 100  # Lists of subcarriers mostly start near 0 or below it, and radio sweeps above 100 MHz.
_LARGEST_FFT = 4096  # Of NR and of Wi-Fi.


def csv_variables(cells: Cells, reading: Reading) -> tuple[Variables, str | None]:
    """The arrays, and the axes of `pilots` if the user or the columns settle them."""
    reading.limits.check(
        "max_pilots", (len(cells.rows[0].cells) - len(_ROLES)) // 2, "file", "pairs of columns or more"
    )
    words = [words_of(name) for name in cells.header or ()]
    axes = reading.hints.axes
    chosen = listed_columns(cells, words, reading.hints.variable)
    roles = _named_roles(cells, words, chosen or []) if words else _first_role(cells, chosen or [], reading)
    rest = [column for column in cells.filled if column not in roles.values()]
    symbols = [column for column in rest if words and _REFERENCE & set(words[column])]
    rest = sorted(set(rest) - set(symbols))
    columns = pilot_columns(cells, words, rest if chosen is None else chosen, chosen is not None)
    if not columns:
        raise RequestError("variable", f"No column holds pilots. {SETTLE}")

    arrays: dict[str, NDArray[Any]] = {
        role: real_column(cells, column) for role, column in roles.items() if role != "remarks"
    }
    arrays["pilots"] = np.stack([values_of(cells, words, column, reading) for column in columns], 1)
    if symbols:
        reference = [tuple(symbols)] if len(symbols) == 1 else pilot_columns(cells, words, symbols, False)
        if len(reference) > 1:
            raise RequestError("reference", "The file has more than one reference column.")
        arrays["reference"] = values_of(cells, words, reference[0], reading)
    if "subcarrier_spacing_hz" in arrays:
        if len(spacings := np.unique(arrays["subcarrier_spacing_hz"])) > 1:
            raise RequestError("layout", "subcarrier_spacing_hz differs from row to row.")
        arrays["subcarrier_spacing_hz"] = spacings
    is_placed = bool(arrays.keys() & {"index", "subcarriers", "frequencies", "frames", "antennas"})
    index = arrays.pop("index", None)
    if index is not None and not arrays.keys() & {"subcarriers", "frequencies"} and not _counts_rows(index):
        arrays["subcarriers"] = index

    # With one row for each antenna there would be as many columns as pilots.
    is_named = chosen is None and any(part_of(words[column]) for column in rest if words)
    has_pilot_rows = bool(arrays.keys() & {"subcarriers", "frequencies", "reference"})
    has_pilot_rows |= is_named and len(cells.rows) > len(columns)
    if "frames" in arrays or "antennas" in arrays:
        if axes is not None:
            raise RequestError("axes", "The frame and antenna columns settle the axes: leave out --axes.")
        if not has_pilot_rows and len(columns) > 1 and "antennas" not in arrays and not is_named:
            raise RequestError("file", "With a frame column, add a subcarrier column and give each pilot a row.")
        arrays = grouped(arrays)
        axes = "frames,antennas,pilots"
    elif axes is None and has_pilot_rows:
        axes = "pilots,antennas"
    if cells.empty_lines and not is_placed and len(cells.rows) > len(columns):
        arrays = with_empty_rows(arrays, cells, reading)
    if "frequencies" in arrays:  # Under the name that holds its unit.
        arrays[" ".join(words[roles["frequencies"]]) if words else "frequency"] = arrays.pop("frequencies")
    return {name: in_memory(array) for name, array in arrays.items()}, axes


def _named_roles(cells: Cells, words: list[Words], chosen: list[int]) -> dict[str, int]:
    roles: dict[str, int] = {}
    for column in cells.filled:
        name = " ".join(words[column])
        found = (role for role, pattern in _ROLES.items() if re.fullmatch(pattern, name))
        role = "frequencies" if is_frequency(words[column]) else next(found, None)
        if role and column not in chosen and (role == "remarks" or not cells.is_complex(column)):
            if role in roles:
                raise unclear(cells, column)
            roles[role] = column
    return roles


def _first_role(cells: Cells, chosen: list[int], reading: Reading) -> dict[str, int]:
    """With no header, only the first column may be other than pilots."""
    column, *others = cells.filled
    if not others or column in chosen or cells.is_complex(column):
        return {}
    first = cells.numbers(column, may_lack=True).real
    is_spare = cells.is_complex(others[0]) or not len(others) % 2
    steps = np.diff(first)
    is_whole = bool((first == first.round()).all()) and len(first) > 1
    is_sweep = is_spare and len(first) > 2 and ((steps > 0).all() or (steps < 0).all())
    if reading.hints.frequency_unit or (is_sweep and (not is_whole or abs(first).max() >= _BEYOND_SUBCARRIERS)):
        return {"frequencies": column}
    if is_spare and is_whole and len(np.unique(first)) == len(first):
        if is_sweep:
            _doubt_subcarriers(np.sort(first), column, reading)
        return {"index": column}
    if not chosen and is_whole and len(first) > 4 and np.sum(steps <= 0) <= len(first) // 8:
        raise unclear(cells, column)  # It counts something, so it is hardly a real part.
    return {}


def _doubt_subcarriers(rising: NDArray[Any], column: int, reading: Reading) -> None:
    """Whole megahertz or kilohertz look much like subcarriers, and taken for those they give false delays."""
    layout, step = reading.hints.layout or {}, np.diff(rising).min()
    is_settled = layout.keys() & {"start", "subcarriers", "indexing"} or layout.get("type", "dft") != "dft"
    if is_settled or rising[0] < 0 or (rising[0] <= 1 and step == 1):
        return
    spacing_hz = layout.get("subcarrier_spacing_hz")
    is_far, is_round = rising[0] >= _FAR_FROM_THE_CARRIER, step % 5 == 0  # No standard's comb has such a step.
    is_spaced_twice = step > 1 and spacing_hz in (1e3 * step, 1e6 * step)
    found = f"Column {column + 1} runs from {rising[0]:g} to {rising[-1]:g}, and has no header."
    if spacing_hz is None or is_spaced_twice or (is_far and (is_round or rising[-1] > _LARGEST_FFT)):
        advice = "If it holds subcarriers, give --spacing-hz and --param indexing=signed."
        raise RequestError("frequency_unit", f"{found} If it holds frequencies, give --frequency-unit. {advice}")
    if is_far or is_round:
        reading.warn("units_assumed", f"{found} It was read as subcarriers. For frequencies, give --frequency-unit.")


def _counts_rows(index: NDArray[Any]) -> bool:
    """0, 1, 2... or 1, 2, 3..., perhaps anew in each frame, says nothing of where the pilots lie."""
    distinct = np.unique(index)
    if distinct[0] not in (0, 1) or (np.diff(distinct) != 1).any():
        return False
    if len(distinct) == len(index) and (distinct != index).any():
        raise RequestError("file", "The index column is out of order. Sort the rows, or head it 'subcarrier'.")
    return True
