"""From a slot's reception to its reply: the user's units, and a row for every antenna and port."""

from collections.abc import Iterable

import numpy as np

from app.notices import Notice
from app.numerics.summary import rescale, snr_db
from app.numerics.types import Complexes, Floats
from app.pipeline.replies import Reply, angle_fields, warnings_of, with_bounds_nested
from app.pipeline.slots.prepare import SlotJob
from app.receiver.receive import Reception
from app.signal_model.channel import ChannelModel

_NAN = complex(np.nan, np.nan)
_PORT_FIELDS = (
    "first_arrival_s",
    "first_arrival_std_s",
    "mean_delay_s",
    "rms_delay_spread_s",
    "diffuse_fraction",
    "frequency_offset_hz",
    "frequency_offset_std_hz",
    "frequency_offset_range_hz",
    "max_doppler_hz",
    "max_doppler_std_hz",
    "clock_offset_ppm",
    "clock_offset_std_ppm",
)


def slot_reply(job: SlotJob, reception: Reception) -> Reply:
    """With NumPy arrays in it."""
    recipe, scales = job.recipe, job.reduction.scales
    channels = {port: channel.times(scales, scales) for port, channel in reception.channels.items()}
    sending = {port: channel for port, channel in channels.items() if port not in reception.silent}
    noise_variance = _noise_variance(job, reception)
    dtype = np.complex64 if recipe.is_single_precision else np.complex128
    windows_s = [channel.grid.window_s for channel in channels.values()] or [(np.nan, np.nan)]
    with np.errstate(all="ignore"):
        return {
            "id": job.id,
            "estimator": recipe.estimator_name,
            "symbols": recipe.symbols,
            "frequency_response": _response(job, channels, dtype),
            "error_variance": _error_variance(job, channels),
            **with_bounds_nested(_path_fields(job, channels)),
            **_port_fields(len(recipe.transmitters), sending),
            "snr_db": snr_db(_received_powers(job, sending), noise_variance[:, None]),
            "delay_window_s": np.array([min(each[0] for each in windows_s), max(each[1] for each in windows_s)]),
            "delay_resolution_s": max((channel.grid.resolution_s for channel in channels.values()), default=np.nan),
            "noise_variance": noise_variance,
            **_data_fields(job, reception, dtype),
            "common_phase_rad": _common_phases(job, sending),
            "outlier_subcarriers": job.reduction.with_overflows(reception.outlier_subcarriers),
            "warnings": warnings_of(_distinct(job.reduction.notices + reception.notices)),
        }


def _data_fields(job: SlotJob, reception: Reception, dtype: type) -> Reply:
    recipe, results, is_live = job.recipe, reception.data, job.reduction.pilots.is_live
    assert results is not None
    equalised: Complexes | None = None
    variance = covariance = None
    if recipe.is_equalised and results.equalised is not None:
        equalised = results.equalised.data.astype(dtype, copy=False)
        variance = np.where(np.isnan(equalised), np.nan, results.equalised.error_variance).astype(equalised.real.dtype)
    if results.covariance_sums is not None:
        covariance = np.full((len(results.covariance_sums), len(is_live), len(is_live)), _NAN)
        scales = job.reduction.received_scale**2 / results.covariance_counts[:, None, None]
        covariance[np.ix_(np.ones(len(covariance), bool), is_live, is_live)] = results.covariance_sums * scales
    scores = results.score.figures_db() if recipe.has_candidate else (None,) * 3
    return {
        "equalised": equalised,
        "equalised_variance": variance,
        "sinr_db": results.sinr_db,
        "evm_db": results.evm_db if recipe.modulation or recipe.has_known_data else None,
        "noise_covariance": covariance,
        **dict(zip(("candidate_nmse_db", "candidate_nmse_std_db", "candidate_loss_db"), scores, strict=True)),
    }


def _common_phases(job: SlotJob, channels: dict[int, ChannelModel]) -> Floats:
    phases = np.full((len(job.recipe.transmitters), len(job.recipe.symbols)), np.nan)
    for port, channel in channels.items():
        if channel.common_phase_rad is not None:
            phases[port] = channel.common_phase_rad[job.recipe.symbols]
    return phases


def _distinct(notices: Iterable[Notice]) -> Iterable[Notice]:
    """Ports often give the same warning in other words. The first of each code stands."""
    by_code: dict[str, Notice] = {}
    for notice in notices:
        by_code.setdefault(notice.code, notice)
    return by_code.values()


