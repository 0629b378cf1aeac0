"""An array that goes with each slot, from a file of its own: what was sent, or another estimator's response."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.errors import RequestError
from app.files.choosing import usable
from app.files.formats import refused_if_damaged, sniff_format
from app.files.grids import parsed_signal
from app.files.hints import Reading, Request, flag_of
from app.files.reading import ARRAY_READERS
from app.models.request import SlotSettings
from app.wire.decoding import decode
from chanest.arrays import ArrayError, complex_array, declared_shape
from chanest.encoding import Encoding

_NAMES = {"data": ("data",), "candidate": ("candidate", "frequency_response")}
_MESSAGES = {"json": Encoding.JSON, "msgpack": Encoding.MSGPACK}
_NUMPY_AXES = {
    "data": ("ports", "symbols", "subcarriers"),
    "candidate": ("antennas", "ports", "symbols", "subcarriers"),
}
_MATLAB_AXES = {
    "data": ("subcarriers", "symbols", "ports"),
    "candidate": ("subcarriers", "symbols", "antennas", "ports"),
}


@dataclass(frozen=True)
class SlotArrays:
    field: str  # Of a request: `data` or `candidate`.
    values: NDArray[Any]  # As the file has them.

    @classmethod
    def read(cls, field: str, content: bytes, name: str, reading: Reading) -> "SlotArrays":
        """Raises RequestError."""
        file_format = sniff_format(content, name)
        try:
            with refused_if_damaged(file_format):
                if file_format in _MESSAGES:
                    message = decode(content, _MESSAGES[file_format], reading.limits)
                    return cls(field, _from_message(field, message, reading))
                if file_format in ARRAY_READERS:
                    return cls(field, _from_variables(field, file_format, content, reading))
            raise RequestError(field, "The format should be NumPy, MATLAB, JSON or msgpack.")
        except RequestError as error:
            raise RequestError(field, f"In the file of {flag_of(field)}: {error.message}", error.code) from None

    def of_slot(self, request: Request, number: int, is_alone: bool) -> NDArray[Any]:
        """`number` is the slot's in its own file. If it `is_alone`, one slot's array will do. Raises RequestError."""
        slots = self._arranged(_sizes(request, self.field))
        if is_alone and len(slots) == 1:
            number = 0
        if number >= len(slots):
            message = f"The file of {flag_of(self.field)} ends with slot {len(slots) - 1}, and has no slot {number}."
            raise RequestError(self.field, f"{message} Each slot needs its own; --frame chooses one.")
        return np.array(slots[number], complex, order="C")

    def _arranged(self, sizes: dict[str, int]) -> NDArray[Any]:
        """With the slots first, and then the request's axes. The shape tells NumPy's order from MATLAB's."""
        orders = wanted, _ = ("slots", *_NUMPY_AXES[self.field]), (*_MATLAB_AXES[self.field], "slots")
        sizes = sizes | {"slots": self.values.size // max(math.prod(sizes[axis] for axis in wanted[1:]), 1)}
        fits = [
            self.values.reshape([sizes[axis] for axis in order]).transpose([order.index(axis) for axis in wanted])
            for order in orders
            if tuple(sizes[axis] for axis in order if sizes[axis] != 1) == self.values.squeeze().shape
        ]
        if fits and np.array_equal(fits[0], fits[-1], equal_nan=True):
            return fits[0]
        numpy, matlab = (" x ".join(f"{sizes[axis]} {axis}" for axis in order if axis != "slots") for order in orders)
        fault = "which fits both" if fits else "but a slot's should be"
        raise RequestError(
            self.field,
            f"The array of {flag_of(self.field)} has shape {list(self.values.shape)}, {fault} {numpy}, "
            f"{'and' if fits else 'or'} in MATLAB's order {matlab}.",
        )


def _sizes(request: Request, field: str) -> dict[str, int]:
    antennas, symbols, width = request["grid"].shape
    ports = len(parsed_signal(request.get("signal")).reference_for((antennas, symbols, width)).ports)
    output = SlotSettings.parse({"output": request.get("output")}).output
    if field == "candidate" and output is not None and output.symbols is not None:
        symbols = len(output.symbols)
    return {"antennas": antennas, "ports": ports, "symbols": symbols, "subcarriers": width}


def _from_message(field: str, message: object, reading: Reading) -> NDArray[Any]:
    """A request, a reply or a truth that has the field; or a bare array, in any of the wire's forms."""
    if isinstance(message, dict) and "dtype" not in message:
        message = next((message[name] for name in _NAMES[field] if name in message), message)
    reading.check_unpacked(16 * math.prod(declared_shape(message)))
    try:
        return complex_array(message, may_be_real=True)
    except ArrayError as error:
        raise RequestError(field, f"{' or '.join(_NAMES[field])} {error}.") from None


def _from_variables(field: str, file_format: str, content: bytes, reading: Reading) -> NDArray[Any]:
    variables = ARRAY_READERS[file_format](content, reading)
    found = [name for name in _NAMES[field] if name in variables] or (list(variables) if len(variables) == 1 else [])
    if not found:
        raise RequestError(field, f"It should hold one array, or one named {' or '.join(_NAMES[field])}.")
    return usable(found[0], variables[found[0]], reading).load()
