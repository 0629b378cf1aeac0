"""A radio's faults in a slot: the signs of one in a fit's residual, and the pilots with it mended.

Other ports look like late paths, so the symbols that have one pattern of pilots are diagnosed as one frame.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.notices import Notice
from app.numerics.delay.detectors import has_flat_top
from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.residual import scan_residual
from app.numerics.floors import TINY
from app.numerics.impairments.clipping import at_limits
from app.numerics.impairments.diagnosis import Diagnosis, diagnose
from app.numerics.impairments.explanation import Frame
from app.numerics.impairments.mixing import Mixing, mixing_in
from app.numerics.impairments.skew import Skews
from app.numerics.kernels.cache import remember
from app.numerics.types import Complexes, Floats, Integers
from app.phy.cdm_groups import Ports, groups_of, usual_gap
from app.phy.covers import Covers
from app.pipeline import fault_notices
from app.pipeline.mending import FEWEST_PILOTS, most_diagnosed_paths
from app.pipeline.slots import notices
from app.pipeline.slots.fitting import SlotFit
from app.pipeline.slots.prepare import SlotJob
from app.receiver.reception import Reception, reception_of

_EXACT = 1e-7  # Noise under this share of the power is the fit's own error, which is far from even.
_LOUDER, _LEVEL_SIGMAS = 1.5, 5.0  # Weighting a symbol that is less loud than this gains under 0.2 dB.


class _Pattern(NamedTuple):
    """The symbols on which one group of ports uses the same subcarriers."""

    symbols: Integers  # Among the pilot symbols.
    columns: Integers
    elements: Integers  # [symbols, pilots]
    sizes: Floats  # [symbols, pilots] of what is sent.
    grid: DelayGrid  # With all the delays that these pilots tell apart.

    def rows(self, values: np.ndarray) -> np.ndarray:
        """[symbols x antennas, pilots] of [antennas, elements]."""
        return values.take(self.elements, axis=1).swapaxes(0, 1).reshape(-1, len(self.columns))

    def put(self, rows: np.ndarray, values: np.ndarray) -> None:
        values[:, self.elements] = rows.reshape(len(self.symbols), len(values), -1).swapaxes(0, 1)


class Repair(NamedTuple):
    """What was done to the pilots, and must be undone in the reply."""

    notices: tuple[Notice, ...] = ()
    gains: Complexes | None = None  # [antennas, subcarriers] steps and skews, which were divided out.
    delay_doubt_s: float = 0.0
    loudness: Floats | float = 1.0  # [antennas] the mean noise, over that of a pilot of weight one.
    outliers: Integers = np.empty(0, np.int64)  # Subcarriers.
    mixing: Mixing | None = None


def _even_combs(columns: Integers) -> list[Integers]:
    """Pilots in pairs as two combs. Together they would give every path lobes, and a slow search."""
    if len(columns) < 2 * FEWEST_PILOTS or (least := np.diff(columns).min()) == usual_gap(columns):
        return [columns]
    places = columns % (least + usual_gap(columns))
    return [columns[places == place] for place in np.unique(places)] if len(set(places)) == 2 else [columns]


def _patterns(covers: Covers, ports: Ports) -> list[_Pattern]:
    def build() -> Iterator[_Pattern]:
        for group in groups_of(covers, ports):
            sizes, alike = abs(covers.values[list(group.ports)]).max(axis=0), defaultdict(list)
            for symbol, own in enumerate(sizes):
                for comb in _even_combs(np.flatnonzero(own)):
                    alike[tuple(comb)].append(symbol)
            for columns, symbols in ((np.array(key), np.array(own)) for key, own in alike.items()):
                if len(columns) >= FEWEST_PILOTS:
                    subcarriers, elements = covers.subcarriers[columns], symbols[:, None] * sizes.shape[1] + columns
                    range_s = 1 / (float(np.diff(subcarriers).min()) * covers.spacing_hz)
                    window_s = -range_s / 4, 3 * range_s / 4
                    grid = DelayGrid.of(subcarriers, covers.spacing_hz, np.ones(len(columns)), window_s)
                    yield _Pattern(symbols, columns, elements, sizes.take(elements), grid)

    return remember(("patterns", covers.key, ports), lambda: list(build()))


def _are_uneven(ratios: Floats, pilots: int) -> np.ndarray:
    """Of noise levels over their usual one."""
    return abs(np.log(ratios)) > np.log(_LOUDER) + _LEVEL_SIGMAS / np.sqrt(pilots)


def shows_symptom(job: SlotJob, fit: SlotFit) -> bool:
    covers, values, trust, _ = fit.placement.reception
    residual = fit.residual if trust is None else fit.residual * np.sqrt(trust)
    power = np.vecdot(values, values).real / np.count_nonzero(job.recipe.pilots.descrambling)
    if (np.vecdot(residual, residual).real < _EXACT * np.vecdot(values, values).real).all():
        return False
    if any(each.complete.residual_test.flags.has_unlike_rows for each in fit.fitted) or has_flat_top(job.received):
        return True
    patterns, levels = _patterns(covers, tuple(fit.placement.transmitters)), []
    for pattern in patterns:
        rows = pattern.rows(residual)
        levels.append(np.vecdot(rows, rows).real.reshape(-1, len(values)) / rows.shape[1] + _EXACT * power + TINY)
        if any(
            scan_residual(pattern.grid.bins, rows, np.tile(power, len(pattern.symbols)), levels[-1].ravel(), False)[2:]
        ):
            return True
    usual = np.median(np.vstack(levels), axis=0) if levels else 1.0
    return any(_are_uneven(own / usual, len(each.columns)).any() for own, each in zip(levels, patterns, strict=True))


def mended(job: SlotJob, fit: SlotFit, values: Complexes, known: Floats | None) -> tuple[Reception, Repair] | None:
    """From the [antennas, elements] descrambled values and their known weights. None if nothing can be named."""
    covers, live = job.covers.times(~fit.placement.is_foreign[:, None]), np.flatnonzero(job.is_live)
    known = np.ones(values.shape) if known is None else known
    patterns, is_at_limit = _patterns(covers, tuple(fit.placement.transmitters)), at_limits(job.received)
    patterns = [each for each in patterns if each.rows(values).any(axis=1).all()]
    are_delays_common = len(live) > 1 and any(each.complete.has_common_delays for each in fit.fitted)
    weights, fitted, found, outliers, diagnoses = known.copy(), values.copy(), [], [np.empty(0, np.int64)], []
    for pattern in patterns:
        sizes, grid = pattern.sizes.repeat(len(live), axis=0), pattern.grid
        samples, most = pattern.rows(values) / sizes, most_diagnosed_paths(grid, job.recipe.limits.max_paths)
        frame = Frame(grid, samples, pattern.rows(known) * sizes**2, np.zeros(samples.shape, bool), most)
        diagnoses.append(diagnosis := diagnose(frame, frame, pattern.rows(is_at_limit), are_delays_common))
        explanation, own = diagnosis.explanation, sizes * _gains(diagnosis, grid.subcarriers)
        pattern.put(explanation.weights / abs(own) ** 2, weights)
        pattern.put(explanation.smoother.fitted * own, fitted)
        labels = fault_notices.Labels(np.tile(live, len(pattern.symbols)), grid.subcarriers)
        found += fault_notices.notices_of(replace(diagnosis, skews=None, mixing=None), labels)
        outliers.append(fault_notices.outlier_subcarriers(diagnosis, labels))
    found += _weigh_symbols(patterns, diagnoses, weights, job.recipe.pilots.reference.pilot_symbols)
    is_kept = (weights > 0) & (job.recipe.pilots.descrambling != 0)
    loudness = np.divide(known, weights, out=np.zeros(known.shape), where=is_kept).sum(1) / is_kept.sum(1).clip(1)
    repair = Repair(tuple(found), None, 0.0, loudness, np.unique(np.concatenate(outliers)))
    if shifted := [each for each in diagnoses if each.steps or each.skews]:
        repair = _with_gains(repair, max(shifted, key=lambda d: d.explanation.model.tables.power.sum()), covers, live)
        assert repair.gains is not None
        gains = np.tile(repair.gains, len(covers.times_s))
        values, fitted, weights = values / gains, fitted / gains, weights * abs(gains) ** 2
    return (reception_of(covers, values, weights, fitted), repair) if repair.notices else None


def _gains(diagnosis: Diagnosis, subcarriers: Integers) -> Complexes:
    """[rows, subcarriers] of its steps and skews."""
    grid, gains = diagnosis.explanation.frame.grid, np.ones((1, len(subcarriers)), complex)
    if diagnosis.steps is not None:
        gains = gains * diagnosis.steps.gains_at(subcarriers, grid.subcarriers)
    return gains if diagnosis.skews is None else gains * diagnosis.skews.gains(subcarriers * grid.spacing_hz)


def _with_gains(repair: Repair, diagnosis: Diagnosis, covers: Covers, live: Integers) -> Repair:
    """They are the receiver's, so they hold for all ports. Each antenna takes those of its loudest symbol."""
    loudest = diagnosis.explanation.model.tables.power.reshape(-1, len(live)).argmax(axis=0)
    rows, found = loudest * len(live) + np.arange(len(live)), repair.notices
    steps = diagnosis.steps and diagnosis.steps._replace(sizes=diagnosis.steps.sizes[rows])
    if (skews := diagnosis.skews) is not None:
        skews = Skews(skews.delays_s[rows] - skews.delays_s[rows].min(), skews.std_s[rows])
        found += (fault_notices.antenna_skew(skews, live, "frequency_response keeps, and toa_s leaves out"),)
    gains = _gains(replace(diagnosis, steps=steps, skews=skews), covers.subcarriers)
    doubt_s = steps.delay_doubt_s(diagnosis.explanation) if steps else 0.0
    return repair._replace(notices=found, gains=gains, delay_doubt_s=doubt_s)


