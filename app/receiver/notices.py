"""The receiver's own warnings. Those on impairments and noise are beside their models."""

from collections.abc import Iterator

import numpy as np

from app.notices import Notice, listed, listed_runs
from app.phy.cdm_groups import groups_of
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.receiver.joint.family_fit import FamilyFit
from app.receiver.ports.detection import LEAK_IN_TIME
from app.receiver.ports.placement import Placement
from app.receiver.time.doppler import NEAR_THE_RANGE
from app.signal_model.pilots import Pilots

_UNDERSTATED = 1.5

UNCHECKED = Notice(
    "unchecked",
    "The frame shows signs of a radio's fault, but looking for it would pass CHANEST_MAX_WORK_S, so the pilots were "
    "taken at face value. Send fewer frames in a batch, or raise that limit.",
)
UNIMPROVED = Notice(
    UNCHECKED.code,
    "Rejecting interference, or using the data, would pass CHANEST_MAX_WORK_S, and was cut short. Send fewer slots in "
    "a batch, or raise that limit.",
)
TOO_LARGE_TO_CHECK = Notice(
    UNCHECKED.code,
    "The pilots show signs of a radio's fault, but are too many to look for it, so they were taken at face value. Send "
    "fewer antennas at a time, or raise CHANEST_MAX_OUTPUT_VALUES.",
)
ARRAY_UNUSED = Notice(
    "array_unused",
    "There are no directions, and the response makes no use of array. This estimator, with these options, does not "
    "take one, as the default ones do; or noise that the polarisations share had to be taken out.",
)
_FEW_PILOTS = Notice(
    "few_pilots",
    "The ports' delay windows take up nearly every pilot, so the noise, the reference and the separation of the ports "
    "cannot be checked, and error_variance may be far too low. Send more blocks, or a narrower delay_window_s.",
)


def on_ports(placement: Placement) -> Iterator[Notice]:
    """On the ports, the symbols and the noise that are not as they were said to be."""
    pilots, pattern = placement.pilots, placement.pilots.pattern
    if placement.is_empty:
        return
    if placement.is_crowded:
        yield _FEW_PILOTS
    if pattern.foreign_symbols:
        yield Notice(
            "reference_mismatch",
            f"Symbols {listed(pattern.foreign_symbols)} do not hold the reference, though the others do, and were left "
            "out. Check which symbols the signal names, and whether the transmission ends before them.",
        )
    if placement.silent:
        yield Notice(
            "silent_port",
            f"Nothing stands out of the noise on {pattern.named(placement.silent)}. Check signal.ports; if that is "
            "right, the transmitter is off, too weak, or far outside the delay window.",
        )
    if others := [port for port in placement.transmitters if port not in pilots.ports]:
        yield Notice(
            "other_port",
            f"The pilots also hold {pattern.named(others)}, or an echo that is late enough to pass for that. It was "
            "taken out. List it in signal.ports to get its channel.",
        )
    # A variance that is too low would be met with false paths, and leave no other sign.
    if pilots.noise.is_known and pilots.noise.variance.all():
        measured = placement.separation.noise_variance
        if any(len(instant) > 1 for group in groups_of(pattern, pilots.ports) for instant in group.instants):
            measured = measured - LEAK_IN_TIME * np.mean(abs(pilots.values) ** 2, axis=1)
        ratio = float(np.max(measured / pilots.noise.variance))
        if ratio > _UNDERSTATED * np.exp(4 / np.sqrt(placement.separation.dof + 0.1)):
            yield Notice(
                "poor_fit",
                f"The pilots hold up to {10 * np.log10(ratio):.0f} dB more noise than noise_variance says, so expect "
                "false paths and bounds that are too tight. It is E|noise|² of one element; leave it out to have it "
                "measured.",
            )


def on_corrections(given: Pilots, fitted: Pilots) -> Iterator[Notice]:
    """On what the request should have said."""
    if fitted.allocated is not None and fitted.allocated is not given.allocated:
        pattern = fitted.pattern
        is_held = pattern.covers[list(fitted.ports)].any(axis=(0, 1))
        blocks = listed_runs(np.unique(np.flatnonzero(is_held) // BLOCK_SUBCARRIERS))
        yield Notice(
            "allocation_mismatch",
            f"Only blocks {blocks} of the grid hold the reference, and the estimate is of those. Give them as "
            "signal.allocated_resource_blocks, or send only that part of the grid.",
        )
    if fitted.transmitters != given.transmitters:
        yield Notice(
            "several_transmitters",
            "The ports differ in their timing or their frequency offset, as those of different phones do, and were "
            f"estimated so. Send transmitters {list(fitted.transmitters)}.",
        )


def on_families(fits: list[FamilyFit], placement: Placement) -> Iterator[Notice]:
    """The estimator's warnings, and those on a change in time that the pilots cannot follow."""
    asked, pattern = placement.pilots.ports, placement.pilots.pattern
    for fit in fits:
        ports = [port for port in fit.family.ports if port in asked and port not in placement.silent]
        if not ports:
            continue
        prefix = f"Ports {listed(pattern.port_numbers[port] for port in ports)}: " if len(ports) < len(asked) else ""
        yield from (notice.prefixed(prefix) for notice in fit.estimate.warnings)
        doppler, offset_hz, range_hz = fit.doppler, fit.doppler.offset_hz, fit.doppler.offset_range_hz
        if doppler.doppler_hz > NEAR_THE_RANGE * doppler.dopplers_hz[-1]:
            yield Notice(
                "fast_fading",
                f"The channel of {pattern.named(ports)} changes too fast for these pilot symbols, with a Doppler of "
                f"{doppler.doppler_hz:.0f} Hz or more. Between them, the error may pass error_variance, and the offset "
                "may be wrong. Send more pilot symbols.",
            )
        if abs(offset_hz) > NEAR_THE_RANGE * range_hz and fit.family.transmitter not in placement.pilots.offsets:
            other_hz = offset_hz - 2 * np.copysign(range_hz, offset_hz)
            yield Notice(
                "ambiguous_offset",
                f"The frequency offset of {pattern.named(ports)} is {offset_hz:.0f} Hz, but these pilot symbols tell "
                f"offsets apart only within ±{range_hz:.0f} Hz, and it could be {other_hz:.0f} Hz. Correct the offset, "
                "or send pilot symbols closer together.",
            )
