"""A long JSON text, parsed piece by piece.

A parser holds the GIL until it is done, and a parsed number takes four times the memory of one in an array. So other
threads run between the pieces, and each piece of an array goes into NumPy at once.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import orjson

from app.numerics.types import Integers
from chanest.arrays import ArrayError, listed_numbers

PIECE_BYTES = 1 << 17

_ARRAY_FIELDS = frozenset({"pilots", "grid", "reference", "calibration", "subcarriers", "re", "im", "real", "imag"})
_OPAQUE_FIELD = "options"  # A plug-in's own, which must reach it as lists.
_SPACE = re.compile(rb"[ \t\r\n]*")
_KEY = re.compile(rb'[ \t\r\n]*("(?:[^"\\]|\\.){0,1024}")[ \t\r\n]*:')
_PLAIN_RUN = re.compile(rb"[A-Za-z0-9+/]{6}")  # No escape or character reaches past its end.


class NotJsonError(ValueError):
    def __init__(self, cause: str, position: int) -> None:
        super().__init__(cause)
        self.position = position  # In bytes.


def loads(text: bytes | bytearray | memoryview, offset: int = 0) -> Any:
    """Of UTF-8 text that starts `offset` bytes into its body. Raises NotJsonError, or RecursionError."""
    with suppress(orjson.JSONDecodeError):
        return orjson.loads(text)
    try:
        return json.loads(str(text, "utf-8", "surrogatepass"))  # It is slower, but takes NaN.
    except json.JSONDecodeError as error:
        before = len(error.doc[: error.pos].encode(errors="surrogatepass"))
        raise NotJsonError(error.msg.removesuffix(" at"), offset + before) from None
    except UnicodeDecodeError as error:
        raise NotJsonError(f"byte {offset + error.start} is not Unicode text", offset + error.start) from None
    except ValueError:
        raise NotJsonError("a number has too many digits", offset) from None


def parse_in_pieces(text: memoryview, cuts: Integers) -> Any:
    """With the cuts of its `outline`. The lists in fields that hold arrays come out as NumPy arrays."""
    return _Pieces(text, cuts).value(0, len(text), "")


def _packed(value: Any, field: str | None) -> Any:
    """`field` is the name that the value has, or None where nothing may be packed."""
    if field is None or type(value) not in (dict, list) or not value:
        return value
    if type(value) is dict:
        return {key: _packed(item, _inner(field, key)) for key, item in value.items()}
    if type(value[0]) is dict:
        return [_packed(item, "") for item in value]
    if field in _ARRAY_FIELDS:
        with suppress(ArrayError):  # The field's own reader will refuse it, by name.
            return listed_numbers(value)
    return value


def _inner(field: str | None, key: str) -> str | None:
    return None if field is None or key == _OPAQUE_FIELD else key


class _Pieces:
    def __init__(self, text: memoryview, cuts: Integers) -> None:
        self._text = text
        self._cuts: dict[int, list[int]] = defaultdict(list)
        for start, cut in cuts.tolist():
            self._cuts[start].append(cut)

    def _after_space(self, at: int) -> int:
        return _SPACE.match(self._text, at).end()  # type: ignore[union-attr]

    def value(self, start: int, stop: int, field: str | None) -> Any:
        if (first := self._after_space(start)) not in self._cuts:
            return _packed(loads(self._text[start:stop], start), field)
        edges = [first, *self._cuts[first]]
        if (end := self._after_space(edges[-1] + 1)) < stop:
            raise NotJsonError("Extra data", end)
        if self._text[first] == ord("{"):
            return {key: item for part in self._members(edges, field) for key, item in part.items()}
        parts = list(self._items(edges, field))
        kinds = {part.shape[1:] if isinstance(part, np.ndarray) else None for part in parts}
        if None not in kinds and len(kinds) == 1:
            return np.concatenate(parts)
        return [item for part in (parts if kinds == {None} else self._items(edges, None)) for item in part]

    def _piece(self, brackets: bytes, before: int, after: int, is_only: bool) -> Any:
        piece = loads(b"".join([brackets[:1], self._text[before + 1 : after], brackets[1:]]), before)
        if not piece and not is_only:
            raise NotJsonError("Expecting value", after)
        return piece

    def _members(self, edges: list[int], field: str | None) -> Iterator[dict[str, Any]]:
        for before, after in pairwise(edges):
            key = _KEY.match(self._text, before + 1)
            if key and (first := self._after_space(key.end())) in self._cuts:
                name = loads(key[1], key.start(1))
                yield {name: self.value(first, after, _inner(field, name))}
            elif key and after - before > 3 * PIECE_BYTES and self._text[first] == ord('"'):
                yield {loads(key[1], key.start(1)): "".join(self._strings(first, after))}
            else:
                yield _packed(self._piece(b"{}", before, after, len(edges) == 2), field)

    def _strings(self, quote: int, stop: int) -> Iterator[str]:
        """The parts of a long string, such as an array in base64."""
        while cut := _PLAIN_RUN.search(self._text, quote + PIECE_BYTES, stop - 1):
            yield loads(b'"%b"' % bytes(self._text[quote + 1 : cut.end()]), quote)
            quote = cut.end() - 1
        yield loads(b'"%b' % bytes(self._text[quote + 1 : stop]), quote)

    def _items(self, edges: list[int], field: str | None) -> Iterator[Any]:
        for before, after in pairwise(edges):
            if self._after_space(before + 1) in self._cuts:
                item = self.value(before + 1, after, field)
                yield item[None] if isinstance(item, np.ndarray) else [item]
            else:
                yield _packed(self._piece(b"[]", before, after, len(edges) == 2), field)
