"""Algorithm 4 of the paper: the common support, by Block-Cadzow and then Block-Prony or Block-ESPRIT."""

from typing import Literal

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.floors import TINY
from app.numerics.subspace.cadzow import block_cadzow
from app.numerics.subspace.esprit import block_esprit
from app.numerics.subspace.prony import block_prony
from app.numerics.subspace.toeplitz import BlockToeplitz, even_runs
from app.numerics.types import Complexes, Floats, Integers

Method = Literal["esprit", "prony"]


def most_paths(subcarriers: Integers) -> int:
    """The highest order that the even runs of these pilots can carry: half the longest."""
    return max(run.stop - run.start for run in even_runs(subcarriers)[1]) // 2


def common_support(grid: DelayGrid, samples: Complexes, paths: int, method: Method, cadzow_iterations: int) -> Floats:
    """Steps 1 to 4: [paths] delays in seconds, each at its alias nearest the middle of the window.

    Step 5, the amplitudes, is `refinement.solve`.

    Args:
        samples: [antennas, pilots].
        paths: At most `most_paths`.
    """
    step, slices = even_runs(grid.subcarriers)
    runs = [samples[:, run] for run in slices]
    # Square blocks, M = (N - 1) / 2 columns in the paper. It allows M = K, but K paths need K + 1.
    columns = max(max(run.shape[1] for run in runs) // 2, paths + 1)
    matrix = block_cadzow(BlockToeplitz(runs, columns), paths, cadzow_iterations)
    if method == "esprit":
        poles = block_esprit(matrix, paths)
    else:
        poles = block_prony(matrix.runs if cadzow_iterations else runs, paths)
    period_s = 1 / (step * grid.spacing_hz)
    earliest_s = (sum(grid.window_s) - period_s) / 2
    return earliest_s + (-np.angle(poles) / (2 * np.pi) * period_s - earliest_s) % period_s


def noiseless_rank(grid: DelayGrid, samples: Complexes) -> int:
    """The data matrix's singular values before their steepest fall (Proposition 2); 0 if no fall is steep."""
    runs = [samples[:, run] for run in even_runs(grid.subcarriers)[1]]
    matrix = BlockToeplitz(runs, (max(run.shape[1] for run in runs) + 1) // 2)
    values = matrix.right_singular()[0]
    values = np.maximum(values, 1e-7 * values[0] + TINY)
    falls = values[:-1] / values[1:]
    return int(falls.argmax()) + 1 if len(falls) and falls.max() > 4 else 0
