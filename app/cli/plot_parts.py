"""What the pictures of frames and of slots share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.files.writing import Reply
from app.numerics.types import Floats

MOST_ROWS = 4
_MARGIN_SAMPLES, _MARGIN_SHARE = 4, 0.1  # Beside the channel: the tapered pulse is two samples wide on each side.


def rows_of(figure: Figure, rows: int, columns: int) -> Any:
    """[rows, columns] axes, with at least one row."""
    figure.set_size_inches(5 * columns, 1.2 + 2.6 * max(rows, 1))
    axes = figure.subplots(max(rows, 1), columns, sharex="col", squeeze=False)
    for own in axes.flat:
        own.grid(alpha=0.3)
    return axes


def with_legend(axes: Axes) -> None:
    """Above the axes, where it hides nothing."""
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def decibels(amplitudes: Any) -> Any:
    return 20 * np.log10(np.maximum(abs(amplitudes), 1e-300))


def around(delays_s: Floats, reply: Reply) -> tuple[float, float]:
    """The part of the reply's window that holds these delays; all of it if there are none."""
    earliest_s, latest_s = np.nan_to_num(reply["delay_window_s"])
    if not len(delays_s):
        return earliest_s, latest_s if latest_s > earliest_s else earliest_s + 1e-6
    margin_s = _MARGIN_SAMPLES * reply["delay_resolution_s"] + _MARGIN_SHARE * np.ptp(delays_s)
    first_s, last_s = delays_s.min(), delays_s.max()
    return max(first_s - margin_s, min(earliest_s, first_s)), min(last_s + margin_s, max(latest_s, last_s))


def draw_paths(axes: Axes, reply: Reply, row: int, shown_s: Any, peak_db: float = -np.inf) -> None:
    at = row, slice(int(reply["num_paths"][row]))
    sizes = abs(reply["amplitudes"][at])
    axes.set_xlim(1e9 * np.asarray(shown_s))
    if len(sizes):
        # An unresolved path may have an infinite bound, which is drawn across all that is shown.
        toa_std_s = np.nan_to_num(np.minimum(reply["crb"]["toa_std_s"][at], np.ptp(shown_s)))
        std = np.nan_to_num(np.minimum(reply["crb"]["amplitude_std"][at], 1e3 * sizes))
        bars = [decibels(sizes) - decibels(np.maximum(sizes - std, 0)), decibels(sizes + std) - decibels(sizes)]
        toa_ns = 1e9 * reply["toa_s"][at]
        axes.errorbar(
            toa_ns, decibels(sizes), np.abs(bars), 1e9 * toa_std_s, "o", ms=4, capsize=3, label="Paths ± bound"
        )
    if np.isfinite(top := decibels(sizes).max(initial=peak_db)):
        axes.set_ylim(max(decibels(sizes).min(initial=top - 35) - 10, top - 100), top + 5)


def draw_directions(axes: Axes, reply: Reply, row: int, shown_s: Any) -> None:
    at = row, slice(int(reply["num_paths"][row]))
    std_rad = np.nan_to_num(np.minimum(reply["crb"]["azimuth_std_rad"][at], np.pi))
    axes.errorbar(1e9 * reply["toa_s"][at], np.degrees(reply["azimuth_rad"][at]), np.degrees(std_rad), fmt="o", ms=4)
    axes.set(xlim=1e9 * np.asarray(shown_s), ylabel="Azimuth (°)")
