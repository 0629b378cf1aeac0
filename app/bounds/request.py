"""A decoded /bounds request in, its reply out."""

from itertools import zip_longest
from typing import Any

import numpy as np

from app.bounds.fading import Fading
from app.bounds.monte_carlo import monte_carlo_bounds
from app.bounds.multipath import Multipath
from app.bounds.plane_waves import WaveBounds, wave_bounds
from app.bounds.rayleigh import rayleigh_bounds
from app.bounds.scenario import Scenario, scenario_of
from app.bounds.single_path import single_path_bounds
from app.errors import RequestError, quoted
from app.models.bounds import BoundsRequest
from app.notices import Notice
from app.numerics.angles.looks import Looks
from app.numerics.types import Booleans, Complexes, Floats
from app.settings import Limits
from app.signal_model.paths import BOUND_FIELDS

_GROUPS = ("crb", "single_path", "real_single_path", "rayleigh", "monte_carlo")


def compute_bounds(message: object, limits: Limits) -> dict[str, Any]:
    """The reply, with NumPy arrays in it and NaN where a bound does not exist. Raises RequestError."""
    request = BoundsRequest.parse(message)
    looks = None
    if request.array is not None:
        limits.check("max_antennas", request.antenna_count, "array.positions_m", "antennas")
        limits.check("max_paths", len(request.toa_s), "toa_s", "paths")
        looks = Looks.of(request.array.beams(request.antenna_count, limits), np.ones(request.antenna_count, bool))
        request = _on_each_antenna(request)
    scenario = scenario_of(request, limits)
    multipath = Multipath(scenario.frequencies_hz, request.toa_s, scenario.pilot_powers)
    if looks is not None:
        groups, notices = _plane_waves(request, scenario, looks)
    elif request.amplitudes is not None:
        groups, notices = _fixed(request.amplitudes, request.real_valued, scenario, multipath)
    else:
        groups, notices = _fading(request, scenario, multipath)
    with np.errstate(divide="ignore"):
        snr_db = 10 * (np.log10(scenario.received_power) - np.log10(scenario.noise_variance))
    return {
        "id": request.id,
        "subcarriers": scenario.indices,
        "rms_bandwidth_hz": multipath.spectrum.rms_bandwidth_hz,
        "noise_variance": scenario.noise_variance,
        "snr_db": _or_missing(snr_db),
        **{name: groups.get(name) for name in _GROUPS},
        "warnings": [notice.as_entry() for notice in notices],
    }


