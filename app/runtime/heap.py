"""Keep freed memory for the next request: a fresh page from the system costs more than filling it."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # From glibc's malloc.h.
_LARGEST_BLOCK_BYTES = 32 << 20


def keep_freed_memory() -> None:
    """Start glibc's allocator at the highest thresholds to which it would grow by itself, one large block at a time.

    Below them, each batch's replies go back to the system and are faulted in again, for a fifth of its time.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_BLOCK_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_BLOCK_BYTES)
