"""The requests that `chanest estimate` makes of a file, with the user's settings in them."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from app.cli.calibration import FOR_SLOTS, calibrated
from app.cli.outputs import Outputs
from app.errors import RequestError
from app.estimators.registry import DEFAULT, SLOT_DEFAULT
from app.files.grids import parsed_signal
from app.files.hints import Hints, Reading, Request, flag_of
from app.files.layouts import warn_of_changes
from app.files.reading import content_of, read_file
from app.files.recordings.opening import Sampling, open_recording
from app.files.slot_arrays import SlotArrays
from app.files.writing import Reply
from app.notices import Notice
from app.phy.ofdm import Carrier
from app.phy.synchronisation.following import MOST_OFFSET_HZ, placed, received_slots
from app.pipeline.defaults import with_defaults
from app.settings import Limits
from app.wire.model import is_left_out

_KEPT_OUTPUTS = 4  # Times the limit on one request's output values: 256 MB by default.

Progress = Callable[[float], None]
"""Is told the share that is done."""


class Options(NamedTuple):
    fields: Request  # They replace the file's.
    frames: range | None
    calibration: Path | None
    outputs: Outputs
    slot_arrays: tuple[SlotArrays, ...] = ()


Wishes = Options  # Its released name.


class Item(NamedTuple):
    number: int  # Among the file's frames.
    request: Request
    finish: Callable[[Reply], Reply] = lambda reply: reply


class Source(NamedTuple):
    items: Callable[[Progress], Iterator[Item]]
    is_single: bool
    notices: list[Notice]  # Complete once the items are.


def file_source(path: Path, hints: Hints, options: Options, limits: Limits) -> Source:
    """Of a file that is read whole. Raises RequestError."""
    found, notices = read_file(content_of(path, limits), path.name, limits, hints)
    reading = Reading(hints, limits, notices)
    wanted = options.frames or range(len(found))
    if wanted.start >= len(found):
        raise _past_the_end(wanted, len(found))
    requests = {index: _with_options(found[index], options, reading) for index in wanted[: len(found) - wanted.start]}
    if len({"grid" in request for request in requests.values()}) > 1 and (
        options.outputs.out or not options.outputs.as_json
    ):
        raise RequestError(None, "The file holds both frames and slots. Choose one kind with --frames, or give --json.")
    if not all("layout" in request or "grid" in request for request in requests.values()):
        advice = "Give --spacing-hz, --start and --step, or --layout; for a resource grid, --signal."
        raise RequestError("layout", f"The file has no layout. {advice}")
    if (cable := options.calibration) is not None:
        frames, on_cable = read_file(content_of(cable, limits), cable.name, limits, hints)
        notices += [notice.prefixed("In the file of --calibration: ") for notice in on_cable]
        requests = calibrated(requests, frames, limits)
    requests = {index: _with_arrays(each, index, options, len(requests) == 1) for index, each in requests.items()}

    def items(progress: Progress) -> Iterator[Item]:
        for done, (index, request) in enumerate(requests.items()):
            progress(done / len(requests))
            yield Item(index, _with_output(request, options, is_first=not done, is_kept=True))

    return Source(items, len(requests) == 1, notices)


def recording_source(
    path: Path,
    hints: Hints,
    sampling: Sampling,
    blocks: int | None,
    most_offset_hz: float | None,
    options: Options,
    limits: Limits,
) -> Source:
    """Of time samples, which are read as the items are wanted. Raises RequestError."""
    reading = Reading(hints, limits)
    recording = open_recording(path, sampling, reading)
    if hints.signal is None or blocks is None:
        advice = "Give --signal with a --param for each of its fields, and the carrier's width as --resource-blocks."
        raise RequestError("signal", f"The file holds time samples. {advice}")
    if options.calibration is not None:
        raise RequestError("calibration", FOR_SLOTS)
    carrier = Carrier(parsed_signal(hints.signal), blocks, recording)
    own = carrier.numerology
    wanted = options.frames or range(2**62)
    limits.check("max_output_values", math.prod(carrier.shape), "file", "values in the grid of a slot")
    slots = min(len(wanted), round(carrier.recording.count / carrier.between(0, 1)))
    values = slots * len(carrier.reference(own.number).ports) * math.prod(carrier.shape)
    is_kept = slots <= 1 or values <= _KEPT_OUTPUTS * limits.max_output_values
    if options.outputs.hold_responses and not is_kept:
        advice = "Choose fewer with --frames, or raise CHANEST_MAX_OUTPUT_VALUES."
        reading.warn("responses_left_out", f"Up to {slots} slots are too many to keep their responses. {advice}")

    def items(progress: Progress) -> Iterator[Item]:
        received = received_slots(
            carrier, MOST_OFFSET_HZ if most_offset_hz is None else most_offset_hz, reading.warn, progress
        )
        index = 0
        for index, slot in enumerate(islice(received, wanted.stop)):
            if index in wanted:
                request = {
                    "grid": slot.grid,
                    "signal": (hints.signal or {}) | {own.field: slot.number},
                } | options.fields
                request = _with_arrays(request, index, options, len(wanted) == 1)
                finish = partial(placed, slot=slot, spacing_hz=own.spacing_hz, rate_hz=recording.rate_hz)
                yield Item(index, _with_output(request, options, index == wanted.start, is_kept), finish)
        if index < wanted.start:
            raise _past_the_end(wanted, index + 1)

    return Source(items, False, reading.notices)


def _past_the_end(wanted: range, count: int) -> RequestError:
    flag = "--frame is" if len(wanted) == 1 else "--frames starts at"
    return RequestError(None, f"{flag} {wanted.start}, but the file's frames are 0 to {count - 1}.")


def _with_options(request: Request, options: Options, reading: Reading) -> Request:
    of_slots: list[str] = [name for name in ("modulation", "data_aided") if name in options.fields]
    of_slots += [*options.outputs.extras, *(each.field for each in options.slot_arrays)]
    if of_slots and "grid" not in request:
        message = f"{flag_of(of_slots[0])} is for slots, which have data. For a resource grid, give --signal."
        raise RequestError(of_slots[0], message)
    flags = {name: flag_of(name) for name in options.fields}
    warn_of_changes(request, options.fields, flags, reading)
    return with_defaults(options.fields, request, SLOT_DEFAULT if "grid" in request else DEFAULT)


def _with_arrays(request: Request, number: int, options: Options, is_alone: bool) -> Request:
    return request | {each.field: each.of_slot(request, number, is_alone) for each in options.slot_arrays}


def _with_output(request: Request, options: Options, is_first: bool, is_kept: bool) -> Request:
    """A slot's response is large, so it is asked for only where it will be saved, drawn or compared."""
    outputs = options.outputs
    if "grid" not in request:
        return request
    output: object
    if "output" in request:
        output = request["output"]
    elif is_first and outputs.plot is not None:
        output = {"equalised": True}
    elif (is_kept and outputs.hold_responses) or not is_left_out(request.get("candidate")):
        output = {}
    else:
        output = {"symbols": []}
    # Anything but an object is left for the pipeline to refuse.
    return request | {"output": output | dict.fromkeys(outputs.extras, True) if isinstance(output, dict) else output}
