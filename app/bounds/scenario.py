"""From a request to what the bounds need: pilots with their powers, and the noise. Refusals come before the work."""

from dataclasses import dataclass

import numpy as np

from app.errors import RequestError
from app.models.bounds import BoundsRequest
from app.numerics import cost
from app.numerics.kernels.claims import claim_memory
from app.numerics.types import Floats, Integers
from app.settings import Limits

_LEAST_PILOT_POWER = 1e-18  # Of the strongest: an exact zero of a spectrum, after rounding.
_WIDEST_VARIANCE = 1e100
_WIDEST_NOISE_RATIO = 1e12  # Between fading antennas; beyond it, rounding hides the noisy ones' eigenvalues.
_MOST_CYCLES = 1e9  # Beyond this, a delay's phase loses too many digits.


@dataclass(frozen=True)
class Scenario:
    indices: Integers  # [pilots] subcarriers, as the user numbers them.
    frequencies_hz: Floats  # [pilots]
    pilot_powers: Floats  # [pilots] |reference x pulse spectrum|²
    noise_variance: Floats  # [antennas]
    received_power: Floats  # [antennas] mean over the pilots and any fading, without noise.


def scenario_of(request: BoundsRequest, limits: Limits) -> Scenario:
    """Raises RequestError."""
    count = _pilot_count(request)
    _check_limits(request, count, limits)
    subcarriers, frequencies_hz, pilot_powers = _pilots(request, count)
    paths = len(request.toa_s)
    used = np.count_nonzero(pilot_powers)
    if paths > used // 2:
        message = f"toa_s has {paths} paths, but {used} pilots with energy can identify at most {used // 2}."
        raise RequestError("toa_s", message)
    if (farthest_s := abs(request.toa_s).max()) > _MOST_CYCLES / abs(frequencies_hz).max():
        raise RequestError("toa_s", f"toa_s reaches {farthest_s:.3g}, too far for these pilots. Is it in seconds?")
    received = _received_power(request, frequencies_hz, pilot_powers)
    indices = request.layout.indices(subcarriers)
    return Scenario(indices, frequencies_hz, pilot_powers, _noise_variance(request, received), received)


def _pilot_count(request: BoundsRequest) -> int:
    counts = {
        "layout": request.layout.pilot_count,
        "pilot_count": request.pilot_count,
        "reference": None if request.reference is None else len(request.reference),
        "pulse_spectrum": None if request.pulse_spectrum is None else len(request.pulse_spectrum),
    }
    given = [(field, count) for field, count in counts.items() if count is not None]
    if not given:
        raise RequestError("pilot_count", "pilot_count is required, as this layout does not fix the number of pilots.")
    source, count = given[0]
    for field, other in given:
        if other != count:
            raise RequestError(field, f"{field} gives {other} pilots, but {source} gives {count}.")
    if count < 2:
        raise RequestError(source, f"A delay needs at least 2 pilots, but {source} gives {count}.")
    return count


def _check_limits(request: BoundsRequest, pilots: int, limits: Limits) -> None:
    antennas = request.antenna_count
    paths = len(request.toa_s)
    is_fading = request.amplitudes is None
    limits.check("max_pilots", pilots, "layout", "pilots")
    limits.check("max_paths", paths, "toa_s", "paths")
    limits.check("max_antennas", antennas, "antennas" if is_fading else "amplitudes", "antennas")
    limits.check("max_trials", request.trials if is_fading else 0, "trials", "trials")
    work = cost.bounds_s(pilots, paths, antennas, request.trials if is_fading else 1, request.correlation is not None)
    limits.check("max_work_s", work, "trials" if is_fading else None, "seconds of work, by estimate")
    claim_memory(cost.bounds_bytes(pilots, paths, antennas), 4 * antennas * paths)


def _pilots(request: BoundsRequest, count: int) -> tuple[Integers, Floats, Floats]:
    """[pilots] subcarriers, frequencies and powers: in the pilots' order, or ascending where codes mix them."""
    layout = request.layout
    try:
        comb = layout.comb(count)
    except RequestError as error:
        if error.field != "pilots":
            raise
        raise RequestError("pilot_count", f"This layout cannot hold {count} pilots: {error.message}") from None
    reference = layout.default_reference(count) if request.reference is None else request.reference
    order = np.argsort(comb.subcarriers) if layout.is_transformed else np.arange(count)
    powers = abs(layout.to_subcarriers(reference)[order]) ** 2
    floor = _LEAST_PILOT_POWER * powers.max()
    if request.pulse_spectrum is not None:
        pulse = abs(request.pulse_spectrum) ** 2
        powers = powers * pulse
        floor = floor * pulse.max()
    powers[powers < floor] = 0
    if np.count_nonzero(powers) < 2:
        field = "reference" if request.pulse_spectrum is None else "pulse_spectrum"
        raise RequestError(field, f"{field} leaves energy on fewer than the 2 subcarriers that a delay needs.")
    return comb.subcarriers[order], layout.offsets_hz(comb.subcarriers[order], comb.spacing_hz), powers


def _received_power(request: BoundsRequest, frequencies_hz: Floats, pilot_powers: Floats) -> Floats:
    if request.powers_db is not None:
        return np.full(request.antenna_count, pilot_powers.mean() * np.sum(10 ** (request.powers_db / 10)))
    assert request.amplitudes is not None
    vectors = np.exp(-2j * np.pi * np.outer(frequencies_hz, request.toa_s))
    gram = (vectors.conj().T * pilot_powers) @ vectors / len(pilot_powers)
    return np.vecdot(request.amplitudes, request.amplitudes @ gram.T).real.clip(0)


def _noise_variance(request: BoundsRequest, received_power: Floats) -> Floats:
    variance = request.noise_variance
    field = "noise_variance"
    if variance is None:
        assert request.snr_db is not None
        variance = received_power.mean(keepdims=True) / 10 ** (request.snr_db / 10)
        field = "snr_db"
    if (is_wrong := (variance < 1 / _WIDEST_VARIANCE) | (variance > _WIDEST_VARIANCE)).any():
        message = f"{field} sets a noise variance of {variance[is_wrong][0]:.3g}, but a bound needs one within 1e±100."
        raise RequestError(field, message if received_power.any() else f"{message} The channel has no power.")
    if request.powers_db is not None and variance.max() > _WIDEST_NOISE_RATIO * variance.min():
        raise RequestError(field, f"{field} differs by more than 120 dB between fading antennas.")
    return np.resize(variance, len(received_power))
