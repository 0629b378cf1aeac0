"""An experiment's points as PNG and CSV."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from app.experiments.setting import Point

_STYLES: dict[str, dict[str, Any]] = {
    "refined": {"linestyle": "-", "marker": "o", "markersize": 3.5},
    "as printed": {"linestyle": "--", "marker": "x", "markersize": 5},
    "bound": {"linestyle": ":"},
    "one-path bound": {"linestyle": "-.", "linewidth": 0.8},
    "perfect knowledge": {"linestyle": ":"},
}


def _distinct(values: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(values))


def write_csv(path: Path, points: list[Point], axes: tuple[str, str]) -> None:
    with path.open("w", newline="", encoding="utf-8-sig") as file:  # With the mark, spreadsheets read "±" and "×".
        writer = csv.writer(file)
        writer.writerow(["panel", "curve", "kind", *axes])
        writer.writerows([p.panel, p.group, p.style, p.snr_db, f"{p.value:.6g}"] for p in points)


def write_png(path: Path, points: list[Point], axes: tuple[str, str]) -> None:
    panels, styles = _distinct(p.panel for p in points), _distinct(p.style for p in points)
    colours = {group: f"C{index}" for index, group in enumerate(_distinct(p.group for p in points if p.group))}
    figure = Figure(figsize=(2.6 + 4.4 * len(panels), 4.6), layout="constrained")
    plots = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for plot, panel in zip(plots, panels, strict=True):
        for group, style in dict.fromkeys((p.group, p.style) for p in points if p.panel == panel):
            # A rate of zero has no place on a log axis: the curve ends there.
            curve = sorted((p.snr_db, p.value) for p in points if p[1:4] == (panel, group, style) and p.value > 0)
            plot.plot(*zip(*curve, strict=True), color=colours.get(group, "black"), **_STYLES[style])
        plot.set(title=panel, xlabel=axes[0], yscale="log")
        plot.grid(which="both", alpha=0.25)
    plots[0].set_ylabel(axes[1], fontsize=9)
    handles = [Line2D([], [], color=colour, linewidth=4, label=group) for group, colour in colours.items()]
    handles += [Line2D([], [], color="black", label=style, **_STYLES[style]) for style in styles]
    figure.legend(handles=handles, loc="outside right center", frameon=False)
    figure.savefig(path, dpi=90)
