"""NumPy arrays from the forms in which they travel, and back."""

import base64
import binascii
import math
import re
import reprlib
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_AXES = 4
_BASE64_PIECE = 1 << 20
_DTYPE = re.compile(r"[<>=|]?([iu][1248]|f[248]|c8|c16)|u?int(8|16|32|64)|float(16|32|64)|complex(64|128)")
_PART_NAMES = (("re", "im"), ("real", "imag"))
_NUMBER_TYPES = {int, float, complex, type(None)}
_UNSIGNED = r"((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)"
_QUOTED_REAL = re.compile(rf"[+-]?{_UNSIGNED}", re.IGNORECASE | re.ASCII)
_QUOTED_COMPLEX = re.compile(
    rf"(\()?([+-]?{_UNSIGNED} ?(?=[+-]))?([+-] ?)?{_UNSIGNED}[ij](?(1)\))", re.IGNORECASE | re.ASCII
)
_LONGEST_NUMBER = 80
_COMPLEX_FORMS = 'Send {"re": ..., "im": ...}, [re, im] pairs, or {"dtype", "shape", "data"}'


class ArrayError(ValueError):
    """An array that cannot be read. The message continues a sentence that starts with the field's name."""


def unquoted(value: Any) -> Any:
    """The number that a text spells, such as "3", "1.5e-9" or "1+2i". Any other value stays as it is."""
    if type(value) is not str or len(text := value.strip()) > _LONGEST_NUMBER:
        return value
    if _QUOTED_REAL.fullmatch(text):
        return int(text) if text.lstrip("+-").isdecimal() else float(text)
    if _QUOTED_COMPLEX.fullmatch(text):
        return complex(re.sub(r"i(?=\)?$)", "j", text.lower().replace(" ", "")))
    return value


def real_array(value: object) -> NDArray[np.float64]:
    """A number, nested lists or a binary array, as float64. `null` becomes NaN."""
    array = _numbers(value)
    if array.dtype.kind == "c":
        raise ArrayError("must be real, but is complex")
    return _converted(array, np.float64)


def complex_array(value: object, may_be_real: bool = False, *, may_be_view: bool = False) -> NDArray[np.complex128]:
    """Parts, pairs or a binary array, as complex128 in C order. The result owns its memory.

    With `may_be_view`, an array that is complex already comes back as it is, in its own precision.
    """
    if isinstance(value, dict) and len(value) == 2:
        for real_name, imaginary_name in _PART_NAMES:
            if value.keys() == {real_name, imaginary_name}:
                return _from_parts(real_array(value[real_name]), real_array(value[imaginary_name]))
    array = _numbers(value)
    if array.dtype.kind != "c" and array.ndim and array.shape[-1] == 2:
        return _from_parts(array[..., 0], array[..., 1])
    if array.dtype.kind != "c" and array.size and not may_be_real:
        raise ArrayError(f"holds only real numbers: were the imaginary parts lost? {_COMPLEX_FORMS}")
    return array if may_be_view and array.dtype.kind == "c" else _converted(array, np.complex128)


def binary_form(array: NDArray[Any]) -> dict[str, object]:
    """The array for msgpack. A large one in C order is not copied."""
    is_viewed = array.size > 512 and array.flags.c_contiguous
    return {
        "dtype": _dtype_name(array.dtype),
        "shape": array.shape,
        "data": array.data if is_viewed else array.tobytes(),
    }


@cache
def _dtype_name(dtype: np.dtype[Any]) -> str:
    return dtype.str


def is_binary_form(value: dict[Any, object]) -> bool:
    return value.keys() == {"dtype", "shape", "data"}


def declared_shape(value: object) -> list[int]:
    """What a binary array claims, before it is read; [] for any other value."""
    shape = value.get("shape", value.get(b"shape")) if isinstance(value, dict) else None
    sizes = [unquoted(size) for size in shape] if isinstance(shape, list) and len(shape) <= _MOST_AXES else []
    return sizes if all(type(size) is int for size in sizes) else []


def from_binary(dtype: object, shape: object, data: object) -> NDArray[Any]:
    """A read-only view of the bytes. Nothing is allocated on the word of `shape` alone."""
    if isinstance(dtype, bytes):
        dtype = dtype.decode("latin-1")
    if not isinstance(dtype, str) or not _DTYPE.fullmatch(dtype):
        raise ArrayError(f"has dtype {reprlib.repr(dtype)}; use a numeric one such as '<c16', '<c8', '<f8' or '<i2'")
    axes = [unquoted(size) for size in (shape if isinstance(shape, list | tuple) else [shape])[: _MOST_AXES + 1]]
    if len(axes) > _MOST_AXES or not all(type(n) in (int, float) and 0 <= n < 2**62 and n == int(n) for n in axes):
        raise ArrayError(f"has shape {reprlib.repr(shape)}, which is not a list of up to {_MOST_AXES} sizes")
    if isinstance(data, str):
        try:
            data = _from_base64(data)
        except (binascii.Error, ValueError):
            raise ArrayError("has data that is not base64") from None
    if not isinstance(data, bytes):
        raise ArrayError("has data that is neither bytes nor base64 text")
    sizes = [int(n) for n in axes]
    needed = math.prod(sizes) * np.dtype(dtype).itemsize
    if needed != len(data):
        raise ArrayError(f"has {len(data)} bytes of data, but shape {sizes} of {dtype} needs {needed}")
    if max(sizes, default=0) > 2**18 and not needed:
        raise ArrayError(f"is empty, with shape {sizes}")
    return np.frombuffer(data, dtype).reshape(sizes)


