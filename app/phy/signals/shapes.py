"""The refusal of a grid whose size or order does not suit its signal."""

from collections.abc import Sequence

from app.errors import RequestError


def _sizes(sizes: Sequence[int], noun: str) -> str:
    if len(sizes) == 1:
        return f"{sizes[0]} {noun}"
    step = sizes[1] - sizes[0]
    return f"{sizes[0]} to {sizes[-1]} {noun}{f' in steps of {step}' if step > 1 else ''}"


def require_grid(shape: tuple[int, int, int], symbols: range, subcarriers: range, condition: str) -> None:
    """Refuse a grid unless it has so many symbols and subcarriers. `condition` says why, and ends the sentence."""
    if shape[1] in symbols and shape[2] in subcarriers:
        return
    message = (
        f"grid has shape {list(shape)}, but should be [antennas][symbols][subcarriers], with "
        f"{_sizes(symbols, 'symbols')} and {_sizes(subcarriers, 'subcarriers')} {condition}."
    )
    is_reversed = shape[1] in symbols and shape[0] in subcarriers
    is_transposed = shape[2] in symbols and shape[1] in subcarriers
    if is_reversed or (is_transposed and shape[0] == 1):
        message += " It seems to be in MATLAB's order, [subcarriers][symbols][antennas]: send permute(grid, [3 2 1])."
    elif is_transposed:
        message += " Its symbols and subcarriers seem to be swapped."
    raise RequestError("grid", message)
