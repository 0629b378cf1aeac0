"""Requests from the named arrays of a file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.errors import RequestError, quoted
from app.files.axes import arranged, name_axes
from app.files.layouts import merged_layout
from app.files.stored import Stored
from app.settings import Limits

_LAYOUT_FIELDS = ("subcarriers", "subcarrier_spacing_hz")
_FIELDS = ("delay_window_s", "reference", "noise_variance", "num_paths", "calibration")


def requests_from_variables(
    variables: dict[str, Stored], limits: Limits, variable: str | None, axes: str | None, layout: dict[str, Any] | None
) -> list[dict[str, Any]]:
    name = _pilots_name(variables, variable)
    pilots = _usable(name, variables[name], limits)
    if not pilots.size:
        raise RequestError("pilots", f"{quoted(name)} is empty.")
    fields = {
        key.lower(): np.squeeze(_usable(key, stored, limits).load())
        for key, stored in variables.items()
        if key != name and key.lower() in (*_LAYOUT_FIELDS, *_FIELDS) and stored.size
    }
    own = {key: _plain(fields.pop(key)) for key in _LAYOUT_FIELDS if key in fields}
    layout = merged_layout({"type": "dft"} | own if own else None, layout)

    count = _pilot_count(layout or {}, own, fields)
    names = name_axes(pilots.shape, pilots.kind == "c", axes, count)
    for limit, axis in (("max_batch_frames", "frames"), ("max_antennas", "antennas"), ("max_pilots", "pilots")):
        if axis in names:
            limits.check(limit, pilots.shape[names.index(axis)], "pilots", axis)
    frames = arranged(pilots.load(), names)

    requests: list[dict[str, Any]] = [{"pilots": frame} | ({"layout": layout} if layout else {}) for frame in frames]
    for key, value in fields.items():
        if key in ("reference", "calibration"):
            value = value.astype(complex) if value.shape[-1:] != (2,) or value.dtype.kind == "c" else value
        is_per_frame = len(frames) > 1 and value.ndim == 2 and len(value) == len(frames) and key != "calibration"
        shared = _plain(value)
        for index, request in enumerate(requests):
            request[key] = value[index] if is_per_frame else shared
    return requests


def _plain(array: NDArray[Any]) -> Any:
    return array if array.ndim else array.item()


def _pilot_count(layout: dict[str, Any], own: dict[str, Any], fields: dict[str, Any]) -> int | None:
    if isinstance(count := layout.get("count"), int):
        return count
    for listed in (layout.get("subcarriers"), own.get("subcarriers"), fields.get("reference")):
        if isinstance(listed, list) or (isinstance(listed, np.ndarray) and listed.ndim == 1):
            return len(listed)
    return None


def _usable(name: str, stored: Stored, limits: Limits) -> Stored:
    if not stored.is_numeric:
        raise RequestError(
            "file",
            f"{quoted(name)} is not an array of numbers. Text, cells, structs and pickled objects are not read: "
            "save each array as a variable of its own.",
        )
    stored.check_size(limits)
    return stored


def _pilots_name(variables: dict[str, Stored], variable: str | None) -> str:
    if variable is not None:
        if variable not in variables:
            raise RequestError("variable", f"--variable is {quoted(variable)}, but {_listing(variables)}.")
        return variable
    others = {name: stored for name, stored in variables.items() if name.lower() not in (*_LAYOUT_FIELDS, *_FIELDS)}
    found = (
        [name for name in others if name.lower() in ("pilots", "response")]
        or [name for name, stored in others.items() if stored.kind == "c" and stored.size > 1]
        or [name for name, stored in others.items() if stored.size > 2]
        or list(others)
    )
    if len(found) != 1:
        raise RequestError("variable", f"Name the pilots with --variable: {_listing(variables)}.")
    return found[0]


def _listing(variables: dict[str, Stored]) -> str:
    shown = [f"{quoted(name)} {list(stored.shape)}" for name, stored in list(variables.items())[:12]]
    return f"the file holds {', '.join(shown) or 'no arrays'}{' and more' * (len(variables) > 12)}"
