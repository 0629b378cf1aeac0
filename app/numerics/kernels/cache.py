"""One cache, of bounded bytes, for everything that depends on a layout alone."""

import threading
from collections.abc import Callable, Hashable
from typing import TypeVar, cast

import numpy as np
from cachetools import LRUCache

Value = TypeVar("Value")

CAPACITY_BYTES = 64 << 20
_OBJECT_BYTES = 200


def _size_bytes(value: object) -> int:
    if isinstance(value, np.ndarray):
        return _OBJECT_BYTES + value.nbytes
    if isinstance(value, bytes):
        return _OBJECT_BYTES + len(value)
    parts = value if isinstance(value, tuple | list) else getattr(value, "__dict__", {}).values()
    return _OBJECT_BYTES + sum(map(_size_bytes, parts))


_entries: LRUCache[Hashable, tuple[object, int]] = LRUCache(CAPACITY_BYTES, getsizeof=lambda entry: entry[1])
_lock = threading.Lock()


def remember(key: Hashable, build: Callable[[], Value]) -> Value:
    """The value stored under `key`, built if it is absent. Callers share it, and must not write to it."""
    with _lock:
        entry = _entries.get(key)
    if entry is not None:
        return cast(Value, entry[0])
    value = build()
    size_bytes = _size_bytes((key, value))
    if size_bytes <= CAPACITY_BYTES:
        with _lock:
            _entries[key] = value, size_bytes
    return value
