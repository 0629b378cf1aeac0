"""MATLAB's .mat up to version 7.

SciPy reads the numbers, but trusts the sizes and type codes in a file, so it gets one checked variable at a time.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from numpy.typing import NDArray

from app.files.formats import unreadable
from app.files.stored import MOST_VARIABLES, Stored

_FILE_HEADER_BYTES, _VARIABLE_HEADER_BYTES = 128, 1024
_COMPRESSED, _COMPLEX_FLAG, _OPAQUE_CLASS = 15, 0x800, 17
_NUMERIC_CLASSES = range(6, 16)
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}


def mat_variables(content: bytes) -> dict[str, Stored]:
    if content[126:128] not in (b"IM", b"MI"):
        raise unreadable("The file is not a MAT-file of version 5 to 7.3. In Octave, use save -v7.")
    order = "<" if content[126:128] == b"IM" else ">"
    variables: dict[str, Stored] = {}
    at = _FILE_HEADER_BYTES
    for _ in range(MOST_VARIABLES):
        if at >= len(content):
            return variables
        code, length = struct.unpack_from(f"{order}II", content, at)
        element, at = memoryview(content)[at : at + 8 + length], at + 8 + length
        if at > len(content):
            raise ValueError("it is cut short")
        head = _unpacked(element, code, _VARIABLE_HEADER_BYTES)
        (_, flag_bytes), (_, sizes), (_, name) = islice(_parts(head, order), 3)
        (flags,) = struct.unpack_from(f"{order}I", flag_bytes)
        if flags & 0xFF == _OPAQUE_CLASS:  # A string or a table, which has its name in the place of its sizes.
            name, sizes = sizes, b""
        shape = struct.unpack(f"{order}{len(sizes) // 4}I", sizes)
        kind = "O" if flags & 0xFF not in _NUMERIC_CLASSES else "c" if flags & _COMPLEX_FLAG else "f"
        most = _VARIABLE_HEADER_BYTES + math.prod(shape) * 16
        if name:
            load = partial(_load, content[:_FILE_HEADER_BYTES], element, code, order, most, kind == "c")
            variables[name.decode("latin-1")] = Stored(shape, kind, load)
    raise unreadable(f"The file holds {MOST_VARIABLES} variables or more.")


def _unpacked(element: memoryview, code: int, most: int) -> bytes:
    return zlib.decompressobj().decompress(element[8:], most) if code == _COMPRESSED else bytes(element[:most])


def _parts(matrix: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    """The type code and bytes of its flags, sizes, name, real parts and imaginary parts."""
    at = 8
    while at < len(matrix):
        code, length = struct.unpack_from(f"{order}II", matrix, at)
        if code >> 16:  # Up to four bytes share their tag's space.
            yield code & 0xFFFF, matrix[at + 4 : at + 4 + min(code >> 16, 4)]
            at += 8
        elif at + 8 + length > len(matrix):
            raise ValueError("a variable is not as long as it declares")
        else:
            yield code, matrix[at + 8 : at + 8 + length]
            at += 8 + length + -length % 8


def _load(header: bytes, element: memoryview, code: int, order: str, most: int, is_complex: bool) -> NDArray[Any]:
    from scipy.io import loadmat

    matrix = _unpacked(element, code, most)
    parts = [(code, len(data)) for code, data in islice(_parts(matrix, order), 6)]
    (length,) = struct.unpack_from(f"{order}I", matrix, 4)
    is_whole = len(parts) == 4 + is_complex and parts[0][1] == 8 and length + 8 == len(matrix)
    if not is_whole or any(code not in _NUMERIC_TYPES for code, _ in parts[3:]):
        raise ValueError("a variable is damaged")
    (array,) = (value for name, value in loadmat(io.BytesIO(header + matrix)).items() if not name.startswith("__"))
    return array
