"""Array types. All are 64 bits to a real number. Docstrings give the axes."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Complexes = NDArray[np.complexfloating]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
