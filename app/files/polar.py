"""Complex values from pairs of real columns: real and imaginary, or a magnitude and a phase."""

from typing import NamedTuple

import numpy as np

from app.errors import RequestError, quoted
from app.files.hints import Reading
from app.files.names import Words
from app.numerics.types import Complexes, Floats

CHOICES = ("re,im", "db,deg", "db,rad", "mag,deg", "mag,rad")

# By rising rank, so that "Magnitude (dB)" is in dB. `size` and `angle` name no unit.
_KINDS = {
    "size": "mag magnitude abs amp ampl amplitude gain",
    "angle": "phase ang angle arg ph phi",
    "re": "re real i",
    "im": "im imag imaginary q",
    "mag": "lin linear linmag mlin",
    "db": "db dbm log logmag mlog",
    "deg": "deg degree degrees",
    "rad": "rad radian radians",
}
_KIND_OF_WORD = {word: kind for kind, words in _KINDS.items() for word in words.split()}
_FILLERS = {"part", "in", "unwrapped", "u", "v"}
_SECOND = ("im", "angle", "deg", "rad")
_SPELT_OUT = {"db": "dB", "mag": "magnitudes", "deg": "degrees", "rad": "radians"}
_TURNS = {"deg": 360.0, "rad": 2 * np.pi}
_DEEPEST_DB = 200
_UNLIKE = 4  # Real and imaginary parts spread alike, unless they trace an arc.


class Part(NamedTuple):
    """What a column's name says."""

    kind: str
    stem: tuple[str, ...]  # The rest of the name, which its partner shares.

    @property
    def is_second(self) -> bool:
        return self.kind in _SECOND

    @property
    def is_polar(self) -> bool:
        return self.kind not in ("re", "im")


def part_of(words: Words) -> Part | None:
    """None if the name says nothing of parts, or contradicts itself."""
    kinds = [kind for kind in _KINDS if any(_KIND_OF_WORD.get(word) == kind for word in words)]
    if words[:2] == ["in", "phase"] or words[:1] == ["quadrature"]:
        return Part("re" if words[0] == "in" else "im", tuple(words[1 + (words[0] == "in") :]))
    if not kinds or len({(kind in _SECOND, kind in ("re", "im")) for kind in kinds}) > 1:
        return None
    return Part(kinds[-1], tuple(word for word in words if word not in _KIND_OF_WORD and word not in _FILLERS))


def complex_of(first: Floats, second: Floats, kinds: tuple[str, str] | None, label: str, reading: Reading) -> Complexes:
    """`kinds` are those that the header names. `label` names the columns in a message."""
    is_whole = np.isfinite(first) & np.isfinite(second)
    size, angle = _units(first[is_whole], second[is_whole], kinds, label, reading)
    if size == "re":
        return np.stack([first, second], 1).view(np.complex128)[:, 0]
    if size == "mag" and (first < 0).any():
        raise RequestError("parts", f"{label} hold a negative magnitude. If they are in dB, give --parts db,{angle}.")
    turns: Complexes = np.exp(2j * np.pi / _TURNS[angle] * second.astype(complex))
    return turns * (10 ** (first / 20) if size == "db" else first)


def _units(first: Floats, second: Floats, kinds: tuple[str, str] | None, label: str, reading: Reading) -> list[str]:
    if (given := reading.hints.parts) is not None:
        if (given := given.lower().replace(" ", "")) not in CHOICES:
            raise RequestError("parts", f"--parts is {quoted(given)}, but should be one of {' '.join(CHOICES)}.")
        if kinds and any(own not in (new, "size", "angle") for own, new in zip(kinds, given.split(","), strict=True)):
            reading.warn("file_overridden", f"--parts is {given}, which was used, but the header says otherwise.")
        return given.split(",")
    if kinds is None:
        if len(first) > _UNLIKE and (likely := _polar_look(first, second)):
            raise RequestError(
                "parts",
                f"{label} look like {' and '.join(map(_SPELT_OUT.__getitem__, likely))}, and no header says. Give "
                f"--parts {','.join(likely)} if they are, or --parts re,im for real and imaginary parts.",
            )
        return ["re", "im"]
    size_kind, angle_kind = kinds
    size = _size_unit(first) if size_kind == "size" else size_kind
    angle = _angle_unit(second) if angle_kind == "angle" else angle_kind
    if angle is None:
        message = f"{label} name no unit for the phase. Give --parts {size},deg for degrees, or --parts {size},rad."
        raise RequestError("parts", message)
    if "size" in kinds or "angle" in kinds:
        units = f"{_SPELT_OUT[size].replace('mag', 'linear mag')} and {_SPELT_OUT[angle]}"
        reading.warn("units_assumed", f"The header lacks a unit, and was read as {units}. If not, give --parts.")
    return [size, angle]


def _size_unit(sizes: Floats) -> str:
    return "db" if (sizes < 0).any() else "mag"


def _angle_unit(angles: Floats) -> str | None:
    """None for an unwrapped phase in small steps, which either unit may have."""
    if abs(angles).max(initial=0) <= _TURNS["rad"] * 1.001:
        return "rad"
    return "deg" if abs(np.diff(angles)).max(initial=0) > _TURNS["rad"] else None


def _polar_look(first: Floats, second: Floats) -> tuple[str, str] | None:
    """The likely units, if the columns do not look like the two parts of complex numbers."""
    for unit, turn in _TURNS.items():
        steps = np.diff(second)
        is_one_turn = 0.8 * turn < np.ptp(second) <= 1.001 * turn and abs(second).max() <= 1.001 * turn
        if is_one_turn and abs(steps).max() > 0.75 * turn and abs(np.exp(2j * np.pi * steps / turn).mean()) > 0.6:
            return _size_unit(first), unit
    radii = np.hypot(first, second)
    is_arc = np.ptp(radii) < 0.3 * radii.max()
    is_level = first.min() > -_DEEPEST_DB and first.any() and abs(second).max() > _TURNS["rad"]
    return (_size_unit(first), "deg") if is_level and not is_arc and second.std() > _UNLIKE * first.std() else None
