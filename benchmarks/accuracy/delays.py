"""Delays against their Cramér-Rao bound, and paths that noise alone gives."""

from typing import NamedTuple

import numpy as np

from app.bounds.multipath import exact_bounds
from app.simulation.draws import unit_gaussian
from benchmarks.accuracy.setting import LTE, NR, PAPER, SAMPLE_S, WIFI, Run, rayleigh_frames, replies, stacked
from benchmarks.markdown import Rows
from benchmarks.pilots import Pilots

_DRAWS, _PLACES = 4000, 20
_LOST_DEVIATIONS = 5  # An error at the bound passes this in one frame of a million.
_NOISE_FRAMES = 20_000
_NO_RESPONSE = {"subcarriers": []}


class TwoPaths(NamedTuple):
    gap_samples: float
    second_db: float
    antennas: int
    snr_db: float


CASES = [
    TwoPaths(2, -20, 2, 40),
    TwoPaths(2, -20, 4, 20),
    TwoPaths(2, -20, 8, 15),
    TwoPaths(1, 0, 4, 10),
    TwoPaths(0.3, 0, 4, 25),
    TwoPaths(0.3, 0, 2, 25),
    TwoPaths(0.3, 0, 2, 40),
    TwoPaths(0.3, 0, 1, 25),
    TwoPaths(0.3, 0, 1, 40),
]
NOISE_CASES = {"Wi-Fi": (WIFI, 1), "The paper's": (PAPER, 4), "LTE": (LTE, 2), "NR": (NR, 16)}


class Efficiency(NamedTuple):
    in_all_frames: float
    lost_share: float  # Of the frames: a path has faded into the noise, and its delay is wild.
    in_the_rest: float


def error_over_bound(case: TwoPaths, run: Run) -> Efficiency:
    """Root mean square of each delay's error over the Cramér-Rao deviation at its own frame's amplitudes."""
    rng, noise_variance, scores = run.rng(CASES.index(case)), 10 ** (-case.snr_db / 10), []
    fields = {"antennas": case.antennas, "snr_db": case.snr_db, "frames": run.frames(_DRAWS // _PLACES)}
    for first_samples in rng.uniform(4, 24, _PLACES):
        delays_s = SAMPLE_S * (first_samples + np.array([0, case.gap_samples]))
        frames = rayleigh_frames(PAPER, delays_s, [1, 10 ** (case.second_db / 10)], rng, output=_NO_RESPONSE, **fields)
        found_s = stacked(replies(PAPER.settings, frames.received, num_paths=2, output=_NO_RESPONSE), "toa_s")[:, 0]
        frequencies_hz = PAPER.subcarriers * PAPER.spacing_hz
        bounds_s = [exact_bounds(frequencies_hz, delays_s, gains, noise_variance)[0] for gains in frames.amplitudes]
        scores.append((found_s - delays_s) / bounds_s)
    squares = np.square(np.concatenate(scores))
    is_lost = squares.max(axis=1) > _LOST_DEVIATIONS**2
    return Efficiency(np.sqrt(squares.mean()), is_lost.mean(), np.sqrt(squares[~is_lost].mean()))


def against_the_bound(run: Run) -> Rows:
    yield [
        "Gap, samples",
        "Second path, dB",
        "Antennas",
        "SNR, dB",
        "Error / bound",
        "Lost frames, %",
        "Error / bound without them",
    ]
    for case in CASES:
        whole, lost, rest = error_over_bound(case, run)
        yield [*(f"{value:g}" for value in case), *(f"{value:.2f}" for value in (whole, 100 * lost, rest))]


def false_path_rate(pilots: Pilots, antennas: int, run: Run) -> float:
    rng, shape = run.rng(antennas), (100, antennas, len(pilots.subcarriers))
    orders = [
        stacked(replies(pilots.settings, unit_gaussian(rng, *shape), output=_NO_RESPONSE), "num_paths")
        for _ in range(run.frames(_NOISE_FRAMES // 100))
    ]
    return float(np.mean(np.array(orders) > 0))


def false_paths(run: Run) -> Rows:
    yield ["Pilots", "Antennas x pilots", "Frames with a false path, %"]
    for name, (pilots, antennas) in NOISE_CASES.items():
        yield [name, f"{antennas} x {len(pilots.subcarriers)}", f"{100 * false_path_rate(pilots, antennas, run):.1f}"]
