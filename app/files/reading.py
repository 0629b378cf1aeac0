"""A file's bytes to requests, one for each frame or slot."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NoReturn

from app.errors import RequestError
from app.files.bin_order import settle_bin_order
from app.files.csv_cells import Cells, read_cells
from app.files.csv_columns import csv_variables
from app.files.formats import HEAD_BYTES, refused_if_damaged, sniff_format, unreadable
from app.files.grids import slots_from_variables
from app.files.hdf5 import hdf5_variables
from app.files.hints import Capture, Hints, Reading, Request, flag_of
from app.files.layouts import merged_layout
from app.files.matlab import mat_variables
from app.files.messages import requests_from_message
from app.files.numpy_files import npy_variables, npz_variables
from app.files.stored import Variables
from app.files.touchstone import touchstone_requests
from app.files.variables import frames_from_variables
from app.files.wifi.esp32 import esp32_requests
from app.files.wifi.intel import intel_requests
from app.files.wifi.nexmon import nexmon_requests
from app.files.workbook import workbook_cells
from app.settings import Limits
from app.wire.decoding import decode
from chanest.encoding import Encoding

Reader = Callable[[bytes, Reading], list[Request]]

ARRAY_READERS: dict[str, Callable[[bytes, Reading], Variables]] = {
    "npy": npy_variables,
    "npz": npz_variables,
    "mat": mat_variables,
    "mat73": hdf5_variables,
}


def _message(encoding: Encoding, content: bytes, reading: Reading) -> list[Request]:
    return requests_from_message(decode(content, encoding, reading.limits), reading)


def _arrays(file_format: str, content: bytes, reading: Reading) -> list[Request]:
    variables = ARRAY_READERS[file_format](content, reading)
    return (frames_from_variables if reading.hints.signal is None else slots_from_variables)(variables, reading)


def _table(cells: Cells, reading: Reading) -> list[Request]:
    variables, axes = csv_variables(cells, reading)
    return frames_from_variables(variables, _with_hints(reading, variable="pilots", axes=axes))


def _csv(content: bytes, reading: Reading) -> list[Request]:
    return _table(read_cells(content, reading), reading)


def _workbook(content: bytes, reading: Reading) -> list[Request]:
    cells, columns = workbook_cells(content, reading)
    return _table(cells, _with_hints(reading, variable=columns))


def _with_hints(reading: Reading, variable: str | None, **others: str | None) -> Reading:
    return replace(reading, hints=replace(reading.hints, variable=variable, **others))  # type: ignore[arg-type]


def _refuse(message: str, content: bytes, reading: Reading) -> NoReturn:
    raise unreadable(message)


_OF_TABLES = "variable axes parts frequency_unit"
READERS: dict[str, tuple[Reader, str]] = {
    "json": (partial(_message, Encoding.JSON), "signal"),
    "msgpack": (partial(_message, Encoding.MSGPACK), "signal"),
    **{name: (partial(_arrays, name), "variable axes frequency_unit signal") for name in ARRAY_READERS},
    "csv": (_csv, _OF_TABLES),
    "xlsx": (_workbook, _OF_TABLES),
    "xls": (partial(_refuse, "The workbook has a password, or is an old .xls. Save it as .xlsx or CSV."), _OF_TABLES),
    "touchstone": (touchstone_requests, "variable"),
    "intel-5300": (intel_requests, ""),
    "nexmon": (nexmon_requests, "chip"),
    "esp32": (esp32_requests, ""),
    "recording": (partial(_refuse, "The file holds time samples, and no pilots."), ""),
}
"""For each format its reader, and the hints that it takes beside `layout`."""


def content_of(path: Path, limits: Limits) -> bytes:
    with path.open("rb") as stream:
        limits.check("max_body_bytes", size_bytes := path.stat().st_size, "file", "bytes")
        return stream.read(size_bytes if size_bytes and path.is_file() else limits.max_body_bytes + 1)


def head_of(path: Path) -> bytes:
    """Nothing of a pipe, which can be read only once."""
    if not path.is_file():
        return b""
    with path.open("rb") as stream:
        return stream.read(HEAD_BYTES)


def format_of(path: Path) -> str:
    return sniff_format(head_of(path), path.name)


def read_file(content: bytes, name: str, limits: Limits, hints: Hints) -> Capture:
    """The pipeline checks the requests. Raises RequestError."""
    limits.check("max_body_bytes", len(content), "file", "bytes")
    if not content:
        raise unreadable("The file is empty.")
    file_format = sniff_format(content, name)
    reading = Reading(hints, limits)
    reader, taken = READERS[file_format]
    for hint, value in vars(hints).items():
        if value is not None and hint not in ("layout", *taken.split()):
            raise RequestError(
                hint, f"{flag_of(hint)} has no meaning for a file in the format {file_format}. Leave it out."
            )
    with refused_if_damaged(file_format):
        requests = reader(content, reading)
        for request in requests:
            if hints.layout and "grid" in request:
                raise RequestError(
                    "layout", "The file holds slots, which have a signal and no layout. Leave out --layout."
                )
            if hints.layout:
                request["layout"] = merged_layout(request.get("layout"), request["pilots"].shape[1], reading)
        if file_format in (*ARRAY_READERS, "csv", "xlsx") and hints.signal is None:
            settle_bin_order(requests, reading)
    return Capture(requests, reading.notices)
