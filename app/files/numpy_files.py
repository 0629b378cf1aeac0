"""NumPy's .npy and .npz."""

import io
import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from app.files.formats import unreadable
from app.files.stored import MOST_VARIABLES, Stored

_HEADER_BYTES = 1 << 14


def npy_variables(content: bytes) -> dict[str, Stored]:
    return {"pilots": _stored(lambda: io.BytesIO(content))}


def npz_variables(content: bytes) -> dict[str, Stored]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        raise unreadable("The file is a zip archive with no NumPy arrays in it. Save a spreadsheet as CSV.")
    if len(members) > MOST_VARIABLES:
        raise unreadable(f"The file holds more than {MOST_VARIABLES} variables.")
    # zipfile unpacks the other methods with no bound on the result.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise unreadable("The archive uses a compression that NumPy does not write. Save it with numpy.savez.")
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
