"""Warnings on noise that is not white: what was seen, what was done about it, and what the user can do."""

import numpy as np

from app.notices import Notice, on_antennas
from app.numerics.types import Booleans, Integers
from app.signal_model.noise import Whitening
from app.signal_model.pilots import Pilots


def on_marked_antennas(is_marked: Booleans, is_live: Booleans) -> str:
    """Names the antennas that have a mark among their [live antennas, ...] values."""
    is_hit = is_marked.reshape(len(is_marked), -1).any(axis=1)
    antennas = np.flatnonzero(is_live)
    return on_antennas((antennas if is_hit.all() else antennas[is_hit]).tolist(), len(is_live))


def outlier_subcarriers(pilots: Pilots) -> Integers:
    """As the user numbers them."""
    numbers = pilots.pattern.places.numbers
    if pilots.noise.is_outlier.size == 1:
        return numbers[:0]
    return numbers[pilots.noise.is_outlier.reshape(-1, len(numbers)).any(axis=0)]


def outlier_notice(where: str, places: str) -> Notice:
    return Notice(
        "outlier_pilots",
        f"Pilots that fit no channel were set aside {where}: {places}. "
        "Look there for carrier leakage, a spur, an interferer or a wrong reference symbol.",
    )


def noise_notices(pilots: Pilots) -> list[Notice]:
    noise, notices = pilots.noise, []
    if noise.is_outlier.any():
        where = _on_rows(noise.is_outlier, pilots)
        is_hit = np.flatnonzero(noise.is_outlier.reshape(-1, len(pilots.pattern.subcarriers)).any(axis=0))
        notices.append(outlier_notice(where, pilots.pattern.places.named(is_hit)))
    is_pilot = pilots.pattern.is_used_by(pilots.ports)
    if (is_uneven := noise.is_uneven(is_pilot)).any():
        notices.append(_uneven_notice(pilots, is_uneven, is_pilot))
    if noise.whitening is not None:
        notices.append(_correlated_notice(noise.whitening))
    return notices


def _on_rows(is_marked: Booleans, pilots: Pilots) -> str:
    """A whitened row is a mixture of all antennas."""
    if pilots.noise.whitening is not None:
        return "on one or more antennas"
    return on_marked_antennas(is_marked, pilots.is_live)


def _uneven_notice(pilots: Pilots, is_uneven: Booleans, is_pilot: Booleans) -> Notice:
    noise, pattern = pilots.noise, pilots.pattern
    variances = np.where(~noise.is_outlier & is_pilot, noise.relative_variance, np.nan)[is_uneven]
    spreads = np.nanmax(variances, axis=1) / np.nanmin(variances, axis=1)
    worst = variances[spreads.argmax()].reshape(len(pattern.times_s), -1)
    symbols, columns = np.nonzero(worst == np.nanmax(worst))
    place = pattern.places.span(columns.min(), columns.max())
    if len(pattern.times_s) > 1:
        place += f" of symbol {pattern.symbol_numbers[symbols[0]]}"
    return Notice(
        "uneven_noise",
        f"The noise differs by up to {10 * np.log10(spreads.max()):.0f} dB between the pilots "
        f"{_on_rows(is_uneven, pilots)}, and is loudest on {place}. The pilots were weighted by it. Look for an "
        "interferer there, or for a filter that shapes the noise.",
    )


def _correlated_notice(whitening: Whitening) -> Notice:
    antennas, rows = whitening.colouring.shape
    if rows < antennas:
        cause = f"The {antennas} antennas hold only {rows} different signals, so some are copies of others."
    else:
        share = 100 * whitening.dominant_share
        cause = f"The antennas share their noise: {share:.0f} % of it is one signal, as from an interferer."
    return Notice("correlated_noise", f"{cause} The noise was whitened, and the bounds allow for that.")
