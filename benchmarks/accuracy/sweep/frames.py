"""A random frame. The layouts' models say where the pilots lie; the channel and the transforms are made here."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import TypeAdapter
from scipy.linalg import hadamard

from app.numerics.types import Complexes, Floats
from app.phy.layouts.geometry import geometry_of
from app.phy.layouts.registry import AnyLayout
from app.settings import Limits
from benchmarks.accuracy.sweep import scenes
from benchmarks.accuracy.sweep.scenes import Trial, gaussian, pick, spread_integer, steering

KINDS = "dft", "frequencies", "wht", "is-95", "lte-crs", "nr-dmrs", "nr-srs", "dvb-t", "wifi", "uwb"
_LAYOUT, _LIMITS = TypeAdapter(AnyLayout), Limits.model_construct()
_TRACKED_FRAMES = 6


def _fields(rng: np.random.Generator, kind: str) -> tuple[dict[str, Any], int]:
    """And the number of pilots, unless the fields fix it."""
    count = spread_integer(rng, 2, 400)
    if kind == "dft":
        even = {"start": -int(rng.integers(count + 1)), "step": int(rng.integers(1, 5))}
        listed = {"subcarriers": np.sort(rng.choice(2 * count, count, replace=False)) - count}
        return {"subcarrier_spacing_hz": 30e3} | pick(rng, even, even, even, listed), count
    if kind == "frequencies":
        places = np.arange(count) + pick(rng, 0, 0.3) * rng.uniform(-1, 1, count)
        return {"frequencies_hz": 3.4e9 + 5e6 * places}, count
    if kind == "wht":
        size = 2 ** int(rng.integers(4, 9))
        return {"size": size, "chip_rate_hz": 1e7}, size // pick(rng, 2, 4)
    if kind == "is-95":
        return {}, pick(rng, 16, 32)
    if kind == "lte-crs":
        return {"resource_blocks": pick(rng, 6, 15, 25, 50, 100), "cell_id": int(rng.integers(504))}, 0
    if kind.startswith("nr-"):
        own = {"config_type": pick(rng, 1, 2)} if kind == "nr-dmrs" else {"comb_size": pick(rng, 2, 4)}
        return {"subcarrier_spacing_hz": pick(rng, 15e3, 30e3), "resource_blocks": spread_integer(rng, 1, 106)} | own, 0
    if kind == "dvb-t":
        return {"mode": "2k", "symbol": int(rng.integers(4))}, 0
    if kind == "wifi":
        standard, bandwidth_hz, count = pick(rng, ("a", 20e6, 52), ("ac", 80e6, 242), ("intel-5300", 20e6, 30))
        return {"standard": standard, "bandwidth_hz": bandwidth_hz}, count
    return {"bandwidth_hz": 499.2e6, "form": pick(rng, "spectrum", "taps")}, spread_integer(rng, 16, 256)


def _coefficients(layout: dict[str, Any], count: int, delays_s: Floats, pilot_hz: Floats) -> Complexes:
    """[paths, coefficients] of unit paths, for the default reference."""
    if layout["type"] in ("wht", "is-95"):
        size, rate_hz = layout.get("size", 64), layout.get("chip_rate_hz", 1.2288e6)
        codes = hadamard(size)[count : 2 * count] / np.sqrt(size)
        return np.fft.ifft(steering(delays_s, np.fft.fftfreq(size, 1 / rate_hz)) * np.fft.fft(codes.sum(0))) @ codes.T
    if layout.get("form") == "taps":
        return np.fft.ifft(steering(delays_s, np.fft.fftfreq(count, 1 / layout["bandwidth_hz"])))
    return steering(delays_s, pilot_hz)


def random_frame(rng: np.random.Generator, estimators: Sequence[str]) -> Trial:
    kind = pick(rng, "dft", "dft", *KINDS)
    fields, count = _fields(rng, kind)
    layout = {"type": kind} | fields
    model = _LAYOUT.validate_python(layout)
    count = count or model.pilot_count
    geometry, comb = geometry_of(model, count, None, _LIMITS), model.comb(count)
    wanted = np.arange(geometry.band[0], geometry.band[1] + 1)
    if geometry.allocated is not None:
        wanted = model.signed(geometry.allocated, "")
    pilot_hz, wanted_hz = (model.offsets_hz(each, comb.spacing_hz) for each in (comb.subcarriers, wanted))

    earliest_s, latest_s = geometry.grid.window_s
    profile = scenes.random_profile(rng, pick(rng, 0.2, 0.5, 0.8) * latest_s)
    antennas, snr_db = pick(rng, 1, 1, 2, 2, 4, 4, 8, 16), rng.uniform(scenes.LOWEST_SNR_DB, scenes.HIGHEST_SNR_DB)
    paths = _coefficients(layout, count, profile.delays_s, pilot_hz)
    noise_variance = np.mean(abs(paths) ** 2) * 10 ** (-snr_db / 10)
    settings = {"layout": layout} | scenes.random_settings(rng, estimators, profile, noise_variance, count)
    if rng.random() < 0.25:
        settings["delay_window_s"] = [earliest_s / 2, min(1.2 * profile.delays_s.max() + 0.1 * latest_s, latest_s)]
    if not model.is_transformed and rng.random() < 0.2:
        settings["reference"] = pick(
            rng, 1j ** rng.integers(4, size=count), rng.choice([1 + 3j, 1 - 1j, -3j], count) / 3
        )
    if not model.is_transformed and rng.random() < 0.1:
        settings["calibration"] = scenes.random_filter(rng, antennas, pilot_hz)
    phases = None
    if antennas >= 4 and scenes.takes_array(settings) and rng.random() < 0.2:
        settings["array"], phases = scenes.random_array(rng, antennas, len(profile.powers))

    can_track = settings["estimator"] in ("auto", "scs-fri") and "options" not in settings
    requests = []
    for _ in range(_TRACKED_FRAMES if can_track and rng.random() < 0.1 else 1):
        shape = antennas, len(profile.powers)
        gains = np.sqrt(profile.powers) * (
            gaussian(rng, *shape) if phases is None else phases * gaussian(rng, shape[1])
        )
        clean = gains @ paths * settings.get("reference", 1) * settings.get("calibration", 1)
        requests.append(settings | {"pilots": clean + np.sqrt(noise_variance) * gaussian(rng, *clean.shape)})
    response = gains @ steering(profile.delays_s, wanted_hz)
    return Trial(requests, response, profile.delays_s[:1], kind, snr_db, profile.name)
