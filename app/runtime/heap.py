"""Keep freed memory for the next request: a fresh page from the system costs more than filling it."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # From glibc's malloc.h.
_FIRST_THRESHOLD_BYTES, _LARGEST_BLOCK_BYTES = 128 << 10, 32 << 20
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def keep_freed_memory() -> None:
    """Start glibc's allocator at the highest thresholds to which it would grow by itself, one large block at a time.

    Below them, each batch's replies go back to the system and are faulted in again, for a fifth of its time. All
    threads share one heap, or each would keep as much of its own.
    """
    if _GLIBC is not None:
        _GLIBC.mallopt(_M_MMAP_THRESHOLD, _LARGEST_BLOCK_BYTES)
        _GLIBC.mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_BLOCK_BYTES)
        _GLIBC.mallopt(_M_ARENA_MAX, 1)


def map_large_blocks() -> None:
    """For measuring: hold glibc to its first threshold, so that a larger block goes back as soon as it is freed."""
    if _GLIBC is not None:
        _GLIBC.mallopt(_M_MMAP_THRESHOLD, _FIRST_THRESHOLD_BYTES)


def return_freed_memory() -> None:
    """The holes in the heap too, which a larger block could not use."""
    if _GLIBC is not None:
        _GLIBC.malloc_trim(0)
