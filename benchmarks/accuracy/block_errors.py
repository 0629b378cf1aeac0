"""Coded block errors in Sionna's uplink: chanest beside the perfect channel and Sionna's own estimators.

Decoding is slow, so no curve is swept. Each slot is searched for its threshold, the lowest SNR at which it decodes, and
counts as lost below that.
"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from app.numerics.types import Floats
from app.runtime.heap import keep_freed_memory
from benchmarks.accuracy.setting import Run
from benchmarks.markdown import Rows

STEP_DB = 0.5
TITLES = ("SNR for 10 %, dB", "Behind perfect, dB", "Behind chanest, dB", "Blocks lost, %")
WITHOUT_SIONNA = "Sionna is not installed, so this table is left out. To add it: pip install torch sionna-no-rt"
_SLOTS, _RESAMPLES = 80, 2000
_TARGET = 0.1
_SNRS_DB = {"16-QAM": (-2.0, 16.0), "256-QAM": (12.0, 30.0)}  # The range that is searched.
_ESTIMATORS = {"perfect": "Perfect channel", "chanest": "chanest", "lmmse": "Sionna LMMSE", "ls": "Sionna LS"}


class Case(NamedTuple):
    modulation: str
    profile: str
    delay_spread_s: float
    doppler_hz: float
    ports: tuple[int, int]  # 0 and 1 share their pilots under a cover code; 0 and 2 have a comb each.

    def __str__(self) -> str:
        channel = f"TDL-{self.profile} {1e9 * self.delay_spread_s:.0f} ns, {self.doppler_hz:.0f} Hz"
        return f"{self.modulation}, {channel}, ports {self.ports[0]} and {self.ports[1]}"


CASES = (
    Case("16-QAM", "C", 300e-9, 100, (0, 1)),
    Case("16-QAM", "A", 100e-9, 400, (0, 2)),
    Case("256-QAM", "A", 30e-9, 100, (0, 1)),
    Case("256-QAM", "C", 300e-9, 100, (0, 1)),
    Case("256-QAM", "C", 300e-9, 100, (0, 2)),
)


class Curve(NamedTuple):
    snrs_db: Floats  # [points], in steps of STEP_DB.
    thresholds_db: Floats  # [slots], none below the first point; infinite for a slot that never decodes.

    def lost(self) -> Floats:
        """[points] share of the blocks."""
        return np.mean(self.thresholds_db > self.snrs_db[:, None], axis=1)

    def needed_db(self) -> float:
        """Where the curve, drawn with straight lines, falls to the target. NaN if that is outside its points."""
        lost = self.lost()
        if not lost[-1] <= _TARGET < lost[0]:
            return np.nan
        after = np.argmax(lost <= _TARGET)
        return float(self.snrs_db[after] - STEP_DB * (_TARGET - lost[after]) / (lost[after - 1] - lost[after]))


def threshold_db(is_decoded: Callable[[float], bool], guess_db: float, lowest_db: float, highest_db: float) -> float:
    """Strides grow away from the guess until they cross the threshold, and then the gap is halved."""
    lost_db, decoded_db = lowest_db - STEP_DB, highest_db + STEP_DB
    snr_db, stride_db = float(np.clip(guess_db, lowest_db, highest_db)), STEP_DB
    while decoded_db - lost_db > STEP_DB:
        if is_decoded(snr_db := STEP_DB * round(snr_db / STEP_DB)):
            decoded_db = snr_db
            snr_db = max(snr_db - stride_db, (lost_db + decoded_db) / 2)
        else:
            lost_db = snr_db
            snr_db = min(snr_db + stride_db, (lost_db + decoded_db) / 2)
        stride_db *= 1.4
    return decoded_db if decoded_db <= highest_db else np.inf


def curve_of(is_decoded: Callable[[int, float], bool], hints_db: Floats, lowest_db: float, highest_db: float) -> Curve:
    """`hints_db` [slots] are thought to differ from the thresholds by a constant. Bad ones only cost time.

    The hardest quarter of the slots show where the curve should start, so that most others need one trial, there.
    """
    order, found_db = np.argsort(-hints_db), np.empty(len(hints_db))
    scouts = -(-len(order) // 4)
    for rank, slot in enumerate(order):
        known = order[: min(rank, scouts)]
        if rank == scouts:
            lowest_db = float(np.clip(np.sort(found_db[known])[scouts // 4] - STEP_DB, lowest_db, highest_db))
        lead_db = np.median(found_db[known] - hints_db[known]) if rank else (lowest_db + highest_db) / 2
        found_db[slot] = threshold_db(partial(is_decoded, slot), hints_db[slot] + lead_db, lowest_db, highest_db)
    return Curve(np.arange(lowest_db, highest_db + STEP_DB / 2, STEP_DB), np.maximum(found_db, lowest_db))


def resampled_db(curves: list[Curve], rng: np.random.Generator) -> Floats:
    """[curves, 1 + resamples] the SNR needed: as measured, then with the slots redrawn, alike for all curves."""
    slots = len(curves[0].thresholds_db)
    picks = [np.arange(slots), *rng.integers(slots, size=(_RESAMPLES, slots))]
    return np.array([[Curve(each.snrs_db, each.thresholds_db[pick]).needed_db() for pick in picks] for each in curves])


def _with_deviation(values_db: Floats) -> str:
    return "" if np.isnan(values_db[0]) else f"{values_db[0]:.2f} ± {np.nanstd(values_db):.2f}"


def _percentages(curve: Curve) -> str:
    lost = curve.lost()
    shown = lost[: np.argmax(lost == lost[-1]) + 1]
    return f"{curve.snrs_db[0]:.1f} dB: " + " ".join(f"{100 * share:.0f}" for share in shown)


def rows_of(case: str, curves: dict[str, Curve], rng: np.random.Generator) -> Rows:
    """The first curve is the perfect receiver's, and the second chanest's."""
    needed_db = resampled_db(list(curves.values()), rng)
    for row, (name, curve) in enumerate(curves.items()):
        gaps = [_with_deviation(needed_db[row] - needed_db[other]) if row > other else "" for other in (0, 1)]
        needed = _with_deviation(needed_db[row]) or ("not reached" if curve.lost()[-1] > _TARGET else "")
        yield ["" if row else case, name, needed, *gaps, _percentages(curve)]


def table(run: Run, cases: tuple[Case, ...] = CASES) -> Rows:
    if not find_spec("sionna"):
        yield [WITHOUT_SIONNA]
        return
    from benchmarks.accuracy.pusch_link import Link

    yield ["Case", "Estimator", *TITLES]
    keep_freed_memory()  # Sionna would spend much of its time on page faults.
    slots = run.frames(_SLOTS)
    perfect: dict[tuple[object, ...], Curve] = {}  # Cases that differ only in their ports share draws, and so this.
    for case in cases:
        draws, range_db = case[:-1], _SNRS_DB[case.modulation]
        link = Link(case, slots, run.rng(*str(draws).encode()))
        hints_db = link.hardness_db()
        if draws not in perfect:
            perfect[draws] = curve_of(partial(link.is_decoded, "perfect"), hints_db, *range_db)
        curves = [perfect[draws]]
        curves += [curve_of(partial(link.is_decoded, name), hints_db, *range_db) for name in list(_ESTIMATORS)[1:]]
        yield from rows_of(str(case), dict(zip(_ESTIMATORS.values(), curves, strict=True)), run.rng())
