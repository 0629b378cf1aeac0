"""Precoding groups as more rows of one fit. Each has gains of its own, and all share the delays and the Doppler."""

import hashlib
from dataclasses import replace

import numpy as np

from app.numerics.delay.spread import FirstArrival
from app.numerics.types import Integers
from app.signal_model.channel import ChannelModel, pooled
from app.signal_model.pilots import Pilots
from app.signal_model.places import Places


def folded(values: np.ndarray, groups: int) -> np.ndarray:
    """[antennas x groups, ..., subcarriers of a group] from [antennas, ..., subcarriers]."""
    if groups == 1:
        return values
    split = np.moveaxis(values.reshape(*values.shape[:-1], groups, -1), -2, 1)
    return split.reshape(-1, *split.shape[2:])


def unfolded(values: np.ndarray, groups: int) -> np.ndarray:
    """The inverse of `folded`."""
    if groups == 1:
        return values
    split = np.moveaxis(values.reshape(-1, groups, *values.shape[1:]), 1, -2)
    return split.reshape(*split.shape[:-2], -1)


def folded_pilots(pilots: Pilots, subcarriers: Integers, groups: int) -> Pilots:
    """On the first of so many groups, which fill these subcarriers and have the same covers."""
    pattern, noise = pilots.pattern, pilots.noise
    columns = pattern.subcarriers.searchsorted(subcarriers)
    first = columns[: len(columns) // groups]

    def rows(values: np.ndarray) -> np.ndarray:
        by_symbol = np.broadcast_to(values, pilots.values.shape).reshape(len(pilots.values), len(pattern.times_s), -1)
        return folded(by_symbol[..., columns], groups).reshape(len(pilots.values) * groups, -1)

    own = replace(
        pattern,
        covers=np.ascontiguousarray(pattern.covers[..., first]),
        subcarriers=pattern.subcarriers[first],
        places=Places(pattern.places.numbers[first]),
        key=hashlib.sha256(pattern.key + first.tobytes()).digest(),
    )
    if noise.has_variance:
        noise = noise._replace(variance=noise.variance.repeat(groups))
    if not noise.is_even:
        noise = noise._replace(weights=rows(noise.weights))
    expected = None if pilots.expected is None else rows(pilots.expected)
    return pilots._replace(pattern=own, values=rows(pilots.values), noise=noise, expected=expected, groups=groups)


def unfolded_channel(channel: ChannelModel, groups: int, subcarriers: Integers) -> ChannelModel:
    """With a row for each antenna, over the subcarriers of all groups. The paths' amplitudes are the first group's."""
    if groups == 1:
        return channel
    firsts = np.arange(0, len(channel.spectra), groups)

    def mean(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, groups, *values.shape[1:]).mean(axis=1)

    statistics = channel.delay_statistics
    return channel._replace(
        spectra=unfolded(channel.spectra, groups),
        subcarriers=subcarriers,
        error_variance=mean(channel.error_variance),
        paths=channel.paths.take(firsts),
        first_arrival=FirstArrival(*(each[firsts] for each in channel.first_arrival)),
        delay_statistics=statistics and pooled(statistics, np.maximum(channel.power, 0), len(firsts)),
        diffuse_fraction=channel.diffuse_fraction[firsts],
        samples=np.sqrt(mean(abs(channel.samples) ** 2)) + 0j,
        sample_noise=mean(channel.sample_noise),
    )
