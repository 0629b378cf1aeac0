"""Every estimate of running time and of memory, for refusing a request or making it wait before the work.

A time, in seconds on one core, is a count of operations times what one takes on a Zen 3 core. It need only be right
within a few times, because a deadline stops an estimate that takes longer. `scripts/benchmark cost` checks that.
"""

import math

from app.numerics.delay.grid import DelayGrid

USUAL_PATHS = 8  # Assumed where the order is still to be found.
UNKNOWN_ESTIMATOR_S = 2e-3  # More than `TINY_S`, so that a plug-in never runs on the event loop unless it asks to.
PYTHON_PER_FIT_S = 2e-4
TINY_S = 1e-3  # Below this, a frame is mostly Python.


def frame_s(grid: DelayGrid, antennas: int, outputs: int) -> float:
    """What any estimator's frame takes: tables, the spectrum of the residual, and the reply."""
    return 5e-5 + antennas * (2e-8 * (grid.fft_size + grid.cells) + 1e-8 * outputs)


def search_s(grid: DelayGrid, antennas: int, paths: int, outputs: int) -> float:
    """Finding, refining and bounding so many paths, and their response."""
    step_s = 3e-6 + 1e-7 * paths**2 + 3e-9 * paths**3 + antennas * paths * (3e-8 + 1e-9 * paths)
    scan_s = grid.cells * (1e-8 * paths + antennas * (2e-9 + 3e-10 * paths))
    response_s = (outputs + grid.pilots) * paths * (1e-9 + 3e-10 * antennas)
    # The model grows path by path, and a large one gets fewer steps: together, about four of the last size for each.
    return (3 + paths) * (scan_s + min(2 + paths / 8, 4) * step_s) + response_s + 2e-9 * antennas * paths**3


def algorithm4_s(grid: DelayGrid, antennas: int, paths: int, cadzow_iterations: int) -> float:
    """Lanczos or the dense SVD, once for each round and once more."""
    columns = grid.pilots // 2
    if columns <= max(64, 3 * paths):
        subspace_s = 2e-4 + 3e-9 * (antennas + 4) * columns**3
    else:
        subspace_s = (60 + 8 * paths) * (4e-5 + (2e-8 * (antennas + 1) + 2e-9 * paths) * grid.pilots)
    averaging_s = paths * (5e-5 + 3e-8 * antennas * grid.pilots)
    return (cadzow_iterations + 1) * (subspace_s + averaging_s) + 2e-9 * antennas * grid.pilots * paths**2


def _taps_and_bands(grid: DelayGrid) -> tuple[float, float]:
    samples = grid.cells / 2
    return min(1.6 * samples + 24, 330), 1 + samples // 144


def modes_s(grid: DelayGrid) -> float:
    """The eigenmodes of a Wiener or lowpass filter."""
    taps, bands = _taps_and_bands(grid)
    return bands * taps**2 * (1e-7 + 1e-9 * taps)


def filter_s(grid: DelayGrid, antennas: int, outputs: int) -> float:
    """Applying that filter."""
    taps, bands = _taps_and_bands(grid)
    return bands * (1e-3 + 1e-9 * antennas * taps**2) + (outputs + grid.pilots) * taps * (1e-9 + 3e-10 * antennas)


def hybrid_s(grid: DelayGrid, antennas: int, outputs: int) -> float:
    """Learning a profile that fills a third of the window, beyond the search for paths."""
    taps = grid.cells / 4 + 24
    bands, taps = max(taps / 300, 1), min(taps, 300)
    learning_s = 1.5e-3 + 11 * taps**2 * (3e-8 + 3e-10 * taps + 6e-10 * antennas)
    return bands * (learning_s + 3e-8 * grid.cells / bands * taps) + (outputs + grid.pilots) * taps * (
        2e-9 + 6e-10 * antennas
    )


def waves_s(grid: DelayGrid, rows: int, directions: int) -> float:
    """Finding plane waves: a few maps over delay and direction, and many small solves."""
    return 5e-3 + rows * (1e-4 + 6e-10 * directions * (grid.cells + 200))


def slot_s(antennas: int, ports: int, elements: int, outputs: int, data: int) -> float:
    """What any estimator's slot takes: separating the ports on so many pilot elements, the reply, and equalising."""
    equalising_s = data * (1e-6 + 2e-8 * antennas * ports + 3e-9 * (antennas + ports) * ports**2)
    return 2e-3 + antennas * elements * (1e-7 + 1e-7 * ports) + 1e-8 * outputs + equalising_s


def refit_s(shape: tuple[int, int, int], ports: int) -> float:
    """Beyond a first fit: deciding a grid of this shape softly, and some steps of the solver on all of it."""
    antennas, symbols, width = shape
    return symbols * width * (2e-6 * ports + 3e-7 * antennas * ports)


