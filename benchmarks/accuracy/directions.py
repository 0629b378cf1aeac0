"""Directions against their bound, and what an array's geometry adds to the response."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import chanest
from app.experiments import setting as paper
from app.experiments.symbol_errors import SCENE
from app.numerics.delay.synthesis import steering
from app.numerics.types import Complexes, Floats
from app.phy.antenna_array import AntennaArray
from app.simulation.draws import unit_gaussian
from benchmarks.accuracy.profiles import SNRS_DB
from benchmarks.accuracy.setting import NR, PAPER, SAMPLE_S, Run, error_db, reply_to, stacked
from benchmarks.arrays import clusters, panel
from benchmarks.markdown import Rows

_LINE, _SMOOTHED = panel(8), 6  # MUSIC's subarrays have so many antennas, which lets it part coherent waves.
_SCAN = np.arcsin(np.linspace(-1, 1, 20_001))


class Pair(NamedTuple):
    gap_samples: float
    gap_deg: float
    snr_db: float


PAIRS = [Pair(6, 40, -5), Pair(6, 40, 20), Pair(0, 25, 10), Pair(0.5, 7, 10), Pair(0, 7, 20)]


def _beamformer(pilots: Complexes, delays_s: Floats, scan: Complexes) -> Floats:
    """Told the delays: the highest beam at each, or the two highest where they are one."""
    powers = abs(steering(PAPER.subcarriers * PAPER.spacing_hz, delays_s).conj().T @ pilots.T @ scan.conj()) ** 2
    if delays_s[0] != delays_s[1]:
        return _SCAN[powers.argmax(axis=1)]
    peaks = np.flatnonzero(np.diff(np.sign(np.diff(powers[0]))) < 0) + 1
    return _SCAN[peaks[np.argsort(powers[0, peaks])[-2:]]]


def _music(pilots: Complexes) -> Floats:
    """Root-MUSIC, told the order, with the pilots for snapshots and forward-backward smoothing."""
    snapshots = sliding_window_view(pilots, _SMOOTHED, axis=0).reshape(-1, _SMOOTHED)
    covariance = snapshots.T @ snapshots.conj()
    noise = np.linalg.eigh(covariance + covariance[::-1, ::-1].conj())[1][:, :-2]
    roots = np.roots([np.trace(noise @ noise.conj().T, lag) for lag in range(_SMOOTHED - 1, -_SMOOTHED, -1)])
    inside = roots[abs(roots) < 1]
    return np.arcsin(np.angle(inside[np.argsort(abs(inside))[-2:]]) / np.pi)


def errors_over_bound(pair: Pair, run: Run) -> Floats:
    """[frames, 3, 2] of our azimuths, the beamformer's and MUSIC's; NaN where we find another number of paths."""
    rng, geometry, noise = run.rng(PAIRS.index(pair)), AntennaArray.parse(_LINE), 10 ** (-pair.snr_db / 10)
    delays_s, azimuths = 0.31e-6 + np.array([0, pair.gap_samples * SAMPLE_S]), np.radians([-12, pair.gap_deg - 12])
    vectors, scan, scores = (
        steering(PAPER.subcarriers * PAPER.spacing_hz, delays_s),
        geometry.steering(_SCAN, 0 * _SCAN),
        [],
    )
    described = {"layout": PAPER.settings["layout"], "array": _LINE, "toa_s": delays_s, "azimuth_rad": azimuths}
    for _ in range(run.frames(500)):
        gains = np.exp(2j * np.pi * rng.random(2)) * [1, 0.7]
        pilots = geometry.steering(azimuths, 0 * azimuths) * gains @ vectors.T + noise**0.5 * unit_gaussian(rng, 8, 63)
        ours = reply_to(PAPER.settings | {"pilots": pilots, "array": _LINE, "output": {"subcarriers": []}})[
            "azimuth_rad"
        ][0]
        found = [ours if len(ours) == 2 else [np.nan] * 2, _beamformer(pilots, delays_s, scan), _music(pilots)]
        bounds = chanest.bounds(**described, amplitudes=gains, noise_variance=noise).crb
        scores.append((np.sort(found, axis=1) - azimuths) / bounds.azimuth_std_rad[0])
    return np.array(scores)


def against_the_bound(run: Run) -> Rows:
    yield ["Gap, samples", "Gap, degrees", "SNR, dB", "Two paths found, %", "`scs-fri`", "Beamformer", "MUSIC"]
    for pair in PAIRS:
        scores = errors_over_bound(pair, run)
        ratios = np.sqrt(np.nanmean(scores**2, axis=(0, 2)))
        yield [*map(str, pair), f"{100 * np.isfinite(scores[:, 0, 0]).mean():.0f}", *(f"{each:.2f}" for each in ratios)]


def _gain_and_claim_db(
    requests: list[dict[str, Any]], truth: Complexes, array: dict[str, Any]
) -> tuple[float, float, float]:
    """With the share of frames whose directions are not trusted."""
    without, used = (
        [reply_to(each | {"estimator": "auto", "array": own}) for each in requests] for own in (None, array)
    )
    error = error_db(stacked(used), truth)
    warned = np.mean([any(each["code"] == "directions_untrusted" for each in reply["warnings"]) for reply in used])
    return (
        error_db(stacked(without), truth) - error,
        10 * np.log10(stacked(used, "error_variance").mean()) - error,
        warned,
    )


def _row(*scores: tuple[float, float, float]) -> list[str]:
    gains, claims, warned = np.transpose(scores)
    return [
        " / ".join(f"{each:.{digits}f}" for each in own) for own, digits in ((gains, 1), (claims, 1), (100 * warned, 0))
    ]


def _clustered(
    shape: tuple[int, int], width_deg: float, phase_deg: float, snr_db: int, run: Run
) -> tuple[float, float, float]:
    array, rng, requests, truth = panel(*shape), run.rng(*shape, snr_db + 99), [], []
    for _ in range(run.frames(30)):
        delays_s, amplitudes = clusters(array, 8, width_deg, rng)
        amplitudes *= np.exp(1j * np.radians(phase_deg) * rng.standard_normal((len(amplitudes), 1)))
        truth.append(amplitudes @ steering(NR.band * NR.spacing_hz, delays_s).T)
        pilots = truth[-1][:, NR.subcarriers - NR.band[0]]
        requests.append(NR.settings | {"pilots": pilots + 10 ** (-snr_db / 20) * unit_gaussian(rng, *pilots.shape)})
    return _gain_and_claim_db(requests, np.array(truth), array)


def gains(run: Run) -> Rows:
    yield ["Array", "Channel", "Gain, dB", "`error_variance` over truth, dB", "`directions_untrusted`, %"]
    for shape, width_deg, phase_deg in [
        ((8, 8), 0, 0),
        ((8, 8), 2, 0),
        ((8, 4), 2, 0),
        ((32, 1), 2, 0),
        ((8, 1), 2, 0),
        ((8, 4), 8, 0),
        ((8, 4), 2, 5),
        ((8, 4), 2, 25),
        ((8, 4), 2, 360),
        ((4, 1), 2, 360),
    ]:
        channel = f"Clusters of {width_deg}°" if width_deg else "Plane waves"
        channel += f", phases off by {phase_deg}°" * bool(phase_deg)
        scores = (_clustered(shape, width_deg, phase_deg, snr_db, run) for snr_db in (-10, 0, 15))
        yield [f"{shape[0]} x {shape[1]}", channel, *_row(*scores)]


def the_papers_scene(run: Run) -> Rows:
    array = {"positions_m": SCENE["antenna_positions_m"], "carrier_hz": SCENE["carrier_hz"]}
    yield ["Scatterers", "Gain, dB", "`error_variance` over truth, dB", "`directions_untrusted`, %"]
    for name, narrowing in (("As in Experiment C", 1), ("Ten times narrower", 100)):
        scene = SCENE | {"scatterers": [each | {"kappa": each["kappa"] * narrowing} for each in SCENE["scatterers"]]}
        drawn = (paper.draw_frames(run.frames(200), run.seed, scene, snr_db=snr_db) for snr_db in SNRS_DB)
        truths = (([each["request"] for each in own], stacked([each["truth"] for each in own])) for own in drawn)
        yield [name, *_row(*(_gain_and_claim_db(requests, truth, array) for requests, truth in truths))]
