"""One slot's estimate as a picture: a row for each layer, on the strongest antenna."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.cli.plot_parts import MOST_ROWS, around, decibels, draw_paths, rows_of, with_legend
from app.cli.table_parts import shown
from app.files.writing import CANDIDATE_COLUMNS, Reply, of_antenna, of_layer, strongest_antenna
from app.numerics.types import Floats
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.pipeline.slots.prepare import SlotJob

_RANGE_DB = 40  # Of the colours.
_MOST_POINTS = 20_000
_WIDEST_POINT = 1.6  # The corners of 256-QAM lie at 1.15 on each axis.


def draw_slot(figure: Figure, job: SlotJob, reply: Reply) -> str:
    antenna, reference = strongest_antenna(reply), job.recipe.mapped.reference
    layers, has_data = min(len(reply["num_paths"]), MOST_ROWS), reply["equalised"] is not None
    has_sinr = reply.get("sinr_db") is not None
    rows, mhz = rows_of(figure, layers, 3 + has_data + has_sinr), reference.subcarriers * reference.spacing_hz / 1e6
    shown_s = around(reply["toa_s"][np.isfinite(reply["toa_s"])], reply)
    for layer, axes in enumerate(rows):
        draw_paths(axes[0], of_antenna(reply, antenna), layer, shown_s)
        axes[0].set_ylabel(f"Port {reference.ports[layer]}: power (dB)")
        response = reply["frequency_response"][antenna, layer]
        if (is_known := np.isfinite(response).all(axis=0)).any() and len(response):
            sizes = decibels(response)
            least = max(np.nanmax(sizes) - _RANGE_DB, np.nanmin(sizes))
            mesh = axes[1].pcolormesh(mhz, reply["symbols"], sizes, vmin=least, rasterized=True)
            figure.colorbar(mesh, label="Magnitude (dB)")
            axes[1].set_ylabel("Symbol")
            axes[1].grid(False)
            for index in dict.fromkeys((0, len(response) - 1)):
                phase = np.degrees(np.unwrap(np.angle(response[index, is_known])))
                style = "--" if index else "-"
                axes[2].plot(mhz[is_known], phase, style, linewidth=1, label=f"Symbol {reply['symbols'][index]}")
            axes[2].set_ylabel("Unwrapped phase (°)")
        if has_data:
            points = reply["equalised"][layer][np.isfinite(reply["equalised"][layer])][:_MOST_POINTS]
            axes[3].plot(points.real, points.imag, ".", ms=2, alpha=0.5, rasterized=True)
            edges = (-_WIDEST_POINT, _WIDEST_POINT)
            axes[3].set(xlim=edges, ylim=edges, box_aspect=1, ylabel="Q")
            if reply["evm_db"] is not None:
                axes[3].set_title(f"EVM {reply['evm_db'][layer]:.1f} dB", fontsize="medium")
        if has_sinr:
            _draw_sinr(axes[-1], mhz, reply, layer)
    frequency = "Frequency from the carrier (MHz)"
    for axes, label in zip(rows[-1], ("Delay (ns)", frequency, frequency, *["I"] * has_data, frequency), strict=False):
        axes.set_xlabel(label)
    for axes in rows[0, [0, 2]]:
        with_legend(axes)
    return f"antenna {antenna}, {layers} of {len(reply['num_paths'])} layers"


def _draw_sinr(axes: Axes, mhz: Floats, reply: Reply, layer: int) -> None:
    axes.plot(mhz, reply["sinr_db"][layer].repeat(BLOCK_SUBCARRIERS)[: len(mhz)], drawstyle="steps-mid")
    axes.set_ylabel("SINR (dB)")
    if reply.get("candidate_nmse_db") is not None:
        nmse_db, std_db, loss_db = (shown(score, ".1f") for score in of_layer(reply, CANDIDATE_COLUMNS, layer))
        axes.set_title(f"Candidate: NMSE {nmse_db} ± {std_db} dB, loss {loss_db} dB", fontsize="medium")
