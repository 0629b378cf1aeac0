"""Requests from a body for /estimate or /estimate/batch."""

import math
from typing import Any

from app.errors import RequestError, quoted
from app.files.layouts import merged_layout
from app.pipeline.defaults import with_defaults
from app.settings import Limits
from chanest.arrays import ArrayError, complex_array, declared_shape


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
        request = with_defaults(frame, defaults)
        if "pilots" not in frame or "pilots" not in request:
            raise RequestError("pilots", f"pilots is missing{where}.")
        # Bytes of I and Q grow eightfold when they are read.
        least_bytes = 8 * math.prod(declared_shape(request["pilots"]))
        limits.check("max_body_bytes", unpacked_bytes + least_bytes, "pilots", "bytes unpacked")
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
