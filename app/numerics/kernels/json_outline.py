"""One pass over JSON text, without the GIL, to find where it can be cut. It checks only the brackets."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.numerics.kernels.jit import kernel
from app.numerics.types import Integers

_QUOTE, _BACKSLASH, _COMMA, _COLON, _OPEN_LIST, _CLOSE_LIST, _OPEN_OBJECT, _CLOSE_OBJECT = b'"\\,:[]{}'


class Outline(NamedTuple):
    cuts: Integers  # [cuts, 2] where a long list or object opens, and a comma in it or its closing bracket.
    commas: int
    colons: int
    containers: int
    depth: int  # One more than the most that was allowed, if the text is deeper.
    fault: int  # Where a bracket is wrong or missing, or -1.


@kernel
def outline(text: NDArray[np.uint8], piece_bytes: int, most_depth: int) -> Outline:
    """Between two cuts lie items of up to twice `piece_bytes` together, or one item that is longer than it."""
    cuts, count = np.empty((3 * most_depth * (len(text) // piece_bytes + 1), 2), np.int64), 0
    marks = np.empty((most_depth + 1, 3), np.int64)  # For each open container: its start, last cut and last comma.
    commas = colons = containers = depth = deepest = at = 0
    while at < len(text):
        byte = text[np.uint64(at)]
        if byte == _QUOTE:
            at += 1
            while at < len(text) and text[np.uint64(at)] != _QUOTE:
                at += 1 + (text[np.uint64(at)] == _BACKSLASH)
        elif byte == _COLON:
            colons += 1
        elif byte == _OPEN_LIST or byte == _OPEN_OBJECT:  # noqa: SIM109
            depth, containers, deepest = depth + 1, containers + 1, max(deepest, depth + 1)
            if depth > most_depth:
                return Outline(cuts[:0], commas, colons, containers, depth, -1)
            marks[depth, 0] = marks[depth, 1] = marks[depth, 2] = at
        elif byte == _COMMA or byte == _CLOSE_LIST or byte == _CLOSE_OBJECT:  # noqa: SIM109
            start, cut, comma = marks[depth, 0], marks[depth, 1], marks[depth, 2]
            if not depth or (byte != _COMMA and byte != text[start] + 2):  # In ASCII, as [ to ] and { to }.
                return Outline(cuts[:0], commas, colons, containers, deepest, at)
            if at - comma > piece_bytes and comma > cut:
                cuts[count, 0], cuts[count, 1], count = start, comma, count + 1
            if at - cut > piece_bytes or (byte != _COMMA and cut > start):
                cuts[count, 0], cuts[count, 1], marks[depth, 1], count = start, at, at, count + 1
            marks[depth, 2] = at
            commas, depth = commas + (byte == _COMMA), depth - (byte != _COMMA)
        at += 1
    return Outline(cuts[:count], commas, colons, containers, deepest, len(text) if depth else -1)
