"""An array in a file, known by its header until it is wanted."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

MOST_VARIABLES = 1024


@dataclass(frozen=True)
class Stored:
    shape: tuple[int, ...]
    kind: str
    """NumPy's letter for the type. Anything but i, u, f and c is never loaded."""
    load: Callable[[], NDArray[Any]] = lambda: np.empty(0)
    members: "Callable[[], Tree] | None" = None
    """Unpacks a struct, a cell array or a group."""
    is_stack: bool = False
    """Whether the first axis runs over the items of a cell array or a struct array."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("i", "u", "f", "c")

    @property
    def size_bytes(self) -> int:
        """In double precision, however it is stored."""
        return self.size * (16 if self.kind == "c" else 8)


Variables = dict[str, Stored]
Tree = Stored | Mapping[str, "Tree"] | Sequence["Tree"]


def in_memory(array: NDArray[Any]) -> Stored:
    return Stored(array.shape, array.dtype.kind, lambda: array)
