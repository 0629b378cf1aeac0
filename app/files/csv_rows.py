"""The rows of a table as frames, antennas and pilots."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.errors import RequestError, quoted
from app.files.csv_cells import Cells
from app.files.csv_pilots import SETTLE
from app.files.hints import Reading


def grouped(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Rows that name their frame or antenna, as [frames, antennas, pilots], each by rising number."""
    rows, columns = arrays["pilots"].shape
    if "antennas" in arrays and columns > 1:
        raise RequestError("variable", f"With an antenna column, a row should hold one pilot. {SETTLE}")
    frame, antenna = (arrays.pop(key, np.zeros(rows)) for key in ("frames", "antennas"))
    frames = len(np.unique(frame))
    antennas = len(np.unique(antenna))
    _, counts = np.unique(np.stack([frame, antenna]), axis=1, return_counts=True)
    if len(counts) != frames * antennas or np.ptp(counts):
        raise RequestError("file", "The frames and antennas do not all have the same number of rows.")
    order = np.lexsort((arrays.get("subcarriers", arrays.get("frequencies", np.arange(rows))), antenna, frame)).reshape(
        frames, antennas, -1
    )
    arrays["pilots"] = arrays["pilots"][order].swapaxes(2, 3).reshape(frames, antennas * columns, -1)
    for name in arrays.keys() & {"subcarriers", "frequencies"}:
        if np.ptp(listed := arrays[name][order], axis=(0, 1)).any():
            raise RequestError("file", f"The frames and antennas do not all have the same {name}.")
        arrays[name] = listed[0, 0]
    if "reference" in arrays:
        if ((symbols := arrays["reference"][order]) != symbols[:, :1]).any():
            raise RequestError("reference", "The reference differs between the antennas of a frame.")
        arrays["reference"] = symbols[:, 0]
    return arrays


def with_empty_rows(arrays: dict[str, NDArray[Any]], cells: Cells, reading: Reading) -> dict[str, NDArray[Any]]:
    """Where only its row places a pilot, a row of empty cells is a missing one: without it the rest would shift."""
    places = np.searchsorted([line for line, _ in cells.rows], cells.empty_lines)
    reading.warn(
        "empty_rows",
        f"Lines {quoted(cells.empty_lines)} have only empty cells, and were read as missing pilots. If they are none, "
        "delete them or add a subcarrier column.",
    )
    return arrays | {
        name: np.insert(arrays[name], places, np.nan, 0) for name in arrays.keys() & {"pilots", "reference"}
    }
