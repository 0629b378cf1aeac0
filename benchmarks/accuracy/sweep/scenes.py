"""Random channels and settings, made with NumPy alone."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from app.numerics.types import Complexes, Floats

Item = TypeVar("Item")
LOWEST_SNR_DB, HIGHEST_SNR_DB = -15, 60
_WAVELENGTH_M, _CARRIER_HZ = 0.0857, 3.498e9


class Trial(NamedTuple):
    requests: list[dict[str, Any]]  # More than one are a tracked stream, whose last reply is scored.
    response: Complexes  # Shaped as that reply's; NaN where it has none.
    first_arrival_s: Floats  # [1], or [ports].
    kind: str  # The layout or the signal.
    snr_db: float
    channel: str


class Profile(NamedTuple):
    name: str
    delays_s: Floats
    powers: Floats  # Their sum is one.


def pick(rng: np.random.Generator, *items: Item) -> Item:
    return items[rng.integers(len(items))]


def spread_integer(rng: np.random.Generator, least: int, most: int) -> int:
    """As likely in each octave, so that small requests are common."""
    return int(np.exp(rng.uniform(np.log(least), np.log(most + 1))))


def gaussian(rng: np.random.Generator, *shape: int) -> Complexes:
    return rng.standard_normal((*shape, 2)) @ np.array([1, 1j]) / np.sqrt(2)


def steering(delays_s: Floats, frequencies_hz: Floats) -> Complexes:
    return np.exp(-2j * np.pi * np.outer(delays_s, frequencies_hz))


def random_profile(rng: np.random.Generator, latest_s: float) -> Profile:
    start_s = pick(rng, 0.0, rng.uniform(0, 0.3 * latest_s))
    name, span_s = pick(rng, "one path", "sparse", "sparse", "clusters", "diffuse"), latest_s - start_s
    if name == "one path":
        lags_s, powers = np.zeros(1), np.ones(1)
    elif name == "sparse":
        lags_s = np.append(0, rng.uniform(0, span_s, rng.integers(1, 6)))
        powers = 10 ** -np.append(rng.uniform(0, 0.5), rng.uniform(0, 2, len(lags_s) - 1))
    elif name == "clusters":
        starts_s = np.append(0, rng.uniform(0, 0.8 * span_s, 2))
        lags_s = (starts_s[:, None] + np.linspace(0, 1, 6) * rng.uniform(0.01, 0.2) * span_s).ravel()
        powers = np.outer([1, 0.3, 0.1], 0.6 ** np.arange(6)).ravel()
    else:
        lags_s = np.append(0, rng.uniform(0, 1, 59)) * span_s * rng.uniform(0.1, 1)
        powers = np.exp(-5 * lags_s / lags_s.max())
    return Profile(name, start_s + lags_s, powers / powers.sum())


def random_array(rng: np.random.Generator, antennas: int, paths: int) -> tuple[dict[str, Any], Complexes]:
    """A line at half a wavelength, and the [antennas, paths] phases of plane waves on it."""
    array = {
        "positions_m": [[0, _WAVELENGTH_M / 2 * index] for index in range(antennas)],
        "carrier_hz": _CARRIER_HZ,
        "azimuth_window_rad": [-np.pi / 2, np.pi / 2],
    }
    return array, np.exp(1j * np.pi * np.outer(np.arange(antennas), np.sin(rng.uniform(-1, 1, paths))))


def random_settings(
    rng: np.random.Generator, estimators: Sequence[str], profile: Profile, noise_variance: float, pilots: int
) -> dict[str, Any]:
    """Whatever is told is true."""
    name = pick(rng, *estimators)
    settings: dict[str, Any] = {"estimator": name}
    if rng.random() < 0.2:
        settings["noise_variance"] = noise_variance
    if rng.random() < 0.1:
        settings["robust"] = False
    if rng.random() < 0.1:
        settings["output"] = {"precision": "single"}
    if rng.random() < 0.15 and len(profile.delays_s) <= min(6, pilots // 2):
        settings["num_paths"] = len(profile.delays_s)
    if name.endswith("fri") and rng.random() < 0.15:
        settings["options"] = pick(rng, {"refine": False}, {"method": "prony"}, {"cadzow_iterations": 2})
    if name == "lmmse" and rng.random() < 0.2:
        settings["options"] = {"delays_s": profile.delays_s, "powers_db": 10 * np.log10(profile.powers)}
    return settings


def takes_array(settings: dict[str, Any]) -> bool:
    return settings["estimator"] in ("auto", "scs-fri") and "options" not in settings


def random_filter(rng: np.random.Generator, antennas: int, frequencies_hz: Floats) -> Complexes:
    """[1 or antennas, frequencies] of a radio whose band's edges droop."""
    edge = (frequencies_hz - frequencies_hz.mean()) / (np.ptp(frequencies_hz) / 2)
    droops, slopes = rng.uniform(0, 1.5, (2, pick(rng, 1, antennas), 1))
    return np.exp(1j * slopes * edge) / np.hypot(1, droops * edge**4)
