"""Algorithm 1 of the paper: Block-Prony TLS."""

import numpy as np

from app.numerics.subspace.toeplitz import BlockToeplitz
from app.numerics.types import Complexes


def block_prony(runs: list[Complexes], paths: int) -> Complexes:
    """[paths] poles zₖ of y[n] = Σₖ cₖ zₖⁿ: the roots of the filter f with H⁽ᴷ⁺¹⁾ f ≈ 0.

    The filter's polynomial is in 1/z. In z, as Proposition 1 prints it, the delays come out mirrored.

    Args:
        runs: Each [antennas, pilots], evenly spaced.
    """
    annihilating_filter = BlockToeplitz(runs, paths + 1).right_singular()[1][:, -1]
    poles = np.roots(annihilating_filter).astype(complex)
    return np.pad(poles, (0, paths - len(poles)), constant_values=1)  # A leading zero costs a root.
