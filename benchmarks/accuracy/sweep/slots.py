"""A random slot. The signals' models say what the pilots are; the channel and the data are made here."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import TypeAdapter
from scipy.special import j0

from app.numerics.types import Complexes, Floats
from app.phy.signals.base import Reference
from app.phy.signals.registry import AnySignal
from benchmarks.accuracy.sweep import scenes
from benchmarks.accuracy.sweep.scenes import Trial, gaussian, pick, spread_integer, steering

KINDS = "nr-pusch", "nr-pdsch", "nr-srs", "lte-crs", "custom"
_SIGNAL = TypeAdapter(AnySignal)
_LEVELS = {"qpsk": 2, "16qam": 4, "64qam": 8, "256qam": 16}


def _signal(rng: np.random.Generator, kind: str) -> tuple[dict[str, Any], int]:
    """And the number of blocks."""
    blocks = spread_integer(rng, 1, 52)
    nr = {"type": kind, "subcarrier_spacing_hz": pick(rng, 15e3, 30e3), "slot": int(rng.integers(10))}
    if kind == "lte-crs":
        cell = {"cell_id": int(rng.integers(504)), "subframe": int(rng.integers(10))}
        return {"type": kind, "ports": pick(rng, [0], [0, 1], [0, 1, 2, 3])} | cell, pick(rng, 6, 8, 15, 25, 50)
    if kind == "nr-srs":
        own = {
            "srs_symbols": pick(rng, [13], [10, 13]),
            "comb_size": pick(rng, 2, 4),
            "ports_per_user": pick(rng, 1, 2),
        }
        return nr | own | {"sequence_id": int(rng.integers(1024))}, 4 * spread_integer(rng, 1, 12)
    if kind == "custom":
        ports = pick(rng, 1, 2, 4)
        reference = np.zeros((ports, 14, 12 * blocks), complex)
        for port in range(ports):
            reference[port, [2, 11], port::ports] = 1j ** rng.integers(4, size=(2, 12 * blocks // ports))
        return {
            "type": kind,
            "subcarrier_spacing_hz": 15e3,
            "symbol_duration_s": 71.4e-6,
            "reference": reference,
        }, blocks
    dmrs = nr | {"scrambling_id": int(rng.integers(1008)), "dmrs_symbols": pick(rng, [2], [2, 11], [2, 11], [2, 7, 11])}
    if kind == "nr-pusch" and rng.random() < 0.15:
        return dmrs | {"transform_precoding": True}, pick(rng, 1, 2, 4, 6, 12, 24, 48)
    if rng.random() < 0.15:
        return dmrs | {
            "dmrs_length": 2,
            "dmrs_symbols": [2, 3, 10, 11],
            "ports": pick(rng, [0], [0, 4], [0, 1, 4]),
        }, blocks
    if blocks > 8 and rng.random() < 0.15:
        dmrs["allocated_resource_blocks"] = [*range(blocks // 3), *range(2 * blocks // 3, blocks)]
    return dmrs | {
        "config_type": pick(rng, 1, 1, 2),
        "ports": pick(rng, [0], [0], [0, 1], [0, 2], [0, 1, 2, 3]),
    }, blocks


def _sent(rng: np.random.Generator, reference: Reference, levels: int) -> Complexes:
    points = np.arange(1 - levels, levels, 2) / np.sqrt(2 * (levels**2 - 1) / 3)
    sent = (
        rng.choice(points, (len(reference.ports), *reference.is_data.shape, 2)) @ np.array([1, 1j]) * reference.is_data
    )
    if reference.is_spread:
        sent = np.fft.fft(sent, norm="ortho")
    sent[:, reference.pilot_symbols] += reference.values
    return sent


def _fading(times_s: Floats, doppler_hz: float, offset_hz: float) -> Complexes:
    """[symbols, symbols] a root of Jakes' covariance."""
    strengths, vectors = np.linalg.eigh(j0(2 * np.pi * doppler_hz * (times_s[:, None] - times_s)))
    return (
        np.exp(2j * np.pi * offset_hz * times_s)[:, None] * vectors * np.sqrt(np.where(strengths > 1e-12, strengths, 0))
    )


def random_slot(rng: np.random.Generator, estimators: Sequence[str]) -> Trial:
    kind = pick(rng, "nr-pusch", "nr-pusch", *KINDS)
    signal, blocks = _signal(rng, kind)
    reference = _SIGNAL.validate_python(signal).reference_for((1, 14, 12 * blocks))
    ports, hz = len(reference.ports), reference.subcarriers * reference.spacing_hz
    antennas, snr_db = pick(rng, 1, 2, 2, 4, 4, 8, 16), rng.uniform(scenes.LOWEST_SNR_DB, scenes.HIGHEST_SNR_DB)
    noise_variance, modulation = 10 ** (-snr_db / 10), pick(rng, *_LEVELS)
    transmitters = list(range(ports)) if rng.random() < 0.15 else [0] * ports
    profiles = [scenes.random_profile(rng, pick(rng, 0.2, 0.5, 0.9) * reference.prefix_s) for _ in set(transmitters)]
    pilots = np.count_nonzero(reference.values[0].any(axis=0))
    settings = scenes.random_settings(rng, ["auto", *estimators], profiles[0], noise_variance, pilots)
    if len(profiles) > 1:
        settings = {"estimator": settings["estimator"], "transmitters": transmitters}
    if rng.random() < 0.3:
        settings["modulation"] = modulation
    if rng.random() < 0.1:
        settings["delay_window_s"] = [-0.1 * reference.prefix_s, reference.prefix_s]
    if rng.random() < 0.05:
        settings["calibration"] = scenes.random_filter(rng, antennas, hz)
    has_array = antennas >= 4 and scenes.takes_array(settings) and rng.random() < 0.15

    # Within what the pilot symbols can follow.
    unit_hz = reference.spacing_hz / 100
    rates_hz = [(pick(rng, 0, 0.1, 1) * unit_hz * rng.random(), unit_hz * rng.uniform(-2, 2)) for _ in profiles]
    response, directions = np.empty((antennas, ports, 14, len(hz)), complex), {}
    for port, transmitter in enumerate(transmitters):
        _, delays_s, powers = profiles[transmitter]
        in_time = _fading(reference.times_s, *rates_hz[transmitter])
        gains = in_time @ gaussian(rng, 1 if has_array else antennas, 14, len(powers)) * np.sqrt(powers)
        if has_array:
            settings["array"], phases = directions.setdefault(
                transmitter, scenes.random_array(rng, antennas, len(powers))
            )
            gains = gains * phases[:, None]
        response[:, port] = gains @ steering(delays_s, hz)
    clean = (response * _sent(rng, reference, _LEVELS[modulation])).sum(axis=1)
    clean *= np.asarray(settings.get("calibration", [[1]]))[:, None]
    grid = clean + np.sqrt(noise_variance) * gaussian(rng, *clean.shape)
    response[..., ~reference.is_allocated] = np.nan
    arrivals_s = np.array([profiles[transmitter].delays_s[0] for transmitter in transmitters])
    return Trial([settings | {"signal": signal, "grid": grid}], response, arrivals_s, kind, snr_db, profiles[0].name)