def _from_base64(text: str) -> bytes:
    """Piece by piece, so that other threads get the GIL."""
    parts = []
    rest = ""
    for start in range(0, len(text), _BASE64_PIECE):
        piece = rest + "".join(text[start : start + _BASE64_PIECE].split())
        whole = max(len(piece) - 1, 0) // 4 * 4  # The last four may be the padded ones.
        if piece[whole - 1 : whole] == "=":
            raise ValueError
        parts.append(base64.b64decode(piece[:whole], validate=True))
        rest = piece[whole:]
    return b"".join([*parts, base64.b64decode(rest, validate=True)])


def _converted(array: NDArray[Any], dtype: type) -> NDArray[Any]:
    if array.dtype == dtype:
        return array.copy()
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN is no error.
        return array.astype(dtype, order="C")


def _from_parts(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[np.complex128]:
    if real.shape != imaginary.shape:
        raise ArrayError(f"has real parts of shape {list(real.shape)} but imaginary parts of {list(imaginary.shape)}")
    array = np.empty(real.shape, np.complex128)
    with np.errstate(invalid="ignore"):
        array.real, array.imag = real, imaginary
    return array


def _numbers(value: object) -> NDArray[Any]:
    if isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
        return value
    if not isinstance(value, dict):
        return listed_numbers(value)
    if is_binary_form(value):
        return from_binary(value["dtype"], value["shape"], value["data"])
    if b"nd" in value:  # As the msgpack-numpy package writes it.
        return from_binary(value.get(b"type"), value.get(b"shape", []), value.get(b"data"))
    raise ArrayError(f"has the keys {reprlib.repr(list(value))}, which make no array. {_COMPLEX_FORMS}")


def _from_rows(rows: list[NDArray[Any]]) -> NDArray[Any]:
    """A list of binary arrays, as a harness that collects one for each antenna sends it."""
    if len(shapes := {row.shape for row in rows}) > 1:
        raise ArrayError(f"has rows of different shapes, from {list(min(shapes))} to {list(max(shapes))}")
    if len({row.dtype.kind == "c" for row in rows}) > 1:
        raise ArrayError("mixes real and complex rows")
    if rows[0].ndim == _MOST_AXES:
        raise ArrayError(f"has more than {_MOST_AXES} axes")
    with np.errstate(invalid="ignore"):
        return np.stack(rows)


def listed_numbers(value: object) -> NDArray[Any]:
    """Nested lists as an array. Level by level, because NumPy would take `true` and "1_0" for numbers."""
    items: list[Any] = [value]
    shape: list[int] = []
    while (types := set(map(type, items))) and types <= {list, tuple}:
        lengths = set(map(len, items))
        if len(lengths) > 1:
            raise ArrayError(f"has rows of different lengths, from {min(lengths)} to {max(lengths)}")
        if len(shape) == _MOST_AXES:
            raise ArrayError(f"has more than {_MOST_AXES} axes")
        shape.append(lengths.pop())
        items = items[0] if len(items) == 1 else list(chain.from_iterable(items))
    if types == {dict} and len(shape) == 1 and all(is_binary_form(row) or b"nd" in row for row in items):
        return _from_rows([_numbers(row) for row in items])
    if types == {list, type(None)}:
        if any(len(item) != 2 for item in items if item is not None):
            raise ArrayError("has null in the place of a row; send a row of nulls or zeros")
        shape.append(2)  # One null in the place of a pair.
        items = list(chain.from_iterable(item or (None, None) for item in items))
        types = set(map(type, items))
    if str in types:
        items = list(map(unquoted, items))
        types = set(map(type, items))
    if strangers := {kind for kind in types - _NUMBER_TYPES if not issubclass(kind, np.number)}:
        stranger = next(item for item in items if type(item) in strangers)
        raise ArrayError(f"holds {reprlib.repr(stranger)} where a number should be")
    is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in types)
    try:
        return np.array(items, complex if is_complex else float).reshape(shape)
    except (OverflowError, TypeError):
        raise ArrayError("holds a number that is too large, or null among complex numbers") from None
