"""The layout or signal that a file gives, together with the one that the user gives. The user's prevails."""

from typing import Any, NamedTuple

import numpy as np

from app.errors import RequestError, quoted
from app.files.hints import LAYOUT_FLAGS, Reading
from app.numerics.types import Floats
from app.phy.layouts.registry import LAYOUTS
from app.wire.fields import canonical_name
from chanest.arrays import unquoted

_PLACES = {"start", "step", "count", "subcarriers"}
_SAME = 1e-4  # Of the band: frequencies that differ by less were only rounded differently.


def merged_layout(own: object, count: int, reading: Reading) -> Any:
    """A layout of another type replaces the file's; otherwise its fields replace or complete the file's."""
    given = reading.hints.layout or {}
    if not isinstance(own, dict):
        return {"type": "dft"} | given
    if "type" not in given and _type(own) != "dft" and given.keys() <= LAYOUT_FLAGS.keys() - _fields_of(own):
        if "start" not in given or "subcarrier_spacing_hz" not in given:
            return _left_as_it_is(own, count, reading)
        given = {"type": "dft"} | given
    is_same_type = "type" not in given or _type(given) == _type(own)
    if (not is_same_type or "start" in given) and isinstance(listed := own.get("subcarriers"), np.ndarray):
        _check_replaceable(listed, given, is_same_type)
    merged = _completed(own, given) if is_same_type else given
    if is_same_type:
        warn_of_changes(own, {name: given[name] for name in given.keys() - _PLACES - {"type"}}, LAYOUT_FLAGS, reading)
    if not is_same_type or given.keys() & _PLACES:
        _warn_if_moved(
            own | {name: given[name] for name in given.keys() - _PLACES} if is_same_type else own,
            merged,
            count,
            reading,
        )
    return merged


def merged_signal(own: object, reading: Reading) -> Any:
    given = reading.hints.signal or {}
    if not isinstance(own, dict):
        return given or own
    warn_of_changes(own, given, {"type": "--signal"}, reading)
    return own | given if _type(own | given) == _type(own) else given


def warn_of_changes(own: dict[str, Any], given: dict[str, Any], flags: dict[str, str], reading: Reading) -> None:
    """`flags` names those fields that have a flag."""
    for name, value in given.items():
        old, new = (canonical_name(unquoted(each)) for each in (own.get(name), value))
        if old is not None and np.size(old) and not np.array_equal(np.ravel(old), np.ravel(new)):
            old = quoted(old.tolist() if isinstance(old, np.ndarray) else old)
            message = f"{flags.get(name, name)} is {quoted(value)}, which was used, but the file says {old}."
            reading.warn("file_overridden", message)


def _type(layout: dict[str, Any]) -> str:
    return canonical_name(str(layout.get("type")))


def _fields_of(layout: dict[str, Any]) -> set[str]:
    return set(LAYOUTS[_type(layout)].model_fields if _type(layout) in LAYOUTS else ())


def _completed(own: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    if "step" in given and not given.keys() & {"start", "subcarriers"} and np.size(own.get("subcarriers", ())):
        given = {"start": np.ravel(own["subcarriers"])[0].item()} | given
    replaced = {"start", "step", "count"} if "subcarriers" in given else {"subcarriers"} if "start" in given else ()
    return {key: value for key, value in own.items() if key not in replaced} | given


def _left_as_it_is(own: dict[str, Any], count: int, reading: Reading) -> dict[str, Any]:
    """For fields of a `dft` layout that are too few to replace one of another type."""
    given = reading.hints.layout or {}
    if given.keys() == {"subcarrier_spacing_hz"} and (places := _places(own, count)):
        spacing_hz = unquoted(given["subcarrier_spacing_hz"])
        rising_hz = np.sort(places.offsets_hz)
        if isinstance(spacing_hz, int | float) and np.isclose(np.diff(rising_hz).min(), spacing_hz, _SAME):
            return own
    flags = " and ".join(LAYOUT_FLAGS[name] for name in given)
    advice = "To replace those, give both --spacing-hz and --start."
    reading.warn("flag_unused", f"The file says where its pilots lie, so {flags} played no part. {advice}")
    return own


def _check_replaceable(listed: np.ndarray, given: dict[str, Any], is_same_type: bool) -> None:
    """New positions must not quietly reorder the pilots, or close the gaps between them."""
    gaps = np.diff(listed.astype(float))
    if is_same_type and "step" not in given and (gaps != 1).any():
        raise RequestError("layout.start", "The file lists its subcarriers. Leave out --start, or give --step with it.")
    if not is_same_type and (gaps < 0).any() and given.get("form") != "fft":
        raise RequestError("layout", "The file's subcarriers do not rise, as this layout's do. Use --spacing-hz.")


class _Places(NamedTuple):
    offsets_hz: Floats  # Of the pilots, from the carrier.
    spacing_hz: float


def _places(layout: dict[str, Any], count: int) -> _Places | None:
    """None if the layout is incomplete or wrong, which the pipeline will say."""
    try:
        parsed = LAYOUTS[_type(layout)].parse(layout | {"type": _type(layout)})
        comb = parsed.comb(count)
    except (KeyError, RequestError):
        return None
    return _Places(parsed.offsets_hz(comb.subcarriers, comb.spacing_hz), comb.spacing_hz)


def _warn_if_moved(own: dict[str, Any], merged: dict[str, Any], count: int, reading: Reading) -> None:
    if (after := _places(merged, count)) is None or len(after.offsets_hz) < 2:
        return
    if _type(own) == "dft":  # A file may list subcarriers and give no spacing.
        own = {"subcarrier_spacing_hz": after.spacing_hz} | own
    if (before := _places(own, count)) is None or len(before.offsets_hz) != len(after.offsets_hz):
        return
    old_hz, new_hz = before.offsets_hz, after.offsets_hz
    if _type(own) == "frequencies":  # Its carrier is only a convention.
        old_hz = old_hz - old_hz[0] + new_hz[0]
    if abs(new_hz - old_hz).max() > _SAME * np.ptp(new_hz):
        given = reading.hints.layout or {}
        flags = (
            " and ".join(LAYOUT_FLAGS[name] for name in given if name in LAYOUT_FLAGS and name != "count") or "--layout"
        )
        new, old = (f"{each[0]:.6g} to {each[-1]:.6g} Hz" for each in (new_hz, old_hz))
        message = f"With {flags} the pilots lie from {new}, which was used, but the file puts them elsewhere: {old}."
        reading.warn("file_overridden", message)