def _noise_variance(job: SlotJob, reception: Reception) -> Floats:
    if job.recipe.noise_variance is not None:
        return job.recipe.noise_variance
    pilots, noise = job.reduction.pilots, reception.noise
    variance = np.full(len(pilots.is_live), np.nan)
    on_rows = noise.mean_variance(pilots.pattern.is_used_by(pilots.ports))
    variance[pilots.is_live] = noise.on_antennas(on_rows) * job.reduction.received_scale**2
    return variance


def _response(job: SlotJob, channels: dict[int, ChannelModel], dtype: type) -> Complexes:
    """Zero on a dead antenna, and NaN outside the allocation."""
    recipe, is_live, reference = job.recipe, job.reduction.pilots.is_live, job.recipe.mapped.reference
    is_allocated = reference.is_allocated
    if channels and len(channels[0].subcarriers) < len(recipe.receiver.subcarriers):
        is_allocated = np.isin(reference.subcarriers, channels[0].subcarriers)
    shape = len(is_live), len(recipe.transmitters), len(recipe.symbols), len(is_allocated)
    is_whole = is_live.all() and is_allocated.all()
    response: Complexes = np.empty(shape, dtype) if is_whole else np.zeros(shape, dtype)
    for port, channel in channels.items():
        rescale(np.ascontiguousarray(channel.spectra), 1.0)
        if is_whole:
            channel.at(recipe.symbols, dtype, out=response[:, port])
        else:
            response[:, port][np.ix_(is_live, np.ones(shape[2], bool), is_allocated)] = channel.at(
                recipe.symbols, dtype
            )
    if not is_whole:
        response[..., ~is_allocated] = _NAN
    if reference.parts is not None:
        response[:, :, reference.parts[recipe.symbols] < 0] = _NAN
    return response


def _error_variance(job: SlotJob, channels: dict[int, ChannelModel]) -> Floats:
    is_live, symbols = job.reduction.pilots.is_live, job.recipe.symbols
    variance = np.full((len(is_live), len(job.recipe.transmitters), len(symbols)), np.nan)
    for port, channel in channels.items():
        variance[is_live, port] = channel.error_variance[:, symbols]
    return variance


def _received_powers(job: SlotJob, channels: dict[int, ChannelModel]) -> Floats:
    """[antennas, ports] of the channel behind the radio, whose calibration was divided out."""
    is_live, calibration = job.reduction.pilots.is_live, job.recipe.calibration
    powers = np.full((len(is_live), len(job.recipe.transmitters)), np.nan)
    for port, channel in channels.items():
        powers[is_live, port] = channel.power
    return powers if calibration is None else powers * calibration.mean_powers[:, None]


def _earliest_antenna(channel: ChannelModel) -> int:
    """The antennas have the same delays, unless they are skewed."""
    assert channel.delay_statistics is not None
    return int(np.argmin(channel.delay_statistics.mean_delay_s))


def _path_fields(job: SlotJob, channels: dict[int, ChannelModel]) -> Reply:
    is_live, counts = job.reduction.pilots.is_live, np.zeros(len(job.recipe.transmitters), np.int64)
    for port, channel in channels.items():
        counts[port] = channel.paths.toa_s.shape[1]
    shape = len(counts), counts.max()
    names = ["toa_s", "toa_std_s", *angle_fields(job.recipe.receiver.beams)]
    by_port = {name: np.full(shape, np.nan) for name in names}
    by_antenna = {
        "amplitudes": np.full((len(is_live), *shape), _NAN),
        "amplitude_std": np.full((len(is_live), *shape), np.nan),
    }
    for port, channel in channels.items():
        own, antenna = slice(counts[port]), _earliest_antenna(channel)
        for name, values in by_port.items():
            if (found := getattr(channel.paths, name)) is not None:
                values[port, own] = found[antenna]
        for name, values in by_antenna.items():
            values[is_live, port, own] = getattr(channel.paths, name)
    return {"num_paths": counts, **by_port, **by_antenna}


def _port_fields(ports: int, channels: dict[int, ChannelModel]) -> Reply:
    table = np.full((len(_PORT_FIELDS), ports), np.nan)
    for port, channel in channels.items():
        assert channel.delay_statistics is not None
        antenna, doppler = _earliest_antenna(channel), channel.doppler
        table[:, port] = (
            channel.first_arrival.delay_s[antenna],
            channel.first_arrival.std_s[antenna],
            channel.delay_statistics.mean_delay_s[antenna],
            channel.delay_statistics.rms_delay_spread_s[antenna],
            channel.diffuse_fraction[antenna],
            doppler.offset_hz,
            doppler.offset_std_hz,
            doppler.offset_range_hz,
            doppler.doppler_hz,
            doppler.doppler_std_hz,
            1e6 * channel.timing.clock_offset,
            1e6 * channel.timing.clock_offset_std,
        )
    return dict(zip(_PORT_FIELDS, table, strict=True))
