"""Array types, all with 64 bits to a real number. Docstrings give each array's axes, by these names.

antennas: The rows of one request, which the reply describes.
frames: Requests of a batch, which share nothing but their layout.
rows: All that share their delays: the antennas, then those of earlier frames. See `PathModel.earlier_rows`.
pilots, subcarriers: Where the channel was measured, and where it is wanted.
paths, taps: Delays that were fitted, and delays at which a prior has power.
cells, bins: Even steps in delay, of at most half a sample and of about one.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Complexes = NDArray[np.complexfloating]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
