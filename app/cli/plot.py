"""One frame's estimate as a picture."""

import io
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.cli.notices import warning_codes
from app.cli.plot_parts import MOST_ROWS, around, decibels, draw_directions, draw_paths, rows_of, with_legend
from app.cli.plot_slot import draw_slot
from app.files.text import printable
from app.files.writing import Reply, is_slot_reply
from app.numerics.types import Complexes, Floats
from app.pipeline import Pipeline
from app.pipeline.frames.prepare import Job
from app.settings import Limits

_DELAYS = 1200
_RANGE_DB = 70  # Of the magnitudes shown.
_ABOVE_FLOOR_DB, _BELOW_PEAK_DB = 12, 25  # What counts as the channel, where there are no paths to tell.


def picture(request: dict[str, Any], reply: Reply, title: str, file_format: str, limits: Limits) -> bytes:
    """`file_format` is png or svg."""
    figure, pipeline = Figure(layout="constrained"), Pipeline(limits=limits)
    # The pipeline knows where the pilots lie, whatever the layout. The estimator may be a server's own.
    plain = request | {"estimator": None, "options": None}
    if is_slot_reply(reply):
        shown = draw_slot(figure, pipeline.prepare_slot(plain), reply)
    else:
        shown = _draw_frame(figure, pipeline.prepare_frame(plain), reply)
    codes = ", ".join(warning_codes(reply))
    title = printable(f"{title}, {reply['estimator']}, {shown}") + f"\nWarnings: {printable(codes)}" * bool(codes)
    figure.suptitle(title, parse_math=False)
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.fonttype": "none"}):
        warnings.filterwarnings("ignore", "Glyph")  # A file's name may have letters that the font lacks.
        figure.savefig(stream := io.BytesIO(), format=file_format, dpi=110)
    return stream.getvalue()


def _draw_frame(figure: Figure, job: Job, reply: Reply) -> str:
    antennas, has_angles = (
        np.flatnonzero(job.reduction.pilots.is_live)[:MOST_ROWS],
        reply.get("azimuth_rad") is not None,
    )
    rows, channels = rows_of(figure, len(antennas), 3 + has_angles), job.reduction.channel[:MOST_ROWS]
    layout, grid = job.recipe.layout, job.observation.grid
    pilots_hz = layout.offsets_hz(grid.subcarriers, grid.spacing_hz)
    outputs_hz = layout.offsets_hz(job.observation.output_subcarriers, grid.spacing_hz)
    is_aside = np.isin(layout.indices(grid.subcarriers), reply.get("outlier_subcarriers", ()))
    weighted = channels * np.where(is_aside, 0, job.observation.weights)
    delays_s = _delays_shown(pilots_hz, weighted, reply)
    for antenna, channel, profile, axes in zip(
        antennas, channels, _profiles(pilots_hz, weighted, delays_s), rows, strict=False
    ):
        axes[0].plot(1e9 * delays_s, profile, color="0.6", linewidth=0.9, label="Delay profile of the pilots")
        draw_paths(axes[0], reply, antenna, delays_s[[0, -1]], profile.max())
        axes[0].set_ylabel(f"Antenna {antenna}: power (dB)")
        order = np.argsort(outputs_hz)
        response = outputs_hz[order], reply["frequency_response"][antenna, order]
        delay_s = float(np.nan_to_num(reply["mean_delay_s"][antenna]))
        _draw_response(axes[1:3], (pilots_hz, channel), response, is_aside, delay_s, layout.carrier_hz)
        if has_angles:
            draw_directions(axes[3], reply, antenna, delays_s[[0, -1]])
    frequency = "Frequency (MHz)" if layout.carrier_hz else "Frequency from the carrier (MHz)"
    for axes, label in zip(rows[-1], ("Delay (ns)", frequency, frequency, "Delay (ns)"), strict=False):
        axes.set_xlabel(label)
    for axes in rows[0, :2] if len(antennas) else ():
        with_legend(axes)
    return f"{len(antennas)} of {len(job.reduction.pilots.is_live)} antennas"


def _profiles(pilots_hz: Floats, weighted: Complexes, delays_s: Floats) -> Floats:
    """[antennas, delays] in dB, tapered so that side lobes do not pass for paths. A lone path peaks at its own size."""
    taper = 0.54 - 0.46 * np.cos(2 * np.pi * (pilots_hz - pilots_hz[0]) / np.ptp(pilots_hz))
    tapered = weighted * taper / taper.sum()
    return decibels(np.array([tapered @ np.exp(2j * np.pi * delay_s * pilots_hz) for delay_s in delays_s]).T)


def _delays_shown(pilots_hz: Floats, weighted: Complexes, reply: Reply) -> Floats:
    """Over the part of the window that holds the channel."""
    (earliest_s, latest_s), resolution_s = reply["delay_window_s"], reply["delay_resolution_s"]
    held_s = reply["toa_s"][np.isfinite(reply["toa_s"])]
    if len(weighted):
        delays_s = np.linspace(
            earliest_s, latest_s, int(np.clip(2 * (latest_s - earliest_s) / resolution_s, 64, 8 * _DELAYS))
        )
        profile = _profiles(pilots_hz, weighted, delays_s).max(axis=0)
        least = max(profile.max() - _BELOW_PEAK_DB, np.median(profile) + _ABOVE_FLOOR_DB)
        held_s = np.concatenate([held_s, delays_s[profile > least]])
    return np.linspace(*around(held_s, reply), _DELAYS)


def _draw_response(
    axes: list[Axes],
    pilots: tuple[Floats, Complexes],
    response: tuple[Floats, Complexes],
    is_aside: Any,
    delay_s: float,
    carrier_hz: float,
) -> None:
    """Magnitude and unwrapped phase, each as (frequencies from the carrier, values)."""
    (pilots_hz, channel), (outputs_hz, estimate) = pilots, response
    # Without the mean delay the phase turns slowly, and a noisy pilot takes the turn that is nearest the estimate's.
    flat, flat_estimate = (np.angle(values * np.exp(2j * np.pi * hz * delay_s)) for hz, values in (pilots, response))
    flat_estimate = np.unwrap(flat_estimate)
    near = np.interp(pilots_hz, outputs_hz, flat_estimate) if len(outputs_hz) else np.unwrap(flat)
    flat += 2 * np.pi * np.rint((near - flat) / (2 * np.pi))
    phases = np.degrees(flat) - 360 * delay_s * pilots_hz, np.degrees(flat_estimate) - 360 * delay_s * outputs_hz
    pilots_mhz, outputs_mhz = (carrier_hz + pilots_hz) / 1e6, (carrier_hz + outputs_hz) / 1e6
    sizes = decibels(channel), decibels(estimate)
    for own, (measured, estimated), label in zip(
        axes, (sizes, phases), ("Magnitude (dB)", "Unwrapped phase (°)"), strict=True
    ):
        dot = float(np.clip(60 / len(pilots_hz) ** 0.5, 2, 5))
        own.plot(pilots_mhz[~is_aside], measured[~is_aside], "o", color="0.55", ms=dot, mew=0, label="Pilots")
        own.plot(outputs_mhz, estimated, linewidth=1, label="Estimate")
        if is_aside.any():
            own.plot(pilots_mhz[is_aside], measured[is_aside], "x", color="C3", label="Set aside")
        own.set_ylabel(label)
    if axes[0].get_ylim()[0] < (top := sizes[0].max()) - _RANGE_DB:
        axes[0].set_ylim(top - _RANGE_DB, top + 5)
