"""One frame's estimate as a picture."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.files.text import printable
from app.pipeline import Pipeline
from app.pipeline.prepare import Job
from app.settings import Limits

_MOST_ANTENNAS = 4
_DELAYS = 1200


def plot_png(request: dict[str, Any], reply: dict[str, Any], title: str, limits: Limits) -> bytes:
    # The pipeline gives the pilots as samples of the channel, whatever the layout. The estimator may be a server's own.
    job = Pipeline(limits=limits).prepare_frame(request | {"estimator": None, "options": None})
    antennas = np.flatnonzero(job.reduction.is_live)[:_MOST_ANTENNAS]
    figure = Figure(figsize=(12, 1 + 2.6 * max(len(antennas), 1)), layout="constrained")
    title += f", {reply['estimator']}, {len(antennas)} of {len(job.reduction.is_live)} antennas"
    figure.suptitle(printable(title), parse_math=False)
    rows = figure.subplots(max(len(antennas), 1), 2, sharex="col", squeeze=False)
    for antenna, channel, (left, right) in zip(antennas, job.reduction.channel, rows, strict=False):
        _draw_paths(left, job, channel, reply, antenna)
        _draw_response(right, job, channel, reply["frequency_response"][antenna])
    for axes, label in zip(rows[-1], ("Delay (ns)", "Frequency from the carrier (MHz)"), strict=True):
        axes.set_xlabel(label)
    for axes in rows[0] if len(antennas) else ():
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A file's name may have letters that the font lacks.
        figure.savefig(stream := io.BytesIO(), format="png", dpi=110)
    return stream.getvalue()


def _db(amplitudes: Any) -> Any:
    return 20 * np.log10(np.maximum(abs(amplitudes), 1e-300))


def _draw_paths(axes: Axes, job: Job, channel: Any, reply: dict[str, Any], antenna: int) -> None:
    hz = job.observation.frequencies_hz
    points = int(np.clip(4 * np.ptp(reply["delay_window_s"]) * np.ptp(hz), _DELAYS, 8 * _DELAYS))
    delays_s = np.linspace(reply["delay_window_s"][0], reply["delay_window_s"][1], points)
    weighted = channel * job.observation.weights / len(hz)  # So that a lone path peaks at its own amplitude.
    profile = _db(np.array([np.exp(2j * np.pi * delay_s * hz) @ weighted for delay_s in delays_s]))
    axes.plot(1e9 * delays_s, profile, color="0.6", linewidth=0.9, label="Delay profile of the pilots")
    at = antenna, slice(int(reply["num_paths"][antenna]))
    sizes = abs(reply["amplitudes"][at])
    # An unresolved path may have an infinite bound, which is drawn across the whole window.
    toa_std_s = np.nan_to_num(np.minimum(reply["crb"]["toa_std_s"][at], np.ptp(delays_s)))
    std = np.nan_to_num(np.minimum(reply["crb"]["amplitude_std"][at], 1e3 * sizes))
    bars = [_db(sizes) - _db(np.maximum(sizes - std, 0)), _db(sizes + std) - _db(sizes)]
    if len(sizes):
        toa_ns = 1e9 * reply["toa_s"][at]
        axes.errorbar(toa_ns, _db(sizes), np.abs(bars), 1e9 * toa_std_s, "o", ms=4, capsize=3, label="Paths ± bound")
    top = _db(sizes).max(initial=profile.max())
    bottom = max(_db(sizes).min(initial=top - 35) - 10, top - 100)
    axes.set(xlim=1e9 * delays_s[[0, -1]], ylim=(bottom, top + 5), ylabel=f"Antenna {antenna}: power (dB)")
    axes.grid(alpha=0.3)


def _draw_response(axes: Axes, job: Job, channel: Any, response: Any) -> None:
    pilots_db, hz = _db(channel), job.observation.output_frequencies_hz
    axes.plot(job.observation.frequencies_hz / 1e6, pilots_db, ".", color="0.5", markersize=4, label="Pilots")
    order = np.argsort(hz)
    axes.plot(hz[order] / 1e6, _db(response[order]), label="Estimated response")
    axes.set_ylabel("Magnitude (dB)")
    if axes.get_ylim()[0] < pilots_db.max() - 70:
        axes.set_ylim(pilots_db.max() - 70, pilots_db.max() + 5)
    axes.grid(alpha=0.3)
