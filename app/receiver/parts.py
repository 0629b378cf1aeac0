"""A slot whose parts have gains of their own: precoding groups, and hops.

Parts with the same symbols and pilots make one *stack*, which is fitted at once. The largest goes first, and lends its
delays to the others, as a tracked stream's earlier slot would.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from app.estimators.protocol import TrackingEstimator
from app.notices import Notice
from app.numerics.types import Booleans, Floats, Integers
from app.receiver import notices
from app.receiver.data.grid import DataGrid
from app.receiver.ports.allocation import without_empty_blocks
from app.receiver.receive import Reception, receive_slot
from app.receiver.settings import Memory, Receiver
from app.signal_model.channel import ChannelModel
from app.signal_model.pilots import Pilots

_OF_ANY_STACK = ("data_mismatch", "unchecked")  # A small stack's other warnings say only that it is small.
_SMALL = 0.5  # Of the largest.
_FEW_SUBCARRIERS = 48


def receive_parts(
    pilots: Pilots, receiver: Receiver, memory: Memory | None, grid: DataGrid, spared_s: float
) -> Reception:
    if (parts := grid.signal.reference.parts) is None:
        return receive_slot(pilots, receiver, memory, grid, spared_s)
    given, found = pilots, []
    if receiver.is_robust and (pilots := without_empty_blocks(pilots)).allocated is not None:
        parts = np.where(np.isin(pilots.pattern.subcarriers, pilots.allocated), parts, -1)
        found = list(notices.on_corrections(given, pilots))
    estimator = receiver.estimator
    can_lend = isinstance(estimator, TrackingEstimator) and estimator.learns_profile(receiver.options)
    stacks = _stacks(parts, pilots)
    lent = memory or (Memory() if can_lend and len(stacks) > 1 else None)
    receptions: list[Reception] = []
    for numbers in stacks:
        is_own = np.isin(parts, numbers)
        own_pilots, own_grid = _within(pilots, grid, is_own)
        if receptions:
            lent, own_pilots = receptions[0].memory, _after(own_pilots, receptions[0], is_own)
        receptions.append(receive_slot(own_pilots, receiver, lent, own_grid, spared_s, len(numbers)))
    masks = [np.isin(parts, numbers) for numbers in stacks]
    return _joined(receptions, masks, found)._replace(memory=memory and receptions[0].memory)


def _stacks(parts: Integers, pilots: Pilots) -> list[list[int]]:
    """The numbers of each one's parts, by rising frequency. The largest is first."""
    alike, pattern = defaultdict(list), pilots.pattern
    for number in np.unique(parts[parts >= 0]).tolist():
        symbols, columns = (np.flatnonzero((parts == number).any(axis=axis)) for axis in (1, 0))
        covers = pattern.covers[:, np.isin(pattern.symbol_numbers, symbols)][..., columns]
        alike[symbols.tobytes(), np.diff(columns).tobytes(), covers.tobytes()].append((columns[0], number))
    stacks = ([number for _, number in sorted(each)] for each in alike.values())
    return sorted(stacks, key=lambda numbers: -np.isin(parts, numbers).sum())


def _within(pilots: Pilots, grid: DataGrid, is_own: Booleans) -> tuple[Pilots, DataGrid]:
    """Of these [symbols, subcarriers] alone."""
    pattern, reference = pilots.pattern, grid.signal.reference
    own = pilots._replace(
        pattern=pattern.times(is_own[pattern.symbol_numbers]), allocated=pattern.subcarriers[is_own.any(axis=0)]
    )
    tracking = None if reference.tracking is None else reference.tracking * is_own
    reference = replace(reference, is_data=reference.is_data & is_own, parts=np.where(is_own, 0, -1), tracking=tracking)
    return own, grid._replace(signal=grid.signal._replace(reference=reference))


def _after(pilots: Pilots, first: Reception, is_own: Booleans) -> Pilots:
    """A stack that has too few pilots to measure the noise takes the first one's."""
    if pilots.noise.is_known or first.noise.whitening is not None or is_own.any(axis=0).sum() > _FEW_SUBCARRIERS:
        return pilots
    return pilots._replace(noise=pilots.noise._replace(variance=first.noise.variance, is_known=True))


def _joined(receptions: list[Reception], masks: list[Booleans], found: list[Notice]) -> Reception:
    first, data = receptions[0], receptions[0].data
    found = found + first.notices
    for reception, is_own in zip(receptions[1:], masks[1:], strict=True):
        assert data is not None
        assert reception.data is not None
        is_small = is_own.sum() < _SMALL * masks[0].sum()
        found += [each for each in reception.notices if not is_small or each.code in _OF_ANY_STACK]
        data = data.plus(reception.data)
    channels = {port: _side_by_side([each.channels[port] for each in receptions], masks) for port in first.channels}
    outliers = np.unique(np.concatenate([each.outlier_subcarriers for each in receptions]))
    return first._replace(channels=channels, notices=found, data=data, outlier_subcarriers=outliers)


def _side_by_side(channels: list[ChannelModel], masks: list[Booleans]) -> ChannelModel:
    """With the paths of the first. Each one's modes are zero outside its own [symbols, subcarriers]."""
    if len(channels) == 1:
        return channels[0]
    subcarriers = np.unique(np.concatenate([each.subcarriers for each in channels]))
    bases, spectra, sums = [], [], np.zeros(channels[0].error_variance.shape)
    for channel, is_own in zip(channels, masks, strict=True):
        basis, own = channel.basis, channel.spectra
        if channel.delays_s is not None:
            basis, own = np.eye(len(basis), dtype=complex), channel.at(np.arange(len(basis)))
        bases.append(basis * is_own.any(axis=1, keepdims=True))
        spectra.append(np.zeros((*own.shape[:2], len(subcarriers)), complex))
        spectra[-1][..., subcarriers.searchsorted(channel.subcarriers)] = own
        sums += channel.error_variance * is_own.sum(axis=1)
    counts: Floats = np.sum(masks, axis=(0, 2), dtype=float)
    return channels[0]._replace(
        basis=np.hstack(bases),
        spectra=np.concatenate(spectra, axis=1),
        subcarriers=subcarriers,
        error_variance=sums / np.where(counts > 0, counts, np.nan),
        delays_s=None,
    )
