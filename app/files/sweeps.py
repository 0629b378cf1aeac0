"""A layout from the frequencies that a file lists."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.errors import RequestError, quoted
from app.files.hints import Reading
from app.files.names import HERTZ, words_of
from app.numerics.types import Floats

UNITS = ("Hz", "kHz", "MHz", "GHz")

_LIKELY_HZ, _SURELY_HZ = 1e6, 1e9  # In any other unit, the latter would be a terahertz or more.
_FEWEST_EVEN = 8  # Fewer frequencies may lie near an even sweep by chance.
_COARSE = 1e-3  # Of the step: rounding that would turn a late path's phase by more than a third of a degree.


def sweep_layout(name: str, values: NDArray[Any], reading: Reading) -> dict[str, Any] | None:
    """None if their unit is unknown, and the user's layout places the pilots without them."""
    if not np.isfinite(values).all():
        raise RequestError("file", f"{quoted(name)} lacks a frequency, or holds an infinite one.")
    if (unit_hz := _unit_hz(name, float(abs(values).max()), reading)) is None:
        return None
    return frequency_layout(values.astype(float) * unit_hz, reading, float(np.spacing(abs(values).max())) * unit_hz)


def frequency_layout(frequencies_hz: Floats, reading: Reading, precision_hz: float = 0.0) -> dict[str, Any]:
    """An even sweep that was rounded for saving is made even again. `precision_hz` is that of its binary type."""
    layout = {"type": "frequencies", "frequencies_hz": frequencies_hz}
    count = len(frequencies_hz)
    if count < _FEWEST_EVEN or not np.isfinite(frequencies_hz).all():
        return layout
    places = np.arange(count)
    first_hz = frequencies_hz[0]
    step_hz, start_hz = np.polyfit(places, frequencies_hz - first_hz, 1)
    even_hz = first_hz + start_hz + step_hz * places
    digit_hz = max(_last_digit_hz(frequencies_hz), precision_hz)
    miss_hz = abs(frequencies_hz - even_hz).max()
    if not 1e-9 * abs(step_hz) < miss_hz <= 0.75 * digit_hz <= 0.3 * abs(step_hz):
        return layout
    if miss_hz > _COARSE * abs(step_hz):
        reading.warn(
            "rounded_frequencies",
            f"The file's frequencies are rounded to {digit_hz:.3g} Hz. They were taken for an even sweep, in steps of "
            f"{abs(step_hz):.6g} Hz. If the sweep was uneven, save it with more digits.",
        )
    return layout | {"frequencies_hz": even_hz}


def _last_digit_hz(frequencies_hz: Floats) -> float:
    """The largest power of ten that those of the top decade are multiples of. Lower ones may have finer digits."""
    largest_hz = frequencies_hz[abs(frequencies_hz) >= 10 ** np.floor(np.log10(abs(frequencies_hz).max() or 1))]
    for digit_hz in 10.0 ** np.arange(9, -4, -1):
        if np.allclose(largest_hz, np.rint(largest_hz / digit_hz) * digit_hz, rtol=1e-14, atol=0):
            return float(digit_hz)
    return 0.0


def _unit_hz(name: str, largest: float, reading: Reading) -> float | None:
    own = next((word for word in words_of(name) if word in HERTZ), None)
    given = reading.hints.frequency_unit
    if given is not None:
        if given.lower() not in HERTZ:
            raise RequestError(
                "frequency_unit", f"--frequency-unit is {quoted(given)}, but should be {', '.join(UNITS)}."
            )
        if own not in (None, given.lower()):
            reading.warn("file_overridden", f"--frequency-unit is {given}, but the file says {quoted(name)}.")
        return HERTZ[given.lower()]
    if own is not None:
        return HERTZ[own]
    layout = reading.hints.layout or {}
    if layout.keys() & {"start", "subcarriers", "frequencies_hz"} or layout.get("type", "dft") != "dft":
        return None
    if largest < _LIKELY_HZ:
        message = f"The frequencies reach {largest:g}, but {quoted(name)} names no unit. Give --frequency-unit."
        raise RequestError("frequency_unit", message)
    if largest < _SURELY_HZ:
        reading.warn(
            "units_assumed", f"{quoted(name)} names no unit, and was read as Hz. If not, give --frequency-unit."
        )
    return 1.0
