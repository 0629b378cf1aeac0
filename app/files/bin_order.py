"""A table or an array does not say whether its subcarriers are signed, or an FFT's bins."""

from typing import Any

import numpy as np

from app.errors import RequestError
from app.files.hints import Reading, Request
from app.phy.fft_order import fft_size_of_bins, has_guards_in_the_middle, has_swapped_halves

_TRIED_ROWS = 16
_OTHERWISE = "If the pilots do lie as they are numbered, give --param indexing=signed."


def settle_bin_order(requests: list[Request], reading: Reading) -> None:
    """For frames that share a layout. Bins that are taken for subcarriers give false paths, so doubt is refused."""
    layout: dict[str, Any] = requests[0].get("layout", {})
    if layout.get("type") != "dft":
        return
    listed = np.ravel(layout.get("subcarriers", ()))
    if listed.dtype.kind not in "iuf" or not np.isfinite(listed).all():
        return  # The pipeline will say what is wrong.
    if "indexing" in layout:
        if layout["indexing"] == "fft" and len(listed) and listed.min() > 0 and listed.max() == layout.get("fft_size"):
            reading.warn("units_assumed", "The bins reach fft_size, and so were counted from 1, as MATLAB does.")
            for request in requests:
                request["layout"] = layout | {"subcarriers": listed - 1}
        return
    if size := fft_size_of_bins(listed):
        raise RequestError(
            "layout.indexing",
            f"The subcarriers look like the bins of an FFT of {size}, in whose order the upper half are the negative "
            f"frequencies. If so, give --param indexing=fft and --param fft_size={size}. {_OTHERWISE}",
        )
    is_every_bin = (
        (np.diff(listed) == 1).all() if len(listed) else "start" in layout and layout.get("step") in (None, 1)
    )
    pilots = np.concatenate([request["pilots"][:_TRIED_ROWS] for request in requests[:_TRIED_ROWS]])
    if not is_every_bin:
        return
    if has_guards_in_the_middle(pilots):
        raise RequestError(
            "layout.indexing",
            "The pilots are null in the middle, as in an FFT's order, which has the carrier first. If so, give "
            f"--start 0, --param indexing=fft and --param fft_size={pilots.shape[1]}. {_OTHERWISE}",
        )
    if has_swapped_halves(requests[0]["pilots"][:_TRIED_ROWS]):
        reading.warn(
            "maybe_fft_order",
            "The response breaks in the middle, but runs on from the last pilot to the first, as in an FFT's order. "
            "If so, the delays are false: swap the halves, as fftshift does, or list each pilot's signed subcarrier.",
        )
