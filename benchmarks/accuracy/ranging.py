"""Ranges from a UWB radio's impulse responses. Run as a module on a file of real links, it scores those."""

import argparse
from pathlib import Path

import numpy as np
from scipy.constants import speed_of_light
from scipy.signal import resample

from app.numerics.types import Booleans, Complexes, Floats
from benchmarks.accuracy.setting import Run, replies, stacked
from benchmarks.markdown import Rows, print_table
from benchmarks.uwb import LAYOUT, LINKS, PULSES, TAP_RATE_HZ, record

_METRES_PER_TAP = speed_of_light / TAP_RATE_HZ
_UPSAMPLING, _SEARCH_BACK_TAPS = 16, 50
_RIVAL_LEVELS_DB, _RIVAL_RANGES_DB = range(8, 22, 2), (10, 15, 20, 25, 30)  # Over the noise, and under the peak.


def first_arrivals(records: Complexes) -> tuple[Floats, Floats]:
    """[records] delays and their deviations, in taps, for [records, taps]."""
    results = replies({"layout": LAYOUT}, records[:, None], estimator="auto", output={"subcarriers": []})
    delays, stds = (TAP_RATE_HZ * stacked(results, name)[:, 0] for name in ("first_arrival_s", "first_arrival_std_s"))
    return delays, stds


def _crossings(taps: Complexes) -> Floats:
    """[settings] where the power first passes a threshold, searching back from the peak."""
    power = abs(resample(taps, _UPSAMPLING * len(taps))) ** 2
    over_noise = np.median(power) / np.log(2) * 10 ** (np.array(_RIVAL_LEVELS_DB) / 10)
    thresholds = np.maximum.outer(over_noise, power.max() * 10 ** (-np.array(_RIVAL_RANGES_DB) / 10)).ravel()
    start = power.argmax() - _UPSAMPLING * _SEARCH_BACK_TAPS
    return (start + (power[start:] >= np.minimum(thresholds, power.max())[:, None]).argmax(axis=1)) / _UPSAMPLING


def _calibrated(errors: Floats, is_clear: Booleans) -> Floats:
    """Less the median on the clear links, as an installer would."""
    return errors - np.median(errors[is_clear], axis=0)


def misses_m(pulse: str, run: Run) -> tuple[Floats, Floats, Floats]:
    """[links, frames] our errors, those of the best threshold, and our deviations."""
    rng, spectrum, frames = run.rng(list(PULSES).index(pulse)), PULSES[pulse](), run.frames(100)
    drawn = [record(spectrum, link, rng) for link in LINKS.values() for _ in range(frames)]
    records, true = map(np.array, zip(*drawn, strict=True))
    (delays, stds), is_clear = first_arrivals(records), np.arange(len(true)) < frames
    rivals = _calibrated(np.array([_crossings(each) for each in records]) - true[:, None], is_clear)
    found = _calibrated(delays - true, is_clear), rivals[:, abs(rivals).mean(axis=0).argmin()], stds
    ours_m, rival_m, std_m = _METRES_PER_TAP * abs(np.reshape(found, (3, len(LINKS), frames)))
    return ours_m, rival_m, std_m


def table(run: Run) -> Rows:
    yield ["Pulse", "Link", "Mean error, cm", "A tuned threshold's, cm", "Within 3 deviations, %"]
    for pulse in PULSES:
        for link, ours_m, rival_m, std_m in zip(LINKS, *misses_m(pulse, run), strict=True):
            errors = (f"{100 * each.mean():.1f}" for each in (ours_m, rival_m))
            yield [pulse, link, *errors, f"{100 * np.mean(ours_m < 3 * std_m):.0f}"]


def real_links(path: Path) -> Rows:
    """docs/accuracy.md has the file's format."""
    stored = np.load(path)
    records, is_clear = stored["cir_iq"] @ [1, 1j], stored["line_of_sight"]
    delays = first_arrivals(records.reshape(-1, records.shape[-1]))[0].reshape(records.shape[:2])
    by_chip = stored["chip_raw_range_m"] - stored["true_range_m"]
    errors = np.column_stack([by_chip + _METRES_PER_TAP * (delays - stored["chip_first_path_tap"]).mean(1), by_chip])
    links = np.unique(stored["true_range_m"], return_inverse=True)[1]

    def mean_errors_m(kept: Booleans) -> Floats:
        return abs(_calibrated(errors[kept], is_clear[kept])).mean(axis=0)

    without_one = [mean_errors_m(links != link) for link in range(links.max() + 1)]
    yield ["Links", "Mean error, cm", "The chip's, cm", "Ratio"]
    for name, (ours_m, chip_m) in [
        (f"All {links.max() + 1}", mean_errors_m(links >= 0)),
        ("Without the one that favours chanest most", max(without_one, key=lambda each: each[0] / each[1])),
    ]:
        yield [name, f"{100 * ours_m:.0f}", f"{100 * chip_m:.0f}", f"{ours_m / chip_m:.2f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    print_table(real_links(parser.parse_args().file))
