"""Pilots on subcarriers, as in OFDM."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.errors import RequestError
from app.numerics.types import Integers
from app.phy.layouts.base import Comb, Layout, first_repeat
from app.wire.fields import LARGEST_INDEX, Count, Hertz, Index, IntegerVector, Named, Whole
from app.wire.model import FieldError


class DftLayout(Layout):
    """Pilots on any subcarriers: give `start` and `step`, or list `subcarriers`."""

    type: Literal["dft"]
    subcarrier_spacing_hz: Hertz
    start: Index | None = None
    """The first pilot's subcarrier. Subcarrier 0 is the carrier."""
    step: Index | None = None
    """Subcarriers from one pilot to the next; 1 by default."""
    count: Count | None = None
    """Pilots on each antenna. Optional with `start`; it catches a transposed matrix."""
    subcarriers: IntegerVector | None = None
    """Distinct, in the order of the pilots, evenly spaced or not."""
    indexing: Annotated[Literal["signed", "fft"], Named] = "signed"
    """With `fft`, indices here and in `output` are FFT bins, whose upper half are negative frequencies."""
    fft_size: Annotated[int, Field(strict=True, ge=2, le=LARGEST_INDEX), Whole] | None = None

    example: ClassVar = {"subcarrier_spacing_hz": 312.5e3, "start": -24, "step": 3, "count": 16}

    @model_validator(mode="after")
    def _check_positions(self) -> Self:
        if self.subcarriers is None and self.start is None:
            raise FieldError("start", "is required, unless subcarriers lists the pilots")
        if self.step == 0:
            raise FieldError("step", "cannot be 0")
        if self.indexing == "fft" and self.fft_size is None:
            raise FieldError("fft_size", "is required with indexing 'fft'")
        if self.subcarriers is not None:
            if self.start is not None or self.step is not None:
                raise FieldError("subcarriers", "cannot be given together with start or step")
            if self.count not in (None, len(self.subcarriers)):
                raise FieldError("count", f"is {self.count}, but subcarriers lists {len(self.subcarriers)}")
            if (repeat := first_repeat(self.subcarriers)) is not None:
                raise FieldError("subcarriers", f"must be distinct, but {repeat} is repeated")
        return self

    @property
    def pilot_count(self) -> int | None:
        return self.count if self.subcarriers is None else len(self.subcarriers)

    def comb(self, count: int) -> Comb:
        if self.subcarriers is not None:
            return Comb(self.signed(self.subcarriers, "layout.subcarriers"), self.subcarrier_spacing_hz)
        indices = (self.start or 0) + (self.step or 1) * np.arange(count)
        return Comb(self.signed(indices, "layout.start"), self.subcarrier_spacing_hz)

    def signed(self, indices: Integers, field: str) -> Integers:
        if self.fft_size is None or not len(indices):
            return indices
        if self.indexing == "signed":
            if indices.max() > self.fft_size // 2:
                raise RequestError(
                    "layout.indexing",
                    f"{field} reaches {indices.max()}, past half of fft_size {self.fft_size}. If these are FFT bins, "
                    "set layout.indexing to 'fft'; if not, leave fft_size out.",
                )
            return indices
        if indices.min() < 0 or indices.max() >= self.fft_size:
            raise RequestError(
                field,
                f"{field} gives bins {indices.min()} to {indices.max()}, but the FFT has 0 to {self.fft_size - 1}.",
            )
        return (indices + self.fft_size // 2) % self.fft_size - self.fft_size // 2

    def indices(self, subcarriers: Integers) -> Integers:
        return subcarriers % self.fft_size if self.indexing == "fft" and self.fft_size else subcarriers
