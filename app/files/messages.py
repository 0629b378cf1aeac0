"""Requests from a body for /estimate or /estimate/batch."""

import math
from typing import Any

from app.errors import RequestError, quoted
from app.files.layouts import merged_layout
from app.settings import Limits
from chanest.arrays import ArrayError, complex_array


def requests_from_message(message: object, limits: Limits, layout: dict[str, Any] | None) -> list[dict[str, Any]]:
    frames: Any = [message]
    defaults: Any = {}
    if isinstance(message, list):
        frames = message
    elif isinstance(message, dict) and "requests" in message:
        if unknown := message.keys() - {"requests", "defaults"}:
            raise RequestError("file", f"A batch holds defaults and requests, but not {quoted(unknown.pop())}.")
        frames, defaults = message["requests"], message.get("defaults") or {}
        frames = frames if isinstance(frames, list) else [frames]
    if not frames or not isinstance(defaults, dict) or not all(isinstance(frame, dict) for frame in frames):
        raise RequestError("file", 'The file should hold a request, {"pilots": ...}, or a batch, {"requests": [...]}.')
    limits.check("max_batch_frames", len(frames), "requests", "frames")

    requests, unpacked_bytes = [], 0
    for index, frame in enumerate(frames):
        where = f" in frame {index}" if len(frames) > 1 else ""
        request = with_fields(defaults, frame)
        if "pilots" not in frame or "pilots" not in request:
            raise RequestError("pilots", f"pilots is missing{where}.")
        limits.check("max_body_bytes", unpacked_bytes + _declared_bytes(request["pilots"]), "pilots", "bytes unpacked")
        try:
            pilots = complex_array(request["pilots"])
        except ArrayError as error:
            raise RequestError("pilots", f"pilots{where} {error}.") from None
        if pilots.ndim > 2 or not pilots.size:
            raise RequestError("pilots", f"pilots{where} must be [antennas][pilots], but is {list(pilots.shape)}.")
        unpacked_bytes += pilots.nbytes
        limits.check("max_body_bytes", unpacked_bytes, "pilots", "bytes once unpacked")
        request["pilots"] = pilots if pilots.ndim == 2 else pilots.reshape(1, -1)
        if layout:
            request["layout"] = merged_layout(request.get("layout"), layout)
        requests.append(request)
    return requests


def _declared_bytes(pilots: object) -> int:
    """The least that binary pilots take once read, which for bytes of I and Q is eight times their size."""
    shape = pilots.get("shape", pilots.get(b"shape")) if isinstance(pilots, dict) else None
    is_declared = isinstance(shape, list) and all(type(size) is int for size in shape[:3])
    return 8 * math.prod(shape[:3]) if shape and is_declared else 0


def with_fields(base: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
    """As with a batch's defaults: null and [] leave a field out, and options stay with their estimator."""
    base, fields = _present(base), _present(fields)
    if "estimator" in fields and _estimator(fields) != _estimator(base):
        base.pop("options", None)
    return base | fields


def _present(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: item for key, item in fields.items() if item is not None and not (isinstance(item, list) and not item)}


def _estimator(fields: dict[str, Any]) -> str:
    return str(fields.get("estimator", "scs-fri")).strip().lower().replace("_", "-")
