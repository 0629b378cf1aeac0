"""NMSE and BLER on the link of Sionna Bench's leaderboard, beside what it publishes. This is no entry of it."""

import sys
import time
from collections.abc import Callable
from importlib.util import find_spec
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from benchmarks.accuracy import leaderboard_entries as entries
from benchmarks.accuracy.intervals import Floats, ratio_with_interval
from benchmarks.accuracy.setting import Run
from benchmarks.markdown import Rows

if TYPE_CHECKING:
    from benchmarks.accuracy.urban_link import Estimator, Link, Slot

REQUESTS: dict[str, dict[str, Any]] = {  # Fields of chanest.estimate_slot. The link fills in the geometry of `array`.
    "`auto`": {"estimator": "auto"},
    "`auto` with `array`": {"estimator": "auto", "array": {}},
}
_WORST_SHARE = 0.02  # Five of the leaderboard's slots.


class Results(NamedTuple):
    """The estimators are least squares, then those of REQUESTS."""

    mse: Floats  # [estimators, points, slots]
    lost_blocks: Floats  # [estimators, points, slots]
    power: Floats  # [slots], the channel's.


def sweep(link: "Link", slot: "Slot", estimator: "Estimator") -> Floats:
    """[2, points] the mean squared error and the blocks lost, by rising Eb/N0.

    Once every block of the slot decodes, it is taken to do so at higher points too, as long as the error keeps falling.
    """
    points, last_mse, lost = [], 0.0, 0
    for ebn0_db in entries.EBN0_DB:
        reception = link.receive(slot, estimator, ebn0_db)
        mse = reception.mse(slot)
        if lost or not mse < last_mse:
            lost = link.lost_blocks(slot, reception)
        points.append((mse, lost))
        last_mse = mse
    return np.transpose(points)


def measure(run: Run) -> Results:
    from benchmarks.accuracy.urban_link import Link

    link, slots, start_s = Link(), run.frames(entries.SLOTS), time.monotonic()
    estimators = [link.least_squares(), *map(link.chanest, REQUESTS.values())]
    sweeps, power = [], []
    for index, channel in enumerate(islice(link.channels(run.seed), slots)):
        slot = link.send(channel, run.rng(index))
        sweeps.append([sweep(link, slot, estimator) for estimator in estimators])
        power.append(slot.power())
        last_db = " ".join(f"{10 * np.log10(mse[-1] / power[-1]):.1f}" for mse, _ in sweeps[-1])
        progress = f"Slot {index + 1} of {slots}, after {time.monotonic() - start_s:.0f} s."
        print(f"{progress} NMSE at {entries.EBN0_DB[-1]:g} dB: {last_db}", file=sys.stderr)
    return Results(*np.transpose(sweeps, (2, 1, 3, 0)), np.array(power))


def rank(value: float, published: list[float]) -> str:
    """The place that `value` would take among the entries, lowest first."""
    return f"{1 + sum(each < value for each in published)}{', tied' if value in published else ''}"


def worst_share(mse: Floats) -> Floats:
    """[...] the share of the error in [..., slots] that comes from the worst slots."""
    worst = max(round(_WORST_SHARE * mse.shape[-1]), 1)
    return np.sort(mse)[..., -worst:].sum(axis=-1) / mse.sum(axis=-1)


def _section(
    title: str, measured: Floats, published: dict[str, Floats], show: Callable[[float], str], is_ranked: bool
) -> Rows:
    """`measured` is [estimators, points, 3]: each figure and its interval."""
    for point, ebn0_db in enumerate(entries.EBN0_DB):
        at = {name: row[point] for name, row in published.items()}
        known = at["LMMSE"], min(at[name] for name in entries.NEURAL), at["RKHS"]
        ours = [f"{show(value)} ({show(low)} to {show(high)})" for value, low, high in measured[:, point]]
        ranks = [rank(value, list(at.values())) if is_ranked else "" for value in measured[1:, point, 0]]
        cells = [cell for pair in zip(ours[1:], ranks, strict=True) for cell in pair]
        yield ["" if point else title, f"{ebn0_db:g}", show(at["LS, linear"]), ours[0], *map(show, known), *cells]


def rows_of(results: Results, run: Run) -> Rows:
    """Ranks need the leaderboard's own channels: another set moves the figures by more than the entries differ."""
    slots = len(results.power)
    is_ranked = run.seed == 0 and slots == entries.SLOTS
    ours = [title for name in REQUESTS for title in (name, "Rank")]
    yield ["Measure", "Eb/N0, dB", "LS, published", "LS, here", "LMMSE", "Best neural", "RKHS", *ours]
    nmse = ratio_with_interval(results.mse, results.power, run.rng())
    yield from _section("NMSE, dB", nmse, entries.NMSE, lambda ratio: f"{10 * np.log10(ratio):.2f}", is_ranked)
    bler = ratio_with_interval(results.lost_blocks, np.full(slots, entries.BLOCKS_PER_SLOT), run.rng())
    yield from _section("BLER, %", bler, entries.BLER, lambda ratio: f"{100 * ratio:.2f}", is_ranked)
    title = f"Error from the worst {100 * _WORST_SHARE:g} % of slots, %"
    for point in (0, len(entries.EBN0_DB) // 2, -1):
        baseline, *shares = (f"{100 * share:.0f}" for share in worst_share(results.mse[:, point]))
        cells = [cell for share in shares for cell in (share, "")]
        yield ["" if point else title, f"{entries.EBN0_DB[point]:g}", "", baseline, "", "", "", *cells]


def table(run: Run) -> Rows:
    if not find_spec("sionna"):
        yield ["Sionna is not installed, so this table is left out. To add it: pip install torch sionna-no-rt"]
        return
    yield from rows_of(measure(run), run)
