"""A caller's values as request bodies."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import msgpack
import numpy as np
from numpy.typing import ArrayLike

from chanest.encoding import Encoding, encode
from chanest.errors import ChanestError

Frame = ArrayLike | Mapping[str, Any]
Part = TypeVar("Part")

# In these fields the service would take a real last axis of two for I and Q.
_COMPLEX_FIELDS = {"pilots", "grid", "reference", "calibration", "amplitudes", "pulse_spectrum", "correlation"}
PLAIN_TYPES = frozenset({str, int, float, bool, type(None)})


def plain_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """As lists, numbers and NumPy arrays, which may be the caller's own."""
    return dict(_each_field(fields, lambda name, value: (name, value)))


def request_body(fields: Mapping[str, Any]) -> bytes:
    parts = _each_field(fields, lambda name, value: encode(name, Encoding.MSGPACK) + encode(value, Encoding.MSGPACK))
    return b"".join([msgpack.Packer().pack_map_header(len(fields)), *parts])


def _each_field(fields: Mapping[str, Any], convert: Callable[[str, Any], Part]) -> Iterator[Part]:
    for name, value in fields.items():
        try:
            yield convert(name, _plain(value, name))
        except (TypeError, ValueError, OverflowError, RecursionError) as error:
            message = f"{name} cannot be sent: {error}"
            raise ChanestError("invalid_request", message, str(name), id=fields.get("id")) from error


def batch_body(defaults: bytes, frames: list[bytes]) -> bytes:
    packer = msgpack.Packer()
    head = [packer.pack_map_header(2), packer.pack("defaults"), defaults, packer.pack("requests")]
    return b"".join([*head, packer.pack_array_header(len(frames)), *frames])


def frame_fields(frame: Frame, defaults: Mapping[str, Any] | None = None) -> Mapping[str, Any]:
    if isinstance(frame, Mapping) and set(frame) not in ({"re", "im"}, {"real", "imag"}, {"dtype", "shape", "data"}):
        return frame
    is_slot = defaults and defaults.get("signal") is not None and defaults.get("layout") is None
    return {"grid" if is_slot else "pilots": frame}


def _plain(value: Any, name: object = None) -> Any:
    if type(value) in PLAIN_TYPES and name not in _COMPLEX_FIELDS:
        return value
    if isinstance(value, (dict, Mapping)):
        return {key: _plain(item, key) for key, item in value.items()}
    if isinstance(value, np.ma.MaskedArray):  # What is masked was not measured.
        value = np.ma.filled(value.astype(np.result_type(value.dtype, np.float32)), np.nan)
    if name in _COMPLEX_FIELDS and (array := _as_complex(value, 3 if name in ("grid", "reference") else 2)) is not None:
        return array
    if isinstance(value, (list, tuple, range)):
        return [item if type(item) in PLAIN_TYPES else _plain(item) for item in value]
    if isinstance(value, bytearray | memoryview):
        return bytes(value)
    if isinstance(value, complex) or hasattr(value, "__array__"):
        array = np.asarray(value).copy()
        if array.dtype.kind not in "iufc":
            return array.tolist()
        if array.dtype.char in "gG":  # Long doubles differ between machines.
            array = array.astype(complex if array.dtype.kind == "c" else float)
        return array if array.ndim or array.dtype.kind == "c" else array.item()
    return value


def _as_complex(value: Any, axes: int) -> np.ndarray | None:
    """None for what is no array of values: the service reads that, or says what is wrong with it."""
    if isinstance(value, list | tuple):
        value = [_plain(row) if isinstance(row, np.ma.MaskedArray) else row for row in value]
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    are_pairs = array.dtype.kind != "c" and (array.ndim > 3 or (isinstance(value, list) and array.ndim > axes))
    if array.dtype.kind not in "iufc" or not array.size or are_pairs:
        return None
    return np.atleast_1d(array).astype(np.complex64 if array.dtype.char in "efF" else np.complex128, copy=False)
