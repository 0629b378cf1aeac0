"""Measured channels: estimate from some tones, and score on the others."""

import math
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from app.numerics.types import Booleans, Complexes, Integers
from app.simulation.draws import unit_gaussian
from benchmarks.accuracy.setting import Run, error_db, replies, stacked
from benchmarks.markdown import Rows
from benchmarks.pilots import Correlation, Pilots, even_over, exponential

_MOST_FRAMES = 60
_REQUIRED = ("response", "subcarriers", "subcarrier_spacing_hz", "delay_window_s")
_NOISE_SETTINGS = np.logspace(-4, 0.5, 19)
_STARTS, _SPREADS = 17, 7  # Exponential profiles tried: starts over the window, and spreads in octaves below its width.


@dataclass(frozen=True)
class Capture:
    name: str
    response: Complexes  # [frames, antennas, tones], each frame of unit mean power.
    tones: Integers
    pilots: Pilots
    pilot_every: int
    added_noise_snr_db: float

    @property
    def is_pilot(self) -> Booleans:
        return np.isin(self.tones, self.pilots.subcarriers)

    @property
    def is_scored(self) -> Booleans:
        return ~self.is_pilot & (self.tones < self.pilots.subcarriers[-1])


def load_folder(folder: Path) -> list[Capture]:
    """Raises ValueError, which names the file and the cause."""
    if not (paths := sorted(folder.glob("*.npz"))):
        raise ValueError(f"{folder} is not a folder with .npz files in it")
    captures = []
    for path in paths:
        try:
            with path.open("rb") as file:
                captures.append(_capture(path.stem, dict(np.load(file))))
        except (OSError, EOFError, ValueError, TypeError, BadZipFile) as error:
            raise ValueError(f"{path}: {error}") from None
    return captures


def _capture(name: str, arrays: dict[str, np.ndarray]) -> Capture:
    if missing := [key for key in _REQUIRED if key not in arrays]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    response, tones = arrays["response"], arrays["subcarriers"].ravel()
    every = int(arrays.get("pilot_every", np.array(2)).item())
    if response.ndim != 3 or response.shape[2] != len(tones) or response.dtype.kind != "c":
        raise ValueError(f"response should be complex [frames, antennas, {len(tones)} tones], but is {response.shape}")
    if (tones % 1).any() or (np.diff(tones.astype(float)) <= 0).any() or not 2 <= every < len(tones):
        raise ValueError("subcarriers should be rising integers, and pilot_every from 2 to less than their number")
    response = response[:_MOST_FRAMES].astype(complex)
    level = np.sqrt(np.mean(abs(response) ** 2, axis=(1, 2), keepdims=True))
    if not (level.size and np.isfinite(level).all() and level.all()):
        raise ValueError("response is empty, or has a frame of zeros or a number that is missing or infinite")
    tones, (earliest_s, latest_s) = tones.astype(np.int64), arrays["delay_window_s"].ravel().tolist()
    pilots = Pilots(tones[::every], float(arrays["subcarrier_spacing_hz"].item()), (earliest_s, latest_s))
    snr_db = float(arrays.get("added_noise_snr_db", np.array(math.inf)).item())
    return Capture(name, response / level, tones, pilots, every, snr_db)


def _tuned_db(capture: Capture, received: Complexes, correlations: list[Correlation]) -> float:
    """The least error of any Wiener filter with one of these profiles and any noise setting."""
    pilots, truth, errors_db = capture.pilots, capture.response[..., capture.is_scored], []
    for correlation in correlations:
        values, vectors = np.linalg.eigh(pilots.covariance(correlation, pilots.subcarriers))
        spread = pilots.covariance(correlation, capture.tones[capture.is_scored]) @ vectors
        coordinates = received.reshape(-1, len(values)) @ vectors.conj()
        for noise_variance in _NOISE_SETTINGS:
            errors_db.append(error_db((coordinates / (values + noise_variance) @ spread.T).reshape(truth.shape), truth))
    return min(errors_db)


def received_pilots(capture: Capture, run: Run) -> Complexes:
    clean = capture.response[..., capture.is_pilot]
    return clean + 10 ** (-capture.added_noise_snr_db / 20) * unit_gaussian(run.rng(), *clean.shape)


def own_error_db(capture: Capture, received: Complexes, estimator: str, is_tracked: bool = False) -> float:
    output = {"subcarriers": capture.tones[capture.is_scored]}
    results = replies(capture.pilots.settings, received, is_tracked, estimator=estimator, output=output)
    return error_db(stacked(results), capture.response[..., capture.is_scored])


def table(captures: list[Capture], run: Run) -> Rows:
    yield ["Capture", "Pilots", "Added noise, SNR in dB", "Exponential LMMSE", "`scs-fri`", "`auto`", "`auto`, tracked"]
    for capture in captures:
        received, window_s = received_pilots(capture, run), capture.pilots.window_s
        windowed_db = _tuned_db(capture, received, [even_over(window_s)])
        shapes = product(np.linspace(*window_s, _STARTS)[:-1], np.ptp(window_s) / 2.0 ** np.arange(1, _SPREADS + 1))
        errors_db = [
            _tuned_db(capture, received, [exponential(*shape) for shape in shapes]),
            own_error_db(capture, received, "scs-fri"),
            own_error_db(capture, received, "auto"),
            own_error_db(capture, received, "auto", is_tracked=True),
        ]
        added = f"{capture.added_noise_snr_db:g}" if capture.added_noise_snr_db < 100 else "none"
        yield [capture.name, f"1 in {capture.pilot_every}", added, *(f"{windowed_db - e:.1f}" for e in errors_db)]
