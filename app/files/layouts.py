"""The layout that a file gives, together with the one that the user gives."""

from typing import Any

import numpy as np

from app.errors import RequestError
from app.wire.fields import canonical_name


def merged_layout(own: object, given: dict[str, Any] | None) -> Any:
    """A layout of another type replaces the file's; otherwise its fields replace or complete the file's."""
    if not given:
        return own
    if not isinstance(own, dict):
        return {"type": "dft"} | given
    is_same_type = "type" not in given or _type(given) == _type(own)
    if (not is_same_type or "start" in given) and isinstance(listed := own.get("subcarriers"), np.ndarray):
        _check_replaceable(listed, given, is_same_type)
    if not is_same_type:
        return given
    replaced = {"start", "step", "count"} if "subcarriers" in given else {"subcarriers"} if "start" in given else ()
    return {key: value for key, value in own.items() if key not in replaced} | given


def _type(layout: dict[str, Any]) -> str:
    return canonical_name(str(layout.get("type")))


def _check_replaceable(listed: np.ndarray, given: dict[str, Any], is_same_type: bool) -> None:
    """New positions must not quietly reorder the pilots, or close the gaps between them."""
    gaps = np.diff(listed.astype(float))
    if is_same_type and "step" not in given and (gaps != 1).any():
        raise RequestError("layout", "The file lists its subcarriers. Leave out --start, or give --step with it.")
    if not is_same_type and (gaps < 0).any() and given.get("form") != "fft":
        raise RequestError("layout", "The file's subcarriers do not rise, as this layout's do. Use --spacing-hz.")
