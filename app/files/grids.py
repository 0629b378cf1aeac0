"""Slots from a file's resource grid."""

from typing import Any

import numpy as np

from app.errors import RequestError
from app.files.axes import GRID_ORDER, arranged, parsed_axes, require_both_parts, sizes_of
from app.files.choosing import choose, loaded
from app.files.hints import Reading, Request
from app.files.stored import Stored, Variables
from app.files.variables import FIELDS, with_fields
from app.models.request import SlotSettings
from app.phy.signals.base import Signal


def parsed_signal(given: dict[str, Any] | None) -> Signal:
    if (signal := SlotSettings.parse({"signal": given}).signal) is None:
        raise RequestError("signal", "Say which reference signal the file holds, with --signal.")
    return signal


def slots_from_variables(variables: Variables, reading: Reading) -> list[Request]:
    """A grid of many slots' symbols is cut into slots, and the slots are numbered on from the signal's."""
    grid, beside = choose(variables, reading, lambda name: name in FIELDS)
    given = reading.hints.signal or {}
    if "reference" in beside and given.get("type") == "custom":
        given = {"reference": np.array(loaded("reference", beside["reference"], reading), complex, ndmin=3)} | given
    signal = parsed_signal(given)
    axes = reading.hints.axes
    names = _inferred(grid, signal) if axes is None else parsed_axes(axes, grid, GRID_ORDER)
    require_both_parts(grid, names)
    frames, antennas, symbols, width = sizes_of(grid.shape, names, GRID_ORDER)
    length = _slot_length(signal, symbols)
    reading.limits.check("max_batch_frames", frames * symbols // length, "grid", "slots")
    values = arranged(grid.load(), names, GRID_ORDER).reshape(frames, antennas, -1, length, width)
    slots = np.ascontiguousarray(values.swapaxes(1, 2)).reshape(-1, antennas, length, width)
    requests = [{"grid": slot, "signal": given | signal.later_by(index)} for index, slot in enumerate(slots)]
    own = [name for name in FIELDS if name in beside and name != "reference"]  # That one belongs to the signal.
    return with_fields(requests, {name: loaded(name, beside[name], reading) for name in own})


def _slot_length(signal: Signal, symbols: int) -> int:
    numerology = signal.numerology
    return numerology.symbols if numerology and not symbols % numerology.symbols else symbols


def _inferred(grid: Stored, signal: Signal) -> list[str]:
    """NumPy's order or MATLAB's, which is its reverse: whichever the signal can lie in."""
    before = ["frames"] if grid.is_stack else []
    after = ["parts"] if grid.kind != "c" else []
    own = list(GRID_ORDER[::-1][: len(grid.shape) - len(before) - len(after)])
    orders = [[*before, *each, *after] for each in (own[::-1], own) if len(own) > 1]
    fitting = []
    refusals = []
    for names in (names for names in orders if len(names) == len(grid.shape)):
        _, antennas, symbols, width = sizes_of(grid.shape, names, GRID_ORDER)
        try:
            signal.reference_for((antennas, _slot_length(signal, symbols), width))
            fitting.append(names)
        except RequestError as error:
            refusals.append((-width, error.message))
    if len(fitting) == 1:
        return fitting[0]
    advice = "Say which axis is which with --axes, such as antennas,symbols,subcarriers"
    cause = ""
    if refusals and not fitting:
        _, message = min(refusals)
        cause = f" With the longer end as subcarriers, {message}"
    fit = "both NumPy's order and MATLAB's" if fitting else "neither NumPy's order nor MATLAB's"
    raise RequestError("axes", f"The grid has shape {list(grid.shape)}, which fits {fit}. {advice}.{cause}")
