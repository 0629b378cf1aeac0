"""The files of one compiled kernel, each with a checksum.

Numba trusts what it finds. A file that a full disk or a power cut has left short fails every call of its kernel, and
one with a hole in it would be run as machine code.
"""

import io
import logging
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from numba.core.caching import IndexDataCacheFile

_CHECKSUM_BYTES = 4

logger = logging.getLogger("chanest")


class CheckedFiles(IndexDataCacheFile):
    """A damaged file counts as missing, so its kernel is compiled and saved again."""

    def __init__(self, numbas_own: IndexDataCacheFile) -> None:
        self.__dict__.update(vars(numbas_own))
        self.has_compiled = False
        self.write_error: OSError | None = None

    def discard_damaged(self) -> bool:
        """Whether any was damaged. It loads no machine code."""
        if _discard_if_damaged(self._index_path):
            return True
        return sum(_discard_if_damaged(self._data_path(name)) for name in self._load_index().values()) > 0

    def load(self, key: object) -> Any:
        """A new index numbers the files anew, so one that is left from the old may hold another signature's code."""
        saved = super().load(key)
        return saved[1] if saved and saved[0] == key else None

    def save(self, key: object, data: object) -> None:
        """A kernel that cannot be kept still runs."""
        self.has_compiled = True
        try:
            super().save(key, (key, data))
        except OSError as error:
            logger.warning("A compiled kernel cannot be saved in %s: %s.", self._cache_path, error.strerror)
            self.write_error = error

    def _load_index(self) -> Any:
        return {} if _discard_if_damaged(self._index_path) else super()._load_index()

    def _load_data(self, name: str) -> Any:
        return None if _discard_if_damaged(self._data_path(name)) else super()._load_data(name)

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[BinaryIO]:
        """The checksum goes at the end, where pickle ignores it."""
        yield (buffer := io.BytesIO())
        with super()._open_for_write(filepath) as stream:
            stream.write(buffer.getvalue() + _checksum(buffer.getvalue()))


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES, "little")


def _discard_if_damaged(path: str) -> bool:
    try:
        content = Path(path).read_bytes()
    except FileNotFoundError:
        return False
    except OSError:
        content = b""
    if len(content) > _CHECKSUM_BYTES and content.endswith(_checksum(content[:-_CHECKSUM_BYTES])):
        return False
    logger.warning("The cached kernel %s is damaged, and will be compiled again.", path)
    with suppress(OSError):
        Path(path).unlink()
    return True
