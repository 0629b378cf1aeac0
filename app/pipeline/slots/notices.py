"""Warnings that only a slot can give."""

import numpy as np

from app.notices import Notice
from app.numerics.types import Booleans, Integers
from app.pipeline.fault_notices import listed

FEW_PILOTS = Notice(
    "few_pilots",
    "The ports' delay windows take up nearly every pilot, so the noise, the reference and the parting of the ports "
    "cannot be checked, and error_variance may be far too low. Send more blocks, or a narrower delay_window_s.",
)


def _ports(numbers: list[int]) -> str:
    return f"port{'s' * (len(numbers) > 1)} {listed(numbers)}"


def null_pilots(is_lost: Booleans, pilot_symbols: Integers) -> Notice:
    """For [pilot symbols, subcarriers]."""
    columns = np.flatnonzero(is_lost.any(axis=0))
    return Notice(
        "null_pilots",
        f"Pilots with null on an antenna, zero on all or no calibration were left out, {is_lost.sum()} in all: "
        f"symbols {listed(pilot_symbols[is_lost.any(axis=1)])}, subcarriers {listed(columns - is_lost.shape[1] // 2)}.",
    )


def reference_mismatch(likely_fields: tuple[str, ...], match: str | None) -> Notice:
    """`match` is a change of the signal that the grid does hold."""
    fields = ", ".join(f"signal.{name}" for name in likely_fields)
    advice = f"It does hold the one with {match}." if match else f"Check {fields}, and the order of the subcarriers."
    noise = " Or the signal is lost in the noise." * (match is None)
    return Notice(
        "reference_mismatch",
        f"The pilots hold power, but not this reference, so the estimate means nothing. {advice}{noise}",
    )


def foreign_symbols(symbols: Integers) -> Notice:
    return Notice(
        "reference_mismatch",
        f"Symbols {listed(symbols)} do not hold the reference, though the others do, and were left out. Check which "
        "symbols the signal names, and whether the transmission ends before them.",
    )


def silent_port(numbers: list[int]) -> Notice:
    return Notice(
        "silent_port",
        f"Nothing stands out of the noise on {_ports(numbers)}. Check signal.ports; if that is right, the transmitter "
        "is off, too weak, or far outside the delay window.",
    )


def other_port(numbers: list[int]) -> Notice:
    return Notice(
        "other_port",
        f"The pilots also hold {_ports(numbers)}, or an echo that is late enough to pass for that. It was taken out. "
        "List it in signal.ports to get its channel.",
    )


def uneven_symbols(ratio: float, symbol: int) -> Notice:
    return Notice(
        "uneven_noise",
        f"The noise differs by up to {10 * np.log10(ratio):.0f} dB between the pilots of different symbols or ports, "
        f"and is loudest on symbol {symbol}. They were weighted by it. Look for an interferer there.",
    )


def noise_understated(ratio: float) -> Notice:
    return Notice(
        "poor_fit",
        f"The pilots hold up to {10 * np.log10(ratio):.0f} dB more noise than noise_variance says, so expect false "
        "paths and bounds that are too tight. It is E|noise|² of one element; leave it out to have it measured.",
    )


def fast_fading(numbers: list[int], doppler_hz: float) -> Notice:
    return Notice(
        "fast_fading",
        f"The channel of {_ports(numbers)} changes too fast for these pilot symbols, with a Doppler of "
        f"{doppler_hz:.0f} Hz or more. Between them, the error may pass error_variance, and the offset may be wrong. "
        "Send more pilot symbols.",
    )


def ambiguous_offset(numbers: list[int], offset_hz: float, range_hz: float) -> Notice:
    other_hz = offset_hz - 2 * np.copysign(range_hz, offset_hz)
    return Notice(
        "ambiguous_offset",
        f"The frequency offset of {_ports(numbers)} is {offset_hz:.0f} Hz, but these pilot symbols tell offsets apart "
        f"only within ±{range_hz:.0f} Hz, and it could be {other_hz:.0f} Hz. Correct the offset, or send pilot symbols "
        "closer together.",
    )


def evm_unreliable(numbers: list[int]) -> Notice:
    return Notice(
        "evm_unreliable",
        f"The data of {_ports(numbers)} is often nearer another point than the one that was sent, so evm_db is too "
        "low. Check modulation; if that is right, compare equalised with the data that was sent.",
    )
