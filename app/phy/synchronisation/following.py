"""Every slot of a recording that holds the signal, as a request."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from app.errors import RequestError
from app.notices import Notice
from app.numerics.types import Complexes
from app.phy.ofdm import Carrier, Offset
from app.phy.synchronisation.matching import match
from app.phy.synchronisation.search import Lock, find_slot

MOST_OFFSET_HZ = 50e3
"""That the search allows for by default: 20 ppm at 2.5 GHz."""

# For each delay in a slot whose place is known. Another slot's pilots are a little worse than noise.
_FALSE_SLOT = 1e-11
_DRIFT = 1 / 8  # Of the prefix. Up to there the timing is left alone, so that the slots' delays can be compared.
_LEAST_ADVANCE = 1 / 16  # Of the prefix, for the skirts of the first path's pulse.
_SIGMAS, _SLACK = 3.5, 0.005  # Deviations, and a share of the spacing for echoes in the prefix.


class Received(NamedTuple):
    """The grid has the offset taken out, and its delays count from `start_s`."""

    grid: Complexes
    number: int  # In the frame.
    start_s: float
    offset: Offset


def received_slots(
    carrier: Carrier, most_offset_hz: float, warn: Callable[[str, str], None], progress: Callable[[float], None]
) -> Iterator[Received]:
    """In order. Raises RequestError if there is none.

    Args:
        warn: Is told each warning's code and message.
        progress: Is told the share of the recording that is done.
    """
    count, done, found, empty = carrier.recording.count, -carrier.prefix, 0, 0
    first = round(done)
    while lock := find_slot(carrier, first, most_offset_hz, lambda at: progress(at / count)):
        first = round(lock.start + carrier.prefix) + carrier.size
        if lock.rival_hz is not None:
            warn(
                "ambiguous_offset",
                f"An offset of {lock.rival_hz:.0f} Hz, with another start, fits this reference as well as the "
                f"{lock.offset_hz:.0f} Hz that was taken. If it is ruled out, say so with --max-offset-hz.",
            )
        for slot, passed in _following(carrier, lock, done):
            found, empty = found + 1, empty + passed
            done = slot.start_s * carrier.rate_hz + carrier.between(slot.number, slot.number + 1) - carrier.prefix
            first = max(first, round(done))
            progress(done / count)
            yield slot
    if not found:
        raise RequestError("signal", _not_found(carrier, most_offset_hz))
    if empty:
        warn("empty_slots", f"{empty} slots between those found do not hold this reference, and were left out.")


def _following(carrier: Carrier, lock: Lock, earliest: float) -> Iterator[tuple[Received, int]]:
    """From a frame before the lock, until a whole frame after it holds nothing. With each, the empty ones before it."""
    frame, count = carrier.numerology.frame_slots, carrier.recording.count
    number, found, last = lock.number - frame, lock.number, None
    while number <= max(found, lock.number) + frame:
        start = lock.start + carrier.between(lock.number, number)
        if start + carrier.between(number, number + 1) > count + carrier.prefix:
            return
        # A signal generator may play one slot over and over.
        trials = dict.fromkeys((number % frame, carrier.numerology.number)) if start >= earliest else ()
        if slot := next(filter(None, (_received(carrier, Lock(start, each, lock.offset_hz)) for each in trials)), None):
            yield slot, 0 if last is None else number - last - 1
            lock, last = Lock(slot.start_s * carrier.rate_hz, number, slot.offset.hz), number
        number += 1


def _received(carrier: Carrier, expected: Lock) -> Received | None:
    (start, number, offset_hz, _), prefix = expected, carrier.prefix
    piece = carrier.piece(start, number)
    grid = carrier.demodulated(piece, start, number, offset_hz, prefix / 4)
    if not (paths := match(grid, carrier.reference(number), carrier.size, round(prefix))).is_beyond(_FALSE_SLOT):
        return None
    move = paths.earliest if abs(paths.earliest) > _DRIFT * prefix else 0
    start += move
    # The strong paths are put in the middle of what the prefix covers, unless the recording ends too soon for that.
    advance = max((prefix - paths.latest + paths.earliest) / 2, _LEAST_ADVANCE * prefix) - paths.earliest + move
    advance = max(advance, min(start + carrier.between(number, number + 1) - carrier.recording.count, prefix))
    offset = carrier.offset(piece, start, number, offset_hz, paths.latest - move)
    return Received(
        carrier.demodulated(piece, start, number, offset.hz, advance), number, start / carrier.rate_hz, offset
    )


def _not_found(carrier: Carrier, most_offset_hz: float) -> str:
    own, seconds = carrier.numerology, carrier.recording.count / carrier.rate_hz
    fields = ", ".join(carrier.signal.likely_fields)
    return (
        f"The recording, {1e3 * seconds:.4g} ms long, holds no whole {own.field} {own.number} with this reference "
        f"within ±{most_offset_hz:g} Hz of its centre. Check the signal's {fields}; then --resource-blocks, "
        "--sample-rate-hz, --sample-format and --max-offset-hz, and that I and Q are not swapped."
    )


def placed(reply: dict[str, Any], slot: Received, spacing_hz: float, rate_hz: float) -> dict[str, Any]:
    """The reply to the slot's grid, with its place among samples at `rate_hz` and its whole frequency offset."""
    left_hz, doppler_hz = reply["frequency_offset_hz"], np.nan_to_num(reply["max_doppler_hz"])
    is_sending, is_unknown = ~np.isnan(reply["first_arrival_s"]), np.isnan(left_hz)
    tolerance_hz = _SIGMAS * np.hypot(slot.offset.std_hz, reply["frequency_offset_std_hz"]) + _SLACK * spacing_hz
    warnings = list(reply["warnings"])
    if is_sending.any() and (abs(left_hz) > tolerance_hz + doppler_hz)[is_sending].all():
        message = (
            f"The prefixes show an offset of {slot.offset.hz:.0f} Hz, but the pilots {np.nanmean(left_hz):+.0f} Hz "
            "from that, so the offset and the channel between pilots may be wrong. In NR, check --carrier-hz: it "
            "should be the transmitter's, or 0 for a waveform without the phases of TS 38.211, 5.4."
        )
        warnings.append(Notice("offset_mismatch", message).as_entry())
    elif (abs(left_hz) + _SIGMAS * slot.offset.std_hz > 2 * reply["frequency_offset_range_hz"]).any():
        message = (
            f"The prefixes tell the offset only to ±{slot.offset.std_hz:.0f} Hz, and the pilots repeat every "
            f"{2 * np.nanmin(reply['frequency_offset_range_hz']):.0f} Hz, so it may be wrong by that much."
        )
        warnings.append(Notice("ambiguous_offset", message).as_entry())
    from_prefixes = np.where(is_sending, np.array(slot.offset)[:, None], math.nan)
    return reply | {
        "slot": slot.number,
        "start_sample": round(slot.start_s * rate_hz, 3),
        "frequency_offset_hz": np.where(is_unknown, from_prefixes[0], left_hz + slot.offset.hz),
        "frequency_offset_std_hz": np.where(is_unknown, from_prefixes[1], reply["frequency_offset_std_hz"]),
        "warnings": warnings,
    }
