"""One cache, of bounded bytes, for everything that depends on a layout alone."""

import threading
from collections.abc import Callable, Hashable
from typing import TypeVar, cast

import numpy as np
from cachetools import LRUCache

Value = TypeVar("Value")

CAPACITY_BYTES = 64 << 20
_OBJECT_BYTES = 200


def size_bytes(value: object) -> int:
    """Roughly, with all that it holds."""
    if isinstance(value, np.ndarray):
        return _OBJECT_BYTES + value.nbytes
    if isinstance(value, bytes | str):
        return _OBJECT_BYTES + len(value)
    members = value if isinstance(value, dict) else getattr(value, "__dict__", {})
    parts = value if isinstance(value, tuple | list) else members.values()
    return _OBJECT_BYTES + sum(map(size_bytes, parts))


_entries: LRUCache[Hashable, tuple[object, int]] = LRUCache(CAPACITY_BYTES, getsizeof=lambda entry: entry[1])
_lock = threading.Lock()


def remember(key: Hashable, build: Callable[[], Value]) -> Value:
    """The value stored under `key`, built if it is absent. Callers share it, and must not write to it."""
    with _lock:
        entry = _entries.get(key)
    if entry is not None:
        return cast(Value, entry[0])
    value = build()
    if (size := size_bytes((key, value))) <= CAPACITY_BYTES:
        with _lock:
            _entries[key] = value, size
    return value
