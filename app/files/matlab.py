"""MATLAB's .mat up to version 7.

SciPy reads the numbers, but trusts the sizes and type codes in a file, so it gets one checked array at a time.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from numpy.typing import NDArray

from app.files.formats import unreadable
from app.files.hints import Reading
from app.files.nesting import MOST_DEPTH, Allowance
from app.files.stored import MOST_VARIABLES, Stored, Tree, Variables

_FILE_HEADER_BYTES = 128
_VARIABLE_HEADER_BYTES = 1024
_MATRIX = 14
_COMPRESSED = 15
_COMPLEX_FLAG = 0x800
_CELL_CLASS = 1
_STRUCT_CLASS = 2
_OPAQUE_CLASS = 17
_NUMERIC_CLASSES = range(6, 16)
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_ABOUT_THE_FILE = ("__header__", "__version__", "__globals__")


class _Header(NamedTuple):
    name: str
    shape: tuple[int, ...]
    matlab_class: int
    kind: str


def mat_variables(content: bytes, reading: Reading) -> Variables:
    if content[126:128] not in (b"IM", b"MI"):
        raise unreadable("The file is not a MAT-file of version 5 to 7.3. In Octave, use save -v7.")
    return _MatFile(content, reading).variables()


class _MatFile:
    """A matrix is a run of tagged parts: flags, sizes, name, and then its numbers or its members."""

    def __init__(self, content: bytes, reading: Reading) -> None:
        self._content = content
        self._reading = reading
        self._allowance = Allowance()
        self._nested_bytes = 0
        self._order = "<" if content[126:128] == b"IM" else ">"

    def variables(self) -> Variables:
        variables: Variables = {}
        content = memoryview(self._content)
        at = _FILE_HEADER_BYTES
        for _ in range(MOST_VARIABLES):
            if at >= len(content):
                return variables
            code, length = struct.unpack_from(f"{self._order}II", content, at)
            element = content[at : at + 8 + length]
            at = at + 8 + length
            if at > len(content):
                raise ValueError("it is cut short")
            head = _unpacked(element, code, _VARIABLE_HEADER_BYTES)
            header = self._header(head[8:])
            (size,) = struct.unpack_from(f"{self._order}I", head, 4)
            if header.name:
                is_nested = header.matlab_class in (_CELL_CLASS, _STRUCT_CLASS)
                members = partial(self._members, element, code, size) if is_nested else None
                load = partial(self._top_numbers, element, code, size, header)
                variables[header.name] = Stored(header.shape, header.kind, load, members)
        raise unreadable(f"The file holds {MOST_VARIABLES} variables or more.")

    def _parts(self, matrix: memoryview) -> Iterator[tuple[int, memoryview]]:
        """The type code and the bytes of each."""
        at = 0
        while at < len(matrix):
            code, length = struct.unpack_from(f"{self._order}II", matrix, at)
            if code >> 16:  # Up to four bytes share their tag's space.
                yield code & 0xFFFF, matrix[at + 4 : at + 4 + min(code >> 16, 4)]
                at += 8
            elif at + 8 + length > len(matrix):
                raise ValueError("a variable is not as long as it declares")
            else:
                yield code, matrix[at + 8 : at + 8 + length]
                at += 8 + length + -length % 8

    def _header(self, matrix: memoryview) -> _Header:
        (_, flag_bytes), (_, sizes), (_, name) = islice(self._parts(matrix), 3)
        (flags,) = struct.unpack_from(f"{self._order}I", flag_bytes)
        if flags & 0xFF == _OPAQUE_CLASS:  # A string or a table, which has its name in the place of its sizes.
            name, sizes = sizes, sizes[:0]
        shape = struct.unpack(f"{self._order}{len(sizes) // 4}I", sizes[:_VARIABLE_HEADER_BYTES])
        kind = "O" if flags & 0xFF not in _NUMERIC_CLASSES else "c" if flags & _COMPLEX_FLAG else "f"
        return _Header(bytes(name).decode("latin-1"), shape, flags & 0xFF, kind)

    def _members(self, element: memoryview, code: int, size_bytes: int) -> Tree:
        self._nested_bytes += size_bytes
        self._reading.check_unpacked(self._nested_bytes)
        return self._tree(_unpacked(element, code, 8 + size_bytes)[8:], 0)

    def _tree(self, matrix: memoryview, depth: int) -> Tree:
        self._allowance.spend(1)
        if not len(matrix):  # An empty cell.
            return Stored((0, 0), "f")
        header = self._header(matrix)
        if header.matlab_class not in (_CELL_CLASS, _STRUCT_CLASS) or depth == MOST_DEPTH:
            return Stored(header.shape, header.kind, partial(self._numbers, matrix, header))
        parts = (data for _, data in islice(self._parts(matrix), 3, None))
        if header.matlab_class == _CELL_CLASS:
            return [self._tree(item, depth + 1) for item in parts]
        (width,) = struct.unpack(f"{self._order}I", next(parts))
        listed = bytes(next(parts))
        values = [self._tree(item, depth + 1) for item in parts]
        if not (count := len(listed) // width) or len(values) != count * math.prod(header.shape) or not values:
            return Stored(header.shape, "O")
        names = [listed[width * at : width * (at + 1)].split(b"\0")[0].decode("latin-1") for at in range(count)]
        return [dict(zip(names, values[at : at + count], strict=True)) for at in range(0, len(values), count)]

    def _top_numbers(self, element: memoryview, code: int, size_bytes: int, header: _Header) -> NDArray[Any]:
        most = _VARIABLE_HEADER_BYTES + math.prod(header.shape) * 16
        if len(matrix := _unpacked(element, code, most)[8:]) != size_bytes:
            raise ValueError("a variable is damaged")
        return self._numbers(matrix, header)

    def _numbers(self, matrix: memoryview, header: _Header) -> NDArray[Any]:
        from scipy.io import loadmat

        (_, flag_bytes), _sizes, _name, *values = islice(self._parts(matrix), 6)
        is_whole = len(values) == (2 if header.kind == "c" else 1) and len(flag_bytes) == 8
        if not is_whole or any(code not in _NUMERIC_TYPES for code, _ in values):
            raise ValueError("a variable is damaged")
        alone = self._content[:_FILE_HEADER_BYTES] + struct.pack(f"{self._order}II", _MATRIX, len(matrix)) + matrix
        (array,) = (value for name, value in loadmat(io.BytesIO(alone)).items() if name not in _ABOUT_THE_FILE)
        return array


def _unpacked(element: memoryview, code: int, most: int) -> memoryview:
    return memoryview(zlib.decompressobj().decompress(element[8:], most)) if code == _COMPRESSED else element[:most]
