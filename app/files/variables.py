"""Frames from the named arrays of a file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.errors import RequestError
from app.files.axes import ORDER, arranged, name_axes, sizes_of
from app.files.choosing import choose, loaded
from app.files.hints import Reading, Request
from app.files.names import is_frequency, words_of
from app.files.stored import Stored, Variables
from app.files.sweeps import sweep_layout

_LAYOUT_FIELDS = ("subcarriers", "subcarrier_spacing_hz")
FIELDS = ("delay_window_s", "reference", "noise_variance", "num_paths", "calibration")


def frames_from_variables(variables: Variables, reading: Reading) -> list[Request]:
    pilots, beside = choose(variables, reading, _is_description)
    fields = {name: loaded(name, stored, reading) for name, stored in beside.items() if name in FIELDS}
    layout = _layout(beside, pilots, reading)
    names = name_axes(pilots, reading.hints.axes, _pilot_count(reading.hints.layout or {}, layout, fields))
    sizes = sizes_of(pilots.shape, names, ORDER)
    for limit, axis, size in zip(("max_batch_frames", "max_antennas", "max_pilots"), ORDER, sizes, strict=True):
        reading.limits.check(limit, size, "pilots", axis)
    frames = arranged(pilots.load(), names)
    return with_fields([{"pilots": frame} | ({"layout": layout} if layout else {}) for frame in frames], fields)


def with_fields(requests: list[Request], fields: dict[str, NDArray[Any]]) -> list[Request]:
    """A field with a row for each request is shared out."""
    for key, value in fields.items():
        if key in ("reference", "calibration"):
            value = value.astype(complex) if value.shape[-1:] != (2,) or value.dtype.kind == "c" else value
        is_per_frame = len(requests) > 1 and value.ndim == 2 and len(value) == len(requests) and key != "calibration"
        shared = _plain(value)
        for index, request in enumerate(requests):
            request[key] = _plain(np.squeeze(value[index])) if is_per_frame else shared
    return requests


def _is_description(name: str) -> bool:
    return name in (*_LAYOUT_FIELDS, *FIELDS) or is_frequency(words_of(name))


def _layout(beside: Variables, pilots: Stored, reading: Reading) -> dict[str, Any]:
    own = {name: _plain(loaded(name, beside[name], reading)) for name in _LAYOUT_FIELDS if name in beside}
    if any(beside[name].is_stack and np.ndim(value) == 2 for name, value in own.items()):
        raise RequestError("file", "The frames do not all have the same subcarriers and spacing.")
    if "subcarriers" not in own or "subcarrier_spacing_hz" not in own | (reading.hints.layout or {}):
        for name, stored in beside.items():
            if name not in (*_LAYOUT_FIELDS, *FIELDS) and stored.kind in ("i", "u", "f"):
                values = loaded(name, stored, reading)
                if values.ndim == 1 and len(values) in pilots.shape and (sweep := sweep_layout(name, values, reading)):
                    return sweep
    return {"type": "dft"} | own if own else {}


def _plain(array: NDArray[Any]) -> Any:
    return array if array.ndim else array.item()


def _pilot_count(given: dict[str, Any], own: dict[str, Any], fields: dict[str, Any]) -> int | None:
    if isinstance(count := given.get("count"), int):
        return count
    lists = [layout.get(name) for layout in (given, own) for name in ("subcarriers", "frequencies_hz")]
    for listed in (*lists, fields.get("reference")):
        if isinstance(listed, list) or (isinstance(listed, np.ndarray) and listed.ndim == 1):
            return len(listed)
    return None
