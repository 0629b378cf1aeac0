"""An echo that is later than the comb of the pilots can tell, and so passes there for an earlier path.

The data lies on every subcarrier. Whatever it holds, its power ripples over the band with the lag between any two
paths, and no lag should be longer than the delay window is wide.
"""

import math

import numpy as np
from scipy import fft

from app.numerics.kernels.cache import remember
from app.numerics.types import Floats, Integers
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.receiver.ports.detection import hann_over_runs

_FALSE_RATE, _FLOOR_SIGMAS = 1e-4, 3.0
_FAINTEST = 1e-4  # Of the mean power's own peak. The taper's side lobes lie below it.
_SKIRT_BINS, _LOBE_BINS = 5, 2
_FEWEST_LAGS = 16


def late_echo_lag(powers: Floats, columns: Integers, widest_lag: float) -> float | None:
    """The lag of the strongest ripple past `widest_lag`, in symbols of 1 / spacing; None if there is none.

    A lag L looks like 1 - L.

    Args:
        powers: [antennas, columns] of the data, summed over some symbols.
    """
    taper, lags, size = remember(("lags", columns.tobytes(), widest_lag), lambda: _lags(columns, widest_lag))
    if len(lags) < _FEWEST_LAGS:
        return None
    padded = np.zeros((len(powers), size))
    padded[:, columns - columns[0]] = powers * taper
    spectrum = np.sum(abs(fft.rfft(padded)) ** 2, axis=0)
    floor = np.median(spectrum[lags]) / math.log(2) * (1 + _FLOOR_SIGMAS / math.sqrt(len(lags) * len(columns) / size))
    lag = lags[spectrum[lags].argmax()]
    is_sure = spectrum[lag] > max(floor * math.log(len(lags) / _FALSE_RATE), _FAINTEST * spectrum[0])
    return lag / size if is_sure else None


def _lags(columns: Integers, widest_lag: float) -> tuple[Floats, Integers, int]:
    """The taper, the bins to test, and the FFT's size. Patterns that repeat in each block are left out."""
    size = fft.next_fast_len(int(np.ptp(columns)) + 1, real=True)
    runs = 1 + np.count_nonzero(np.diff(columns) > 1)
    bin_width = runs / len(columns)
    lags = np.arange(size // 2 + 1) / size
    off_pattern = abs(lags * BLOCK_SUBCARRIERS - np.round(lags * BLOCK_SUBCARRIERS)) / BLOCK_SUBCARRIERS
    is_tested = (lags > widest_lag + _SKIRT_BINS * bin_width) & (off_pattern > _LOBE_BINS * bin_width)
    return hann_over_runs(columns), np.flatnonzero(is_tested), size