def _weigh_symbols(
    patterns: list[_Pattern], diagnoses: list[Diagnosis], weights: Floats, pilot_symbols: Integers
) -> list[Notice]:
    """Change the [antennas, elements] weights of the symbols whose noise has a level of its own."""
    levels = [each.explanation.noise.level.reshape(-1, len(weights)) for each in diagnoses]
    # What a diagnosis leaves of a dense channel is in its levels, which can then be compared only with each other.
    is_partial, highest, lowest, loudest = any(each.explanation.is_partial for each in diagnoses), 1.0, 1.0, 0
    for pattern, own in zip(patterns, levels, strict=True):
        ratios = own / np.quantile(own if is_partial else np.vstack(levels), 0.5, axis=0, method="lower")
        ratios = np.where(_are_uneven(ratios, len(pattern.columns)), ratios, 1)
        weights[:, pattern.elements] /= ratios.T[..., None]
        if ratios.max() >= highest:
            highest, loudest = ratios.max(), pattern.symbols[ratios.max(axis=1).argmax()]
        lowest = min(lowest, ratios.min())
    return [notices.uneven_symbols(highest / lowest, pilot_symbols[loudest])] if highest > lowest else []


def unmixed(fit: SlotFit) -> tuple[Reception, Mixing] | None:
    """With mixtures of the antennas whose noise is their own; None if the antennas do not share any."""
    covers, values, trust, _ = fit.placement.reception
    is_used = covers.values[list(fit.placement.transmitters)].any(axis=0).ravel()
    residual = fit.residual if trust is None else trust * fit.residual
    values = values - fit.residual + residual
    if (mixing := mixing_in(residual[:, is_used], values[:, is_used], is_used.sum() - fit.dof)) is None:
        return None
    return reception_of(covers, mixing.whitening @ values), mixing
