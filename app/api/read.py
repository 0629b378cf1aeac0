"""The route that turns a file into requests."""

import base64
import re
from functools import partial
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response

from app.api.exchange import exchange
from app.api.openapi import documented
from app.api.request_context import RequestContext
from app.errors import RequestError
from app.files.hints import LAYOUT_FLAGS, Hints, flag_of
from app.files.reading import read_file, sniff_format
from app.models import examples
from app.models.read import ReadReply, ReadRequest
from app.models.request import EstimateRequest, FrameSettings
from app.settings import Limits
from app.wire.parts import Part, parts_of
from chanest.encoding import Encoding, encode

_EXAMPLE = {"name": "frame.json", "data": base64.b64encode(encode(examples.ESTIMATE, Encoding.JSON)).decode()}
# Their parsers are native code, which a crafted file could crash, and every other client's request with it.
# A recording is too long for one request.
_LEFT_TO_THE_COMMAND = {
    **dict.fromkeys(("mat", "mat73"), "MAT files"),
    **dict.fromkeys(("intel-5300", "nexmon"), "binary Wi-Fi captures"),
    "recording": "recordings of time samples",
}
_FIELD_OF_FLAG = {flag_of(name): name for name in vars(Hints())}
_FIELD_OF_FLAG |= {flag: f"layout.{name}" for name, flag in LAYOUT_FLAGS.items()}
_COPIES = 8  # Of a file at the limit: unpacked, as complex frames, as a preview, and in the reply.

router = APIRouter()


def _preview(frame: dict[str, Any], limits: Limits) -> dict[str, object]:
    request = EstimateRequest.parse(frame)
    layout = request.layout
    antennas, count = request.pilots.shape
    limits.check("max_antennas", antennas, "pilots", "antennas")
    limits.check("max_pilots", count, "pilots", "pilots")
    comb = layout.comb(count)
    reference = layout.default_reference(count) if request.reference is None else request.reference
    pilots = request.pilots
    if (places := layout.pilots_among(pilots)) is not None:
        pilots = pilots[:, places]
        if len(reference) == count:
            reference = reference[places]
        count = len(places)
    for field, wanted in (("layout", len(comb.subcarriers)), ("reference", len(reference))):
        if wanted != count:
            raise RequestError("pilots", f"pilots has {count} values on each antenna, but {field} has {wanted}.")
    with np.errstate(all="ignore"):
        values = layout.to_subcarriers(pilots) / layout.to_subcarriers(reference)
    values[~np.isfinite(values) | (values == 0)] = complex(np.nan, np.nan)
    return {
        "subcarriers": comb.subcarriers,
        "subcarrier_spacing_hz": comb.spacing_hz,
        "carrier_hz": layout.carrier_hz,
        "values": values,
    }


def _as_text(value: object) -> object:
    """A file's binary arrays, as JSON can spell them."""
    if isinstance(value, np.ndarray):
        return value.astype(value.dtype.newbyteorder("="), copy=False)
    if isinstance(value, dict) and b"nd" in value:  # As the msgpack-numpy package writes it.
        value = {"dtype": value.get(b"type"), "shape": value.get(b"shape", []), "data": value.get(b"data")}
    if isinstance(value, dict):
        return {key: _as_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return base64.b64encode(value).decode() if isinstance(value, bytes) else value


def _sendable(frames: list[dict[str, Any]], limits: Limits, encoding: Encoding) -> list[object]:
    """Sized frame by frame: each repeats the file's shared fields, so a small file can make a vast reply."""
    limits.check("max_output_values", _values_in(frames), "data", "pilots in all")
    requests = []
    size = 0
    for frame in frames:
        requests.append(_as_text(frame) if encoding is Encoding.JSON else frame)
        try:
            size += sum(map(len, parts_of(requests[-1], encoding)))
        except (TypeError, ValueError, OverflowError):
            raise RequestError("data", "The file holds a value that a request cannot carry.") from None
        limits.check("max_body_bytes", size, "data", "bytes or more of requests")
    return requests


def _values_in(frames: list[dict[str, Any]]) -> int:
    return sum(frame["grid" if "grid" in frame else "pilots"].size for frame in frames)


def _in_fields(message: str) -> str:
    """The readers speak of the command's flags, which here are fields."""
    message = re.sub(r"--param (indexing|fft_size)=", r"`layout.\1` ", message)
    return re.sub(
        r"--[a-z][a-z-]+", lambda flag: f"`{own}`" if (own := _FIELD_OF_FLAG.get(flag[0])) else flag[0], message
    )


def _reply(context: RequestContext, message: Any) -> object:
    file = ReadRequest.parse(message)
    limits = context.service.settings
    if kind := _LEFT_TO_THE_COMMAND.get(sniff_format(file.data, file.name)):
        advice = "Run 'chanest estimate FILE --requests requests.json', and open that JSON instead."
        raise RequestError("data", f"The service does not open {kind}. {advice}")
    # Only reading a file shows what it unpacks to.
    context.claim(min(_COPIES * limits.max_body_bytes, context.lease.pool.largest), 0)
    hints = Hints(file.variable, file.axes, file.parts, file.frequency_unit, layout=file.layout, signal=file.signal)
    try:
        frames, notices = read_file(file.data, file.name, limits, hints)
    except RequestError as error:
        raise RequestError(error.field, _in_fields(error.message), error.code) from None
    context.note(0, min(_values_in(frames), limits.max_output_values))
    if file.layout:
        FrameSettings.parse({"layout": frames[0]["layout"]})
    return {
        "requests": _sendable(frames, limits, context.reply_encoding),
        "preview": _preview(frames[0], limits) if file.preview and "grid" not in frames[0] else None,
        "warnings": [notice._replace(message=_in_fields(notice.message)).as_entry() for notice in notices],
    }


async def _read(context: RequestContext) -> list[Part]:
    return await context.run(lambda message: partial(_reply, context, message))


@router.post("/read", **documented(ReadReply, ReadRequest, _EXAMPLE))
async def read(request: Request) -> Response:
    """The frames or slots of a JSON, msgpack, NumPy, CSV, Excel or Touchstone file, each a request ready to post."""
    return await exchange(request, _read)
