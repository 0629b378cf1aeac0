"""Warnings on a slot's data, and on the symbols between its pilots."""

from collections.abc import Iterator, Mapping

import numpy as np

from app.notices import Note, Notice, listed_runs
from app.numerics.types import Integers
from app.phy.cdm_groups import usual_gap
from app.receiver.data.between_pilots import USUAL_SPREAD
from app.receiver.data.decisions import Decisions
from app.receiver.data.grid import DataGrid
from app.signal_model.channel import ChannelModel
from app.signal_model.pilots import PilotPattern

_FAR_WORSE = 3.0
_LARGE_OFFSET_HZ = 1e3  # A radio that is locked to its cell is off by less.
_LESS_THAN_ICI = 0.5


def on_decisions(decisions: Mapping[int, Decisions], pattern: PilotPattern) -> Iterator[Notice]:
    if unreliable := [port for port, each in decisions.items() if not each.are_reliable]:
        yield Notice(
            "evm_unreliable",
            f"The data of {pattern.named(unreliable)} is often nearer another point than the one that was sent, so "
            "evm_db is too low. Check modulation; if that is right, compare equalised with the data that was sent.",
        )


def on_misfit(port: int, decisions: Decisions, pattern: PilotPattern, pilot_count: int) -> Iterator[Notice]:
    """The expected error rests on a noise variance that was measured on so many pilots."""
    misfits, is_bad = decisions.misfit(axis=1), decisions.is_misfit(pilot_count)
    if not is_bad.any():
        return
    has_pilots, has_data = pattern.covers[port].any(axis=0), decisions.is_data.any(axis=0)
    on_comb, off_comb = (decisions.misfit(axis=0)[has_data & each] for each in (has_pilots, ~has_pilots))
    cause = (
        "Check modulation and the symbols that hold data. If those are right, look for an interferer that misses the "
        "pilots, a channel that changes between them, or an echo that is too late for them."
    )
    if len(on_comb) and len(off_comb) and off_comb.mean() > _FAR_WORSE * on_comb.mean():
        cause = (
            "It does fit on the pilots' own subcarriers. So an echo is later than their comb can tell, and passes for "
            "an earlier path; the response between the pilots is wrong."
        )
    yield Notice(
        "data_mismatch",
        f"The data of {pattern.named([port])} has up to {10 * np.log10(misfits.max()):.0f} dB more error than the "
        f"noise and error_variance allow, on symbols {listed_runs(np.flatnonzero(is_bad))}. {cause}",
    )


def on_data_neighbour(symbols: Integers) -> Notice:
    return Notice(
        "correlated_noise",
        f"A neighbour that misses the pilots interferes with the data, on symbols {listed_runs(symbols)}. The "
        "equaliser rejects it, and sinr_db allows for it.",
    )


NEIGHBOUR = Notice(
    "correlated_noise",
    "The antennas share their noise, in a way that changes over the band, as beside a neighbouring cell. It was "
    "rejected, and sinr_db allows for it. So does error_variance, but where a neighbour covers one end of the band, "
    "the response there may be 10 dB worse than that.",
)


def on_wrong_data(port: int, symbols: Integers, pattern: PilotPattern) -> Notice:
    return Notice(
        "data_mismatch",
        f"data is not what {pattern.named([port])} sent, on symbols {listed_runs(symbols)}, and was not used. Check "
        "the order of its ports, its slot, and that its power is one.",
    )


def on_power(excess_db: float, grid: DataGrid) -> Notice:
    advice = "Check the power of the pilots against the data."
    if grid.signal.reference.is_nr:
        told_db = round(20 * np.log10(grid.signal.amplitude) - excess_db, 1) + 0.0
        advice = f"Send signal.dmrs_power_db {told_db:g}, or check cdm_groups_without_data."
    return Notice(
        "dmrs_power",
        f"The data is {abs(excess_db):.1f} dB {'louder' if excess_db > 0 else 'quieter'} against the pilots than the "
        f"signal says, so the response and the equalised data are off by as much. {advice}",
    )


def on_late_echo(lag: float, spacing_hz: float) -> Notice:
    first_s, second_s = lag / spacing_hz, (1 - lag) / spacing_hz
    return Notice(
        "energy_outside_window",
        f"The data's power ripples over the band as with an echo {1e6 * first_s:.3g} or {1e6 * second_s:.3g} µs after "
        "the main path. The comb of the pilots takes so late an echo for an earlier path or for another port, so the "
        "response may be wrong between them.",
    )


def on_time(port: int, channel: ChannelModel, grid: DataGrid, pattern: PilotPattern) -> Iterator[Notice]:
    timing, reference, offset_hz = channel.timing, grid.signal.reference, channel.doppler.offset_hz
    if timing.step_s:
        before, after = timing.step_between
        yield Notice(
            "timing_step",
            f"The timing of {pattern.named([port])} steps by {1e9 * timing.step_s:.3g} ns between symbols {before} and "
            f"{after}, as when samples are dropped or a timing advance is applied. The response follows the step, and "
            "the delays are those before it.",
        )
    is_used_elsewhere = grid.is_read or not set(grid.wanted_symbols.tolist()) <= set(reference.pilot_symbols.tolist())
    if np.isnan(offset_hz):
        yield (Notice if is_used_elsewhere and reference.is_data.any() else Note)(
            "offset_unknown",
            "Pilots at one time cannot show a frequency offset, so the response is the same on all symbols. Away from "
            f"the pilots, error_variance allows for an offset of about {USUAL_SPREAD * reference.spacing_hz:.0f} Hz. "
            "Send more pilot symbols, or the modulation of the data.",
        )


def on_carrier_phases(port: int, channel: ChannelModel, pattern: PilotPattern, noise: float) -> Iterator[Notice]:
    """An offset of ε spacings leaks sin²(π ε) / 3 g² of the power of pilots that lie g apart into each other."""
    if not abs(offset_hz := channel.doppler.offset_hz) > _LARGE_OFFSET_HZ:
        return
    leak = np.sin(np.pi * offset_hz / pattern.spacing_hz) ** 2 / (3 * usual_gap(channel.grid.subcarriers) ** 2)
    if noise < _LESS_THAN_ICI * leak * channel.power.sum():
        yield Notice(
            "carrier_phases",
            f"The channel of {pattern.named([port])} turns as with an offset of {offset_hz:.0f} Hz, but lacks the "
            "interference between subcarriers that such an offset causes. So the grid probably keeps the phase that "
            "TS 38.211, 5.4 gives each symbol for its carrier frequency. The response fits this grid; take those "
            "phases out to measure the true offset.",
        )