def bounds_s(pilots: int, paths: int, antennas: int, trials: int, is_correlated: bool) -> float:
    """On the safe side: steering vectors, the correlation's factors, and a bound for each trial."""
    setup_s = pilots * paths * (1e-7 + 2e-9 * paths) + 5e-9 * antennas**3 * is_correlated
    trial_s = 1.2e-4 + paths * (2.5e-7 * antennas + 1.5e-7 * paths) + paths**3 * (8e-9 + 4e-10 * antennas)
    trial_s += antennas * (1.5e-8 * paths**2 + antennas * (2e-9 + 4e-10 * paths) * is_correlated)
    return setup_s + trials * trial_s


def simulated_frame_s(antennas: int, paths: int, frequencies: int, values: int, has_jitter: bool) -> float:
    """Exponentials and their sums at so many frequencies, and so many values written as JSON."""
    per_frequency_s = paths * (1.5e-7 * (antennas if has_jitter else 1) + 5e-9 * antennas)
    return 1e-3 + per_frequency_s * frequencies + 4e-7 * values


def simulated_transforms_s(antennas: int, size: int) -> float:
    """To the subcarriers and back, for a frame of codes or taps."""
    return 4e-8 * (antennas + 1) * size * math.log2(size)


def spatial_fading_s(antennas: int, scatterers: int, bessel_terms: int, frames: int) -> float:
    """Each scatterer's correlation, its square root, and the draws. `bessel_terms` is summed over the scatterers."""
    series_s = 1e-5 * (math.comb(antennas, 2) + 1) * bessel_terms  # `jv` at its slowest: orders of some tens.
    return series_s + 4e-9 * scatterers * antennas**2 * (antennas + frames)


# Memory, in bytes. Each counts the complex arrays that are alive at the peak, and must not be too low:
# `scripts/benchmark memory` checks them.
_VALUE_BYTES = 16
_COPIES_IN_MITIGATION = 30
MOST_PATH_CELLS = 1 << 23  # A search holds each path's pulse over the whole window.


def grid_bytes(span: int) -> int:
    """Building a `DelayGrid` for pilots that lie so many lattice steps apart."""
    return 600 * span


def _pulses_bytes(cells: int) -> int:
    """The pulses of 128 paths over the window, or the matrices of a solve for 400 taps."""
    return _VALUE_BYTES * max(2 * min(128 * cells, MOST_PATH_CELLS), 6 * min(cells, 400) ** 2)


def frame_values(grid: DelayGrid, antennas: int) -> int:
    """On the pilots, or over all delays if those are more."""
    return antennas * max(grid.pilots, len(grid.bins.delays_s))


def frame_bytes(grid: DelayGrid, antennas: int, outputs: int, copies: int, may_mitigate: bool) -> int:
    """The most of three stages: the search, the test of its residual, and the reply. `copies` are of the pilots."""
    pilots, delays, response = frame_values(grid, antennas), antennas * grid.cells, antennas * outputs
    values = copies * pilots + max(0.1 * pilots + 3.3 * delays, 1.15 * pilots + 1.1 * delays + response, 3.3 * response)
    cells = 2 * len(grid.bins.delays_s) if may_mitigate else grid.cells
    values += _COPIES_IN_MITIGATION * pilots * may_mitigate
    return int(_VALUE_BYTES * values) + 40 * outputs + 200 * grid.fft_size + _pulses_bytes(max(cells, grid.cells))


def slot_bytes(
    shape: tuple[int, int, int], ports: int, elements: int, outputs: int, reads_data: bool, may_mitigate: bool
) -> int:
    """For a grid of this shape, with so many elements on its pilot symbols, and so many values of the reply."""
    antennas, symbols, width = shape
    values = symbols * width * (antennas + (antennas + 8 * ports) * reads_data) + 2 * outputs
    values += antennas * elements * max(10 + 5 * ports, (_COPIES_IN_MITIGATION + 4 * ports) * may_mitigate)
    return _VALUE_BYTES * values + _pulses_bytes(width)


def refit_bytes(shape: tuple[int, int, int], ports: int) -> int:
    """Copies of the grid, and of every port's channel on it."""
    return _VALUE_BYTES * math.prod(shape) * (10 + 12 * ports)


def beams_bytes(values: int) -> int:
    """Building the steering vectors of an array, so many antennas x directions; and a search among them."""
    return 16 * values + (20 << 20)


def bounds_bytes(pilots: int, paths: int, antennas: int) -> int:
    return _VALUE_BYTES * (8 * pilots * paths + 8 * antennas**2 + 30 * antennas * paths) + (16 << 20)


def simulation_bytes(values: int, paths: int, frequencies: int) -> int:
    """So many values of the reply, and the paths' vectors at so many frequencies."""
    return _VALUE_BYTES * (5 * values + 3 * min(paths * frequencies, 1 << 21)) + (8 << 20)
