"""NumPy's .npy and .npz."""

import io
from collections.abc import Callable
from functools import partial
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from app.files.formats import opened_archive, unreadable
from app.files.hints import Reading
from app.files.stored import MOST_VARIABLES, Stored, Variables

_HEADER_BYTES = 1 << 14


def npy_variables(content: bytes, reading: Reading) -> Variables:
    return {"pilots": _stored(lambda: io.BytesIO(content))}


def npz_variables(content: bytes, reading: Reading) -> Variables:
    archive = opened_archive(content)
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        raise unreadable("The file is a zip archive with no NumPy arrays in it. Save a spreadsheet as .xlsx or CSV.")
    if len(members) > MOST_VARIABLES:
        raise unreadable(f"The file holds more than {MOST_VARIABLES} variables.")
    return {member.filename.removesuffix(".npy"): _stored(partial(archive.open, member)) for member in members}


def _stored(opened: Callable[[], IO[bytes]]) -> Stored:
    with opened() as stream:
        head = io.BytesIO(stream.read(_HEADER_BYTES))  # NumPy would read as long a header as the file declares.
    read_header = npy.read_array_header_1_0 if npy.read_magic(head) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(head)
    if min(shape, default=0) < 0:
        raise ValueError("an axis has a negative length")

    def load() -> NDArray[Any]:
        with opened() as stream:
            return npy.read_array(stream, allow_pickle=False)

    return Stored(shape, dtype.kind, load)
