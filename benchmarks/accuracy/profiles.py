"""`auto` on the standards' delay profiles, between the linear filters and the oracle."""

from itertools import product
from typing import NamedTuple

import numpy as np

from app.numerics.types import Floats
from app.simulation.profiles import PROFILES
from benchmarks.accuracy.setting import DVB_T, LTE, NR, WIFI, Frames, Run, error_db, rayleigh_frames, replies, stacked
from benchmarks.markdown import Rows
from benchmarks.pilots import Pilots, even_over, exponential, of_paths

_FRAMES = 100
SNRS_DB = (0, 15, 30)
CHANNELS = {
    "EPA": ("LTE", LTE, 2),
    "EVA": ("LTE", LTE, 4),
    "TDLA30": ("NR", NR, 2),
    "TDLC300": ("NR", NR, 4),
    "ETU": ("DVB-T", DVB_T, 2),
    "TDLB100": ("Wi-Fi", WIFI, 3),
    "Diffuse": ("LTE", LTE, 4),
}


class Scores(NamedTuple):
    """In decibels."""

    behind_oracle: float
    ahead_of_exponential: float
    ahead_of_windowed: float
    claimed_over_true_error: float


def taps(channel: str) -> tuple[Floats, Floats]:
    """Delays in seconds, and powers that sum to one."""
    if channel == "Diffuse":
        delays_s = 5e-9 * np.arange(400)
        powers = np.exp(-delays_s / 300e-9)
    else:
        delays_ns, powers_db = np.array(PROFILES[channel].taps, float).T
        delays_s, powers = 1e-9 * delays_ns, 10 ** (powers_db / 10)
    return delays_s, powers / powers.sum()


def drawn(channel: str, snr_db: int, run: Run, count: int) -> tuple[Pilots, Floats, Floats, Frames]:
    """The pilots, the taps' delays and powers, and frames."""
    (_, pilots, antennas), (delays_s, powers) = CHANNELS[channel], taps(channel)
    rng = run.rng(list(CHANNELS).index(channel), snr_db)
    delays_s = delays_s + rng.uniform(0, 100e-9)  # Off any grid.
    fields = {"antennas": antennas, "snr_db": snr_db, "frames": run.frames(count)}
    return pilots, delays_s, powers, rayleigh_frames(pilots, delays_s, powers, rng, **fields)


def scores(channel: str, snr_db: int, run: Run) -> Scores:
    (pilots, delays_s, powers, frames), noise_variance = drawn(channel, snr_db, run, _FRAMES), 10 ** (-snr_db / 10)
    results = replies(pilots.settings, frames.received, estimator="auto")
    ours = error_db(stacked(results), frames.response)
    spread_s = float(np.sqrt(powers @ (delays_s - powers @ delays_s) ** 2))
    oracle, told_spread, windowed = (
        error_db(frames.received @ pilots.wiener(correlation, noise_variance), frames.response)
        for correlation in (of_paths(delays_s, powers), exponential(delays_s[0], spread_s), even_over(pilots.window_s))
    )
    claimed = 10 * np.log10(stacked(results, "error_variance").mean())
    return Scores(ours - oracle, told_spread - ours, windowed - ours, claimed - ours)


def all_scores(run: Run) -> Floats:
    """[channels, SNRs, the fields of `Scores`]"""
    return np.reshape([scores(*case, run) for case in product(CHANNELS, SNRS_DB)], (len(CHANNELS), len(SNRS_DB), -1))


def table(run: Run) -> Rows:
    titles = [
        "Behind the oracle",
        "Ahead of exponential LMMSE",
        "Ahead of windowed LMMSE",
        "`error_variance` over truth",
    ]
    yield ["Channel", "Pilots, antennas", *titles]
    found = all_scores(run)
    for (channel, (standard, _, antennas)), rows in zip(CHANNELS.items(), found, strict=True):
        yield [channel, f"{standard}, {antennas}", *(" / ".join(f"{v:.1f}" for v in column) for column in rows.T)]
    yield ["Mean", "", *(f"{mean:.2f}" for mean in found.mean(axis=(0, 1)))]
