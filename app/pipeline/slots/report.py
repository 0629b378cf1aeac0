"""From a slot's fit to the reply: the user's units, and a row for every antenna and port."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from app.notices import Notice
from app.numerics.summary import rescale
from app.numerics.types import Complexes
from app.pipeline import fault_notices
from app.pipeline.report import ARRAY_UNUSED, Reply, angle_fields
from app.pipeline.slots import notices
from app.pipeline.slots.data import data_of, no_data
from app.pipeline.slots.fitting import SlotFit
from app.pipeline.slots.mending import Repair
from app.pipeline.slots.ports import PortFit, port_fits
from app.pipeline.slots.prepare import SlotJob

_NAN = complex(np.nan, np.nan)
_DELAY_FIELDS = ("first_arrival_s", "first_arrival_std_s", "mean_delay_s", "rms_delay_spread_s")
_MOTION_FIELDS = (
    "frequency_offset_hz",
    "frequency_offset_std_hz",
    "frequency_offset_range_hz",
    "max_doppler_hz",
    "max_doppler_std_hz",
)
_NEAR_THE_RANGE = 0.8  # Of the offsets, and of the Dopplers, that the pilot symbols tell apart.


def slot_reply(job: SlotJob, fit: SlotFit | None, repair: Repair, found: list[Notice]) -> Reply:
    """With NumPy arrays in it. There is no fit if every antenna is dead."""
    recipe, numbers = job.recipe, job.recipe.pilots.reference.ports
    pilot_symbols, silent = recipe.pilots.reference.pilot_symbols, fit.placement.silent if fit else ()
    ports = dict(chain.from_iterable(port_fits(each, pilot_symbols) for each in (fit.fitted if fit else ())))
    found = [*job.notices, *found, *repair.notices]
    data, noise = None, fit.noise_variance if fit else np.empty(0)
    if recipe.is_equalised or recipe.modulation:
        sending = {port: each for port, each in ports.items() if port not in silent}
        data = data_of(job, sending, noise, repair) if fit else no_data(job)
    ports = {port: each for port, each in ports.items() if port in recipe.pilots.ports}
    if (mixing := repair.mixing) is not None:
        ports = {port: each.coloured(mixing.colouring) for port, each in ports.items()}
        noise = abs(mixing.colouring) ** 2 @ noise
        found.append(fault_notices.correlated_noise(mixing))
    if fit:
        found += _on_fits(job, fit)
        is_unused = recipe.beams is not None and fit.fitted[0].complete.paths.azimuth_rad is None
        found += [ARRAY_UNUSED] * (is_unused and not fit.placement.is_empty)
    if data is not None and data.is_unreliable.any():
        found.append(notices.evm_unreliable([numbers[port] for port in np.flatnonzero(data.is_unreliable)]))

    noise_variance = np.full(len(job.is_live), np.nan)
    noise_variance[job.is_live] = noise * repair.loudness * job.scale**2
    noise_variance = noise_variance if recipe.noise_variance is None else recipe.noise_variance
    dtype = np.complex64 if recipe.is_single_precision else np.complex128
    with np.errstate(all="ignore"):
        return {
            "id": job.id,
            "estimator": recipe.estimator_name,
            "symbols": recipe.symbols,
            "frequency_response": _response(job, ports, repair, dtype),
            **_port_fields(job, ports, repair, noise_variance, silent),
            "noise_variance": noise_variance,
            "equalised": data.equalised.astype(dtype, copy=False) if data and recipe.is_equalised else None,
            "evm_db": data.evm_db if data and recipe.modulation else None,
            "outlier_subcarriers": repair.outliers,
            "warnings": [{"code": str(code), "message": str(message)} for code, message in _distinct(found)],
        }


def _distinct(found: Iterable[Notice]) -> Iterator[Notice]:
    """Ports and patterns of pilots often give the same warning in other words. The first of each code stands."""
    codes = set()
    for notice in found:
        if notice[0] not in codes:
            codes.add(notice[0])
            yield notice


def _on_fits(job: SlotJob, fit: SlotFit) -> Iterator[Notice]:
    numbers, asked = job.recipe.pilots.reference.ports, job.recipe.pilots.ports
    for each in fit.fitted:
        if not (own := [numbers[p] for p in each.family.ports if p in asked and p not in fit.placement.silent]):
            continue
        prefix, motion = f"Ports {fault_notices.listed(own)}: " * (len(own) < len(asked)), each.motion
        yield from (Notice(code, f"{prefix}{message}") for code, message in each.complete.warnings)
        if motion.doppler_hz > _NEAR_THE_RANGE * motion.dopplers_hz[-1]:
            yield notices.fast_fading(own, motion.doppler_hz)
        if abs(motion.offset_hz) > _NEAR_THE_RANGE * motion.offset_range_hz:
            yield notices.ambiguous_offset(own, motion.offset_hz, motion.offset_range_hz)


def _gains(job: SlotJob, repair: Repair) -> Complexes:
    """[live antennas, 1 or subcarriers] from a fit's channel to the user's."""
    gains = np.full((len(job.received), 1), job.scale / job.recipe.pilots.size, complex)
    if job.calibration is not None:
        gains /= job.calibration.gains[:, None]
    return gains if repair.gains is None else gains * repair.gains


def _response(job: SlotJob, ports: dict[int, PortFit], repair: Repair, dtype: type) -> Complexes:
    """Zero on a dead antenna, and NaN outside the allocation."""
    (antennas, _, width), symbols = job.recipe.shape, job.recipe.symbols
    count, is_allocated = len(job.recipe.transmitters), job.recipe.pilots.reference.is_allocated
    modes = max((each.shapes.shape[1] for each in ports.values()), default=1)
    shapes: Complexes = np.zeros((count, len(symbols), modes), dtype)
    spectra: Complexes = np.zeros((antennas, count, modes, width), dtype)
    gains, is_whole = _gains(job, repair)[:, None], job.is_live.all() and is_allocated.all()
    gains = gains[..., is_allocated] if gains.shape[2] > 1 else gains
    for port, each in ports.items():
        own = each.shapes.shape[1]
        shapes[port, :, :own] = each.shapes[symbols]
        at = slice(None) if is_whole else np.ix_(job.is_live, np.ones(own, bool), is_allocated)
        spectra[:, port, :own][at] = each.spectra * gains
    rescale(spectra, 1.0)
    response = shapes @ spectra
    if not is_whole:
        response[..., ~is_allocated] = _NAN
    return response


def _port_fields(
    job: SlotJob, ports: dict[int, PortFit], repair: Repair, noise_variance: np.ndarray, silent: tuple[int, ...]
) -> Reply:
    recipe, live, gains = job.recipe, job.is_live, _gains(job, repair)
    count, paths = len(recipe.transmitters), max((len(each.paths.toa_s) for each in ports.values()), default=0)
    toa_s, toa_std_s = np.full((2, count, paths), np.nan)
    amplitudes, amplitude_std = np.full((len(live), count, paths), _NAN), np.full((len(live), count, paths), np.nan)
    error_variance, powers = (
        np.full((len(live), count, len(recipe.symbols)), np.nan),
        np.full((len(live), count), np.nan),
    )
    delays_s, motions, windows_s = (np.full((size, count), np.nan) for size in (4, 5, 2))
    angles = {name: np.full((count, paths), np.nan) for name in angle_fields(recipe.beams)}
    diffuse_fraction, resolution_s = np.full((2, count), np.nan)
    at_carrier, gain = gains[:, [gains.shape[1] // 2]], np.mean(abs(gains) ** 2, axis=1)
    for port, each in ports.items():
        own = slice(len(each.paths.toa_s))
        toa_s[port, own], toa_std_s[port, own] = each.paths.toa_s, each.paths.toa_std_s
        for name, values in angles.items():
            values[port, own] = each.paths.angles.get(name, np.nan)
        amplitudes[live, port, own] = each.paths.amplitudes * at_carrier
        amplitude_std[live, port, own] = np.sqrt(each.paths.amplitude_variance) * abs(at_carrier)
        error_variance[live, port] = each.error_variance[:, recipe.symbols] * gain[:, None]
        windows_s[:, port], resolution_s[port] = each.window_s, each.resolution_s
        if port not in silent:
            powers[live, port], diffuse_fraction[port] = each.power * gain, each.diffuse_fraction
            delays_s[:, port], motions[:, port] = each.delays_s, each.motion[: len(motions)]
    if job.calibration is not None:  # The SNR is the one behind the radio.
        powers[live] *= (job.calibration.gains**2 * np.mean(abs(job.calibration.shapes) ** 2, axis=1))[:, None]
    delays_s[1] = np.hypot(delays_s[1], repair.delay_doubt_s)
    return {
        "error_variance": error_variance,
        "num_paths": np.count_nonzero(~np.isnan(toa_s), axis=1),
        "toa_s": toa_s,
        "amplitudes": amplitudes,
        **{name: angles.get(name) for name in ("azimuth_rad", "elevation_rad")},
        "crb": {"toa_std_s": np.hypot(toa_std_s, repair.delay_doubt_s), "amplitude_std": amplitude_std}
        | {name: angles.get(name) for name in ("azimuth_std_rad", "elevation_std_rad")},
        **dict(zip(_DELAY_FIELDS, delays_s, strict=True)),
        **dict(zip(_MOTION_FIELDS, motions, strict=True)),
        "diffuse_fraction": diffuse_fraction,
        "snr_db": 10 * np.log10(np.where(powers > 0, powers, np.nan) / noise_variance[:, None]),
        "delay_window_s": np.array([windows_s[0].min(), windows_s[1].max()]),
        "delay_resolution_s": float(resolution_s.max()),
    }
