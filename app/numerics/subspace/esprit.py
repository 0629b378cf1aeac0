"""Algorithm 2 of the paper: Block-ESPRIT TLS."""

import numpy as np

from app.numerics.subspace.toeplitz import BlockToeplitz
from app.numerics.types import Complexes


def block_esprit(matrix: BlockToeplitz, paths: int) -> Complexes:
    """[paths] poles zₖ of y[n] = Σₖ cₖ zₖⁿ: the eigenvalues of Ψ in Ξ₁ = Ξ₀ Ψ, solved by total least squares.

    The subspace is that of V in H = U S Vᴴ; the paper prints V for Vᴴ. H needs more columns than paths.
    """
    subspace = matrix.signal_subspace(paths)
    unrotated, rotated = subspace[:-1], subspace[1:]
    both = np.hstack([unrotated, rotated])
    null_space = np.linalg.svd(both, full_matrices=len(both) < 2 * paths)[2].conj().T[:, paths:]
    rotation = -null_space[:paths] @ np.linalg.pinv(null_space[paths:])
    return np.linalg.eigvals(rotation).astype(complex)
