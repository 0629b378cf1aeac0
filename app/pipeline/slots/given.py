"""The arrays that a slot may bring beside its grid: the data that was sent, and another estimator's response."""

import numpy as np

from app.errors import RequestError
from app.numerics.types import Booleans, Complexes, Integers
from app.phy.signals.mapping import MappedSignal

_LARGEST_DATUM = 1e3  # Data has unit power.


def checked_data(data: Complexes, mapped: MappedSignal) -> Complexes:
    """With NaN wherever the signal has no data. Raises RequestError."""
    reference = mapped.reference
    expected = [len(mapped.ports), *reference.is_data.shape]
    if list(data.shape) != expected:
        message = f"data has shape {list(data.shape)}, but should be [ports][symbols][subcarriers], {expected}."
        raise RequestError("data", message)
    known = np.where(reference.is_data & ~np.isnan(data), data, complex(np.nan, np.nan))
    if (abs(known) > _LARGEST_DATUM).any():
        raise RequestError("data", f"data peaks at {np.nanmax(abs(known)):.3g}, but should have a mean power of one.")
    return known


def checked_candidate(candidate: Complexes, mapped: MappedSignal, symbols: Integers, is_live: Booleans) -> Complexes:
    """In double precision, with zeros where nothing is scored. Raises RequestError."""
    reference = mapped.reference
    expected = [len(is_live), len(mapped.ports), len(symbols), len(reference.is_allocated)]
    if list(candidate.shape) != expected or not len(symbols):
        raise RequestError(
            "candidate",
            f"candidate has shape {list(candidate.shape)}, but should be shaped as frequency_response, "
            f"[antennas][ports][symbols][subcarriers], {expected}. output.symbols says which symbols it holds.",
        )
    is_scored = reference.is_allocated if reference.parts is None else reference.parts[symbols] >= 0
    candidate = np.where(is_scored & is_live[:, None, None, None], candidate, 0).astype(complex)
    if not (is_number := abs(candidate) < 1e150).all():
        place = [int(each) for each in np.unravel_index(is_number.argmin(), candidate.shape)]
        raise RequestError("candidate", f"candidate lacks a number at {place}, which is inside the allocation.")
    return candidate
