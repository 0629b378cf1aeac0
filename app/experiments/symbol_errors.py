"""Experiment C: symbol errors with each channel estimate, on five correlated antennas and four scatterers."""

import math
from typing import Any

import numpy as np

from app.experiments.setting import (
    AS_PRINTED,
    JITTER_S,
    LAYOUT,
    PER_ANTENNA,
    PILOTS,
    Experiment,
    Frame,
    Point,
    draw_frames,
    pipeline,
)
from app.numerics.types import Complexes

_ANGLES = 2 * np.pi * np.arange(5) / 5
SCENE = {
    "type": "spatial",
    "carrier_hz": 2.6e9,
    "antenna_positions_m": (0.1 * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])).tolist(),
    # The paper gives its scatterers only in a figure, which our copy lacks. Nearer ones are stronger and look wider.
    "scatterers": [
        {"toa_s": 137e-9, "power_db": 0, "azimuth_rad": 0.5, "kappa": 3},
        {"toa_s": 468e-9, "power_db": -3, "azimuth_rad": 2.0, "kappa": 10},
        {"toa_s": 884e-9, "power_db": -6, "azimuth_rad": -2.6, "kappa": 30},
        {"toa_s": 1361e-9, "power_db": -9, "azimuth_rad": -1.0, "kappa": 80},
    ],
}
_DATA = np.setdiff1d(np.arange(PILOTS[0], PILOTS[-1]), PILOTS)
_CENTRAL_HALF = slice(16, 47)
_PRINTED = {"options": AS_PRINTED, "num_paths": 4}
_HALF = "SCS-FRI, half the pilots"
_ESTIMATORS: dict[tuple[str, str], dict[str, Any]] = {
    ("lowpass", "as printed"): {"estimator": "classic-lowpass"},
    ("lowpass", "refined"): {"estimator": "lowpass"},
    ("lmmse", "refined"): {"estimator": "lmmse"},
    ("FRI", "as printed"): {"estimator": "fri"} | _PRINTED,
    ("FRI", "refined"): {"estimator": "fri"},
    ("SCS-FRI", "as printed"): _PRINTED,
    ("SCS-FRI", "refined"): {},
    (_HALF, "as printed"): _PRINTED,
    (_HALF, "refined"): {},
    ("auto", "refined"): {"estimator": "auto"},
}
_RECEIVERS = {  # Levels on each axis of a square QAM, and whether the antennas are combined.
    "4-QAM, antennas combined": (2, True),
    "64-QAM, antennas combined": (8, True),
    "4-QAM, each antenna alone": (2, False),
}


def _estimate(frame: Frame, group: str, fields: dict[str, Any]) -> Complexes:
    request = frame["request"] | fields
    if group == _HALF:
        request |= {
            "layout": LAYOUT | {"subcarriers": PILOTS[_CENTRAL_HALF]},
            "pilots": request["pilots"][:, _CENTRAL_HALF],
        }
    response: Complexes = pipeline().estimate(request)["frequency_response"]
    return response


def symbol_error_rates(
    truth: Complexes,
    estimates: Complexes,
    noise_variance: float,
    levels: int,
    is_combined: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """[estimates] for one square-QAM symbol of unit mean power on each subcarrier, the same for every estimate.

    Args:
        truth: [antennas, subcarriers].
        estimates: [estimates, antennas, subcarriers].
        is_combined: By maximum-ratio combining; else each antenna decides alone.
    """
    sent, step = rng.integers(levels, size=(2, truth.shape[1])), math.sqrt(6 / (levels**2 - 1))
    points = step * (sent - (levels - 1) / 2)
    noise = rng.normal(scale=math.sqrt(noise_variance / 2), size=(2, *truth.shape))
    matched = estimates.conj() * (truth * (points[0] + 1j * points[1]) + noise[0] + 1j * noise[1])
    power = abs(estimates) ** 2 + 1e-300
    soft = matched.sum(1, keepdims=True) / power.sum(1, keepdims=True) if is_combined else matched / power
    real, imaginary = (np.clip(np.floor(part / step + levels / 2), 0, levels - 1) for part in (soft.real, soft.imag))
    return np.mean((real != sent[0]) | (imaginary != sent[1]), axis=(1, 2))


def _measure(trials: int, seed: int, snr_db: float) -> list[Point]:
    frames = draw_frames(trials, seed, SCENE, snr_db=snr_db, jitter_s=JITTER_S, output={"subcarriers": _DATA})
    rng, curves = np.random.default_rng(seed), [*_ESTIMATORS, ("", "perfect knowledge")]
    rates, errors = np.zeros((len(_RECEIVERS), len(curves))), np.zeros(len(curves))
    for frame in frames:
        truth = frame["truth"]["frequency_response"]
        estimates = np.array([*(_estimate(frame, group, fields) for (group, _), fields in _ESTIMATORS.items()), truth])
        errors += np.mean(abs(estimates - truth) ** 2, axis=(1, 2)) / trials
        for total, receiver in zip(rates, _RECEIVERS.values(), strict=True):
            total += symbol_error_rates(truth, estimates, 10 ** (-snr_db / 10), *receiver, rng) / trials
    points = [
        Point("c_channel_error", "", *curve, snr_db, error) for curve, error in zip(_ESTIMATORS, errors, strict=False)
    ]
    for panel, row in zip(_RECEIVERS, rates, strict=True):
        points += [
            Point("c_symbol_errors", panel, *curve, snr_db, rate) for curve, rate in zip(curves, row, strict=True)
        ]
    return points


EXPERIMENT = Experiment(
    cases=[(snr_db,) for snr_db in range(-5, 41, 5)],
    measure=_measure,
    axes={
        "c_symbol_errors": (PER_ANTENNA, "Symbol error rate"),
        "c_channel_error": (PER_ANTENNA, "Mean squared error of the response"),
    },
)
