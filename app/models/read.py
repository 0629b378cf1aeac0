"""What /read takes and returns."""

import base64
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from app.errors import quoted
from app.models.reply import ComplexMatrix, ReplyModel, WarningEntry
from app.phy.layouts.registry import AnyLayout
from app.phy.signals.registry import AnySignal
from app.wire.fields import Flag
from app.wire.model import WireModel, is_left_out


def _content(value: object) -> bytes:
    if isinstance(value, bytes):
        return value
    if isinstance(value, str):
        try:
            return base64.b64decode("".join(value.split()), validate=True)  # The base64 program wraps its lines.
        except ValueError:
            pass
    raise ValueError("must be the file's bytes, in JSON as base64")


def _fields(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"must be an object, not {quoted(value)}")
    return {name: item for name, item in value.items() if not is_left_out(item)}


Label = Annotated[str, Field(strict=True, max_length=1024)]


class ReadRequest(WireModel):
    name: Label = "file"
    """The file's name, as a hint of its format."""
    data: Annotated[bytes, PlainValidator(_content, json_schema_input_type=str)]
    """The file's bytes; base64 in JSON."""
    layout: (
        Annotated[dict[str, Any], PlainValidator(_fields, json_schema_input_type=AnyLayout | dict[str, Any])] | None
    ) = None
    """It replaces or completes the file's, so it may have only some fields, and no `type`."""
    signal: (
        Annotated[dict[str, Any], PlainValidator(_fields, json_schema_input_type=AnySignal | dict[str, Any])] | None
    ) = None
    """With it, an array is read as a resource grid."""
    variable: Label | None = None
    """The array that holds the pilots, where there are several."""
    axes: Label | None = None
    """The order of that array's axes, as `chanest estimate --axes` takes it."""
    parts: Label | None = None
    """What a pair of real columns holds: `re,im`, `db,deg`, `db,rad`, `mag,deg` or `mag,rad`."""
    frequency_unit: Label | None = None
    """Of a frequency column that names none: `Hz`, `kHz`, `MHz` or `GHz`."""
    preview: Flag = False
    """Also give the first frame's pilots over frequency, for a plot."""


class Preview(ReplyModel):
    subcarriers: list[int]
    """[pilots], signed."""
    subcarrier_spacing_hz: float
    carrier_hz: float
    """The frequency of subcarrier 0; 0 unless the layout lists frequencies."""
    values: ComplexMatrix
    """[antennas][pilots], with the reference divided out; null where nothing was measured."""


class ReadReply(ReplyModel):
    requests: list[dict[str, Any]]
    """For /estimate or, with a `grid`, for /estimate/slot; at most CHANEST_MAX_BATCH_FRAMES."""
    preview: Preview | None
    """Null for a slot."""
    warnings: list[WarningEntry]
    """On the reading of the file."""
