"""What /read takes and returns."""

import base64
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from app.layouts.registry import AnyLayout
from app.models.reply import ComplexMatrix, ReplyModel
from app.wire.fields import Flag
from app.wire.model import WireModel


def _content(value: object) -> bytes:
    if isinstance(value, bytes):
        return value
    if isinstance(value, str):
        try:
            return base64.b64decode("".join(value.split()), validate=True)  # The base64 program wraps its lines.
        except ValueError:
            pass
    raise ValueError("must be the file's bytes, in JSON as base64")


Label = Annotated[str, Field(strict=True, max_length=1024)]


class ReadRequest(WireModel):
    name: Label = "file"
    """The file's name, as a hint of its format."""
    data: Annotated[bytes, PlainValidator(_content, json_schema_input_type=str)]
    """The file's bytes; base64 in JSON."""
    layout: AnyLayout | None = None
    """For a file that has none."""
    variable: Label | None = None
    """The array that holds the pilots, where there are several."""
    axes: Label | None = None
    """The order of that array's axes, as `chanest estimate --axes` takes it."""
    preview: Flag = False
    """Also give the first frame's pilots over frequency, for a plot."""


class Preview(ReplyModel):
    subcarriers: list[int]
    """[pilots], signed."""
    subcarrier_spacing_hz: float
    values: ComplexMatrix
    """[antennas][pilots], with the reference divided out; null where nothing was measured."""


class ReadReply(ReplyModel):
    requests: list[dict[str, Any]]
    """For /estimate; at most CHANEST_MAX_BATCH_FRAMES."""
    preview: Preview | None