def _or_missing(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _per_antenna(toa_std_s: Floats, amplitude_std: Floats, *angle_std_rad: Floats) -> dict[str, Floats | None]:
    given = (
        _or_missing(np.broadcast_to(each, amplitude_std.shape)) for each in (toa_std_s, amplitude_std, *angle_std_rad)
    )
    return dict(zip_longest(BOUND_FIELDS, given))


def _angles(request: BoundsRequest) -> tuple[Floats, Floats]:
    assert request.azimuth_rad is not None
    return request.azimuth_rad, 0 * request.azimuth_rad if request.elevation_rad is None else request.elevation_rad


def _on_each_antenna(request: BoundsRequest) -> BoundsRequest:
    assert request.array is not None
    assert request.amplitudes is not None
    if len(request.amplitudes) > 1:
        return request
    return request.model_copy(update={"amplitudes": request.amplitudes * request.array.steering(*_angles(request))})


def _plane_waves(request: BoundsRequest, scenario: Scenario, looks: Looks) -> tuple[dict[str, Any], list[Notice]]:
    assert request.amplitudes is not None
    places = np.column_stack([request.toa_s, *_angles(request)])[:, : 1 + looks.aperture.axes]

    def bounds_of(paths: slice) -> WaveBounds:
        assert request.amplitudes is not None
        pilots = scenario.frequencies_hz, scenario.pilot_powers
        return wave_bounds(*pilots, looks, places[paths], request.amplitudes[:, paths], scenario.noise_variance)

    each = (bounds_of(slice(path, path + 1)) for path in range(len(places)))
    together, alone = bounds_of(slice(None)), WaveBounds(*(np.concatenate(own, -1) for own in zip(*each, strict=True)))
    groups = {
        name: _per_antenna(own.toa_std_s, own.amplitude_std, *own.angle_std_rad)
        for name, own in (("crb", together), ("single_path", alone))
    }
    is_silent = np.isinf(alone.toa_std_s)
    is_blind = np.isinf(alone.angle_std_rad).any(axis=0) & ~is_silent
    is_lost = np.isinf(together.toa_std_s) | (np.isinf(together.angle_std_rad).any(axis=0) & ~is_blind)
    return groups, [
        *_about(is_silent, "zero_gain", "have no gain on any antenna, so they have no bounds."),
        *_about(is_blind, "ambiguous_direction", "come from where this array cannot measure one of their angles."),
        *_about(is_lost & ~is_silent, "coincident_paths", "coincide in delay and direction, so they have no bounds."),
    ]


def _over_fading(toa_std_s: Floats, toa_variance_std_s2: Floats) -> dict[str, Any]:
    return {"toa_std_s": _or_missing(toa_std_s), "toa_variance_std_s2": _or_missing(toa_variance_std_s2)}


def _fixed(
    amplitudes: Complexes, is_real: bool, scenario: Scenario, multipath: Multipath
) -> tuple[dict[str, Any], list[Notice]]:
    arguments = (scenario.frequencies_hz, amplitudes, scenario.noise_variance, scenario.pilot_powers)
    alone = single_path_bounds(*arguments)
    groups = {"single_path": _per_antenna(*alone)}
    if is_real:
        _check_real(amplitudes, scenario)
        groups["real_single_path"] = _per_antenna(*single_path_bounds(*arguments, is_real=True))
    noise_std = np.sqrt(scenario.noise_variance)[:, None]
    toa_std_s, gain_std = multipath.bounds(amplitudes / noise_std)
    groups["crb"] = _per_antenna(toa_std_s, gain_std * noise_std)
    is_silent = np.isinf(alone[0])
    notices = _about(is_silent, "zero_gain", "have no gain on any antenna, so they have no bounds.")
    return groups, notices + _unresolved(multipath, np.isinf(toa_std_s) & ~is_silent)


def _check_real(amplitudes: Complexes, scenario: Scenario) -> None:
    order = np.argsort(scenario.frequencies_hz)
    frequencies_hz, powers = scenario.frequencies_hz[order], scenario.pilot_powers[order]
    is_mirrored = (frequencies_hz == -frequencies_hz[::-1]).all() and np.allclose(powers, powers[::-1], 1e-6, 0)
    if amplitudes.imag.any() or not is_mirrored:
        message = "real_valued needs real amplitudes, and pilots whose places and powers mirror about subcarrier 0."
        raise RequestError("real_valued", message)


def _fading(request: BoundsRequest, scenario: Scenario, multipath: Multipath) -> tuple[dict[str, Any], list[Notice]]:
    assert request.powers_db is not None
    # A noisier antenna is the same as one with weaker gains.
    noise_std = np.sqrt(scenario.noise_variance)
    snr = 10 ** (request.powers_db / 10) / scenario.noise_variance.min()
    try:
        fading = Fading.of(len(noise_std), request.correlation, noise_std.min() / noise_std)
    except ValueError as error:
        raise RequestError("correlation", f"correlation {error}.") from None
    groups = {"rayleigh": _over_fading(*rayleigh_bounds(scenario.frequencies_hz, snr, fading, scenario.pilot_powers))}
    notices = []
    for least, code, statistic in ((2, "no_mean", "mean"), (3, "no_spread", "spread")):
        if fading.rank < least:
            cause = f"that takes {least} independently fading antennas (the correlation's rank), not {fading.rank}"
            notices.append(Notice(code, f"Deep fades leave the delay's bound no finite {statistic}: {cause}."))
    if request.trials:
        toa_std_s, spread_s2, gain_std = monte_carlo_bounds(multipath, snr, fading, request.trials, request.seed)
        groups["monte_carlo"] = _over_fading(toa_std_s, spread_s2) | {
            "amplitude_std": _or_missing(gain_std * noise_std[:, None]),
            "trials": request.trials,
            "seed": request.seed,
        }
        notices += _unresolved(multipath, np.isinf(gain_std[0]))
    return groups, notices


def _unresolved(multipath: Multipath, is_lost: Booleans) -> list[Notice]:
    coincide = "coincide or alias, so they have no exact bounds. In the other paths' bounds they count as one."
    crowded = "have no exact bounds: some delays are so close together that rounding would decide the result."
    return [
        *_about(multipath.is_coincident, "coincident_paths", coincide),
        *_about(is_lost & ~multipath.is_coincident, "unresolved_paths", crowded),
    ]


def _about(is_meant: Booleans, code: str, predicate: str) -> list[Notice]:
    paths = np.flatnonzero(is_meant).tolist()
    return [Notice(code, f"Paths {quoted(paths)} {predicate}")] if paths else []
