"""An array in a file, known by its header until it is wanted."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from app.settings import Limits

MOST_VARIABLES = 1024


@dataclass(frozen=True)
class Stored:
    shape: tuple[int, ...]
    kind: str
    """NumPy's letter for the type. Anything but i, u, f and c is never loaded."""
    load: Callable[[], NDArray[Any]]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("i", "u", "f", "c")

    def check_size(self, limits: Limits) -> None:
        """By the memory that it takes in double precision, however it is stored."""
        limits.check("max_body_bytes", self.size * (16 if self.kind == "c" else 8), "file", "bytes once unpacked")


def in_memory(array: NDArray[Any]) -> Stored:
    return Stored(array.shape, array.dtype.kind, lambda: array)
