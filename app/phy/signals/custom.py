"""A reference that the request spells out."""

import hashlib
from collections.abc import Hashable
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from app.numerics.types import Booleans, Complexes, Integers
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.phy.signals.base import Reference, Signal
from app.phy.signals.shapes import require_grid
from app.wire.fields import Hertz, Pilots
from app.wire.model import FieldError
from chanest.arrays import complex_array

_SPARSER = 3
_COMPLEX_SCHEMA = get_args(Pilots)[-1]  # A reference takes the forms that pilots do.


def _sent(value: object) -> Complexes:
    array = complex_array(value, may_be_real=True)
    if array.ndim not in (2, 3) or not array.size:
        raise ValueError(f"must be [ports][symbols][subcarriers], but has shape {list(array.shape)}")
    if not np.isfinite(array).all():
        raise ValueError("holds a number that is missing or infinite; send 0 where a port sends nothing known")
    array = array.reshape(-1, *array.shape[-2:])
    if not (is_sending := array.any(axis=(1, 2))).all():
        raise ValueError(f"is zero throughout for port {is_sending.argmin()}, but every port must send a pilot")
    return array


def _is_tracking(is_sent: Booleans) -> Booleans:
    """[symbols] whose pilots can only follow a phase: a block or more apart, where every port has far denser ones."""
    counts = is_sent.sum(axis=2)
    gaps = np.array([np.diff(np.flatnonzero(own)).min(initial=is_sent.shape[2]) for own in is_sent.max(axis=0)])
    is_sparse = (gaps >= BLOCK_SUBCARRIERS) & (_SPARSER * counts <= counts.max(axis=1, keepdims=True)).all(axis=0)
    return is_sparse & counts.any(axis=0)


class CustomSignal(Signal):
    """Any OFDM reference signal, given element by element."""

    type: Literal["custom"]
    subcarrier_spacing_hz: Hertz
    symbol_duration_s: Annotated[float, Field(strict=True, gt=0)]
    """From one symbol to the next, the cyclic prefix included."""
    reference: Annotated[Complexes, PlainValidator(_sent), _COMPLEX_SCHEMA]
    """[ports][symbols][subcarriers], or [symbols][subcarriers] for one port; 0 where a port sends nothing known."""

    example: ClassVar = {
        "subcarrier_spacing_hz": 15e3,
        "symbol_duration_s": 71.4e-6,
        "reference": [[1, 1, -1, 1, -1, -1, -1, 1], [0] * 8, [1, -1, 1, 1, 1, -1, -1, 1]],
    }
    example_shape: ClassVar = (3, 8)
    likely_fields: ClassVar = ("reference",)

    @model_validator(mode="after")
    def _check_duration(self) -> Self:
        if self.symbol_duration_s * self.subcarrier_spacing_hz < 0.999:
            raise FieldError(
                "symbol_duration_s",
                f"is {self.symbol_duration_s:g}, but should be at least 1 / subcarrier_spacing_hz, "
                f"{1 / self.subcarrier_spacing_hz:g}",
            )
        return self

    @cached_property
    def _pilot_symbols(self) -> Integers:
        return np.flatnonzero(self.reference.any(axis=(0, 2)))

    @cached_property
    def _digest(self) -> bytes:
        digest = hashlib.sha256(self._pilot_symbols.tobytes())
        digest.update((self.reference[:, self._pilot_symbols] + 0.0).tobytes())  # Adding 0 turns -0 into 0.
        return digest.digest()

    @property
    def cache_key(self) -> Hashable:
        return self.type, self.subcarrier_spacing_hz, self.symbol_duration_s, self.reference.shape, self._digest

    def reference_for(self, shape: tuple[int, int, int]) -> Reference:
        ports, symbols, width = self.reference.shape
        condition = f"to match signal.reference, of shape {[ports, symbols, width]}"
        require_grid(shape, range(symbols, symbols + 1), range(width, width + 1), condition)
        is_tracking = _is_tracking(self.reference != 0)
        pilot_symbols = np.setdiff1d(self._pilot_symbols, np.flatnonzero(is_tracking))
        return Reference(
            ports=tuple(range(ports)),
            pilot_symbols=pilot_symbols,
            values=self.reference.take(pilot_symbols, axis=1),
            subcarriers=np.arange(width) - width // 2,
            spacing_hz=self.subcarrier_spacing_hz,
            times_s=np.arange(symbols) * self.symbol_duration_s,
            prefix_s=max(self.symbol_duration_s - 1 / self.subcarrier_spacing_hz, 0.0),
            is_allocated=np.ones(width, bool),
            is_data=np.asarray(~self.reference.any(axis=0)),
            tracking=self.reference * is_tracking[:, None] if is_tracking.any() else None,
        )
