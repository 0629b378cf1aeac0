"""Requests from a body for /estimate, /estimate/slot or /estimate/batch."""

import math
from typing import Any

import numpy as np

from app.errors import RequestError, quoted
from app.estimators.registry import DEFAULT, SLOT_DEFAULT
from app.files.hints import Reading, Request
from app.files.layouts import merged_signal
from app.models.request import FrameSettings, SlotSettings
from app.pipeline.defaults import with_defaults
from app.pipeline.run import is_slot
from app.wire.model import is_left_out
from chanest.arrays import ArrayError, complex_array, declared_shape

_AXES = {"pilots": ("antennas", "pilots"), "grid": ("antennas", "symbols", "subcarriers")}


def requests_from_message(message: object, reading: Reading) -> list[Request]:
    frames: Any = [message]
    defaults: Any = {}
    if isinstance(message, list):
        frames = message
    elif isinstance(message, dict) and "requests" in message:
        if unknown := message.keys() - {"requests", "defaults"}:
            raise RequestError("file", f"A batch holds defaults and requests, but not {quoted(unknown.pop())}.")
        frames = message["requests"]
        defaults = message.get("defaults") or {}
        frames = frames if isinstance(frames, list) else [frames]
    if not frames or not isinstance(defaults, dict) or not all(isinstance(frame, dict) for frame in frames):
        raise RequestError("file", 'The file should hold a request, {"pilots": ...}, or a batch, {"requests": [...]}.')
    for name in ("data", "candidate"):
        if not is_left_out(defaults.get(name)):
            raise RequestError(f"defaults.{name}", f"{name} belongs to one slot, and cannot be among the defaults.")
    reading.limits.check("max_batch_frames", len(frames), "requests", "frames")

    requests = []
    unpacked_bytes = 0
    for index, frame in enumerate(frames):
        where = f" in frame {index}" if len(frames) > 1 else ""
        field = "grid" if is_slot(frame) else "pilots"
        request = _with_own_defaults(frame, defaults, field)
        axes = _AXES[field]
        if field not in frame or field not in request:
            raise RequestError("pilots", f"pilots is missing{where}.")
        # Bytes of I and Q grow eightfold when they are read.
        reading.check_unpacked(unpacked_bytes + 8 * math.prod(declared_shape(request[field])))
        try:
            values = complex_array(request[field])
        except ArrayError as error:
            raise RequestError(field, f"{field}{where} {error}.") from None
        if not len(axes) - 2 < max(values.ndim, 1) <= len(axes) or not values.size:
            raise RequestError(field, f"{field}{where} must be [{']['.join(axes)}], but is {list(values.shape)}.")
        unpacked_bytes += values.nbytes
        reading.check_unpacked(unpacked_bytes)
        if reading.hints.signal is not None:
            if field != "grid":
                raise RequestError("signal", f"The file holds pilots{where}, and no grid. Leave out --signal.")
            request["signal"] = merged_signal(request.get("signal"), reading)
        requests.append(request | {field: np.array(values, ndmin=len(axes), copy=None)})
    return requests


def _with_own_defaults(frame: Request, defaults: Request, field: str) -> Request:
    """A batch's defaults may be for frames and for slots, which each take those that apply to them."""
    own, other = (SlotSettings, FrameSettings) if field == "grid" else (FrameSettings, SlotSettings)
    strangers = other.model_fields.keys() - own.model_fields.keys()
    inherited = {name: value for name, value in defaults.items() if name not in strangers}
    if isinstance(output := inherited.get("output"), dict):
        strangers = {"subcarriers"} if field == "grid" else {"symbols", "equalised", "noise_covariance"}
        inherited["output"] = {name: value for name, value in output.items() if name not in strangers}
    return with_defaults(frame, inherited, SLOT_DEFAULT if field == "grid" else DEFAULT)
