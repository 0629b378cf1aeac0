"""The fit of pilots on several ports or symbols: place the ports, run the passes, and test what they leave."""

import numpy as np

from app.impairments.scoring.combs import combs_of, relative_levels, usual_levels
from app.numerics.delay.residual import ResidualFlags, ResidualTest, scan_residual
from app.numerics.floors import TINY
from app.numerics.kernels.lazy import lazy
from app.numerics.types import Booleans, Integers
from app.receiver.data.covariance import is_coherent
from app.receiver.joint.channels import channel_models
from app.receiver.joint.family_fit import FamilyFit
from app.receiver.joint.groups import folded_pilots, unfolded_channel
from app.receiver.joint.passes import Passes
from app.receiver.joint.transmitters import regrouped
from app.receiver.ports.allocation import without_empty_blocks
from app.receiver.ports.placement import Placement, place_ports
from app.receiver.settings import Memory, Receiver
from app.receiver.time.bridging import with_losses_bridged
from app.signal_model.channel import ChannelModel
from app.signal_model.noise import NoiseModel
from app.signal_model.pilots import Pilots

_STEPS_IN_AN_OCTAVE = 3  # Of the weights, so that most parts of the band share their filters. It costs 0.01 dB.
_NEARLY_ONE = 0.9  # Weights that differ by less gain under 0.01 dB.
_DOF_PENALTY = 2.0  # Akaike's: what a wider window must explain for each further unknown, in noise variances.
_EXACT = 1e-7  # Noise under this share of the power is the fit's own error, which is far from even.


class JointFit:
    """`groups` is the number of precoding groups, of one width and with the same covers, that fill the allocation."""

    def __init__(self, pilots: Pilots, receiver: Receiver, memory: Memory | None, groups: int = 1) -> None:
        pilots = with_losses_bridged(pilots)
        self.ignores_weights = pilots.expected is None and not pilots.noise.weights.all()
        if receiver.is_robust and groups == 1:
            pilots = without_empty_blocks(pilots)
        if pilots.allocated is not None:
            receiver = receiver._replace(subcarriers=np.intersect1d(receiver.subcarriers, pilots.allocated))
        self.receiver, self.earlier, self.groups = receiver, memory, groups
        self._passes = self._passes_over(pilots)
        if receiver.is_robust and (transmitters := regrouped(self._passes, pilots.transmitters)):
            offsets = {
                new: pilots.offsets[old]
                for old, new in zip(pilots.transmitters, transmitters, strict=True)
                if old in pilots.offsets
            }
            pilots = pilots._replace(transmitters=transmitters, offsets=offsets)
            self._passes = self._passes_over(pilots)
        self.placement = placement = self._passes.placement
        self.pilots = pilots._replace(pattern=pilots.pattern.without_symbols(placement.pilots.pattern.foreign_symbols))
        self.ports, self.silent, self.is_empty = tuple(placement.transmitters), placement.silent, placement.is_empty
        self.transmitters, self.windows_s = placement.transmitters, placement.windows_s
        self.estimates = [each.estimate for each in self._passes.fits]

    def _passes_over(self, pilots: Pilots) -> Passes:
        self._on_rows = self.receiver
        if self.groups > 1:
            pilots = folded_pilots(pilots, self.receiver.subcarriers, self.groups)
            self._on_rows = self.receiver._replace(subcarriers=pilots.pattern.subcarriers)
        return _best_passes(place_ports(_balanced(pilots), self._on_rows), self._on_rows, self.earlier)

    @property
    def has_coherent_residual(self) -> bool:
        """Whether what it leaves of the first port's pilots looks like a neighbour's signal."""
        pattern, residual = self.placement.pilots.pattern, self._passes.residual
        is_outlier = self.pilots.noise.is_outlier
        own = residual[:, pattern.is_used_by((0,)) & ~np.atleast_2d(is_outlier).any(axis=0)]
        return is_coherent(own.reshape(len(own) // self.groups, self.groups, -1))

    def outliers_on(self, symbols: Integers, columns: Integers) -> Booleans:
        """[1 or antennas, symbols, columns]. A subcarrier with an outlier on every pilot symbol has them on all."""
        noise, pattern = self.pilots.noise, self.pilots.pattern
        if noise.is_outlier.size == 1:
            return np.zeros((1, len(symbols), len(columns)), bool)
        is_outlier = noise.is_outlier.reshape(-1, *pattern.covers.shape[1:])[..., columns]
        is_outlier = is_outlier if noise.whitening is None else is_outlier.max(axis=0, keepdims=True)
        result = np.repeat(is_outlier.all(axis=1, keepdims=True), len(self.receiver.times_s), axis=1)
        result[:, pattern.symbol_numbers] = is_outlier
        return result[:, symbols]

    @property
    def is_clear(self) -> bool:
        """Whether some port's channel is louder than the noise."""
        return any((each.powers > self._passes.variance[:, None]).any() for each in self._passes.fits)

    @lazy
    def residual_test(self) -> ResidualTest:
        """Each window has been widened as far as it may, so only the flags are left to raise."""
        passes, balanced = self._passes, self._passes.placement.pilots
        residual = passes.residual if balanced.noise.is_even else passes.residual * np.sqrt(balanced.noise.weights)
        energies = np.vecdot(balanced.values, balanced.values).real
        if (np.vecdot(residual, residual).real < _EXACT * energies).all():
            return ResidualTest.nothing(np.zeros(len(residual)))
        power = energies / np.count_nonzero(balanced.pattern.is_used_by(self.ports))
        combs, levels = combs_of(balanced.pattern, self.ports), []
        is_uneven = is_correlated = False
        for comb in combs:
            rows = comb.rows(residual)
            own = np.vecdot(rows, rows).real.reshape(comb.symbols, -1) / comb.grid.pilots + _EXACT * power + TINY
            _, _, over_band, between_rows, _ = scan_residual(
                comb.grid.bins, rows, np.tile(power, comb.symbols), own.ravel(), False
            )
            is_uneven |= over_band
            is_correlated |= between_rows
            levels.append(own)
        for comb, own in zip(combs, levels, strict=True):
            is_uneven |= bool((relative_levels(own, usual_levels(levels), comb.grid.pilots) != 1).any())
        has_unlike_rows = any(each.residual_test.flags.has_unlike_rows for each in self.estimates)
        flags = ResidualFlags(is_uneven, is_correlated, has_unlike_rows=has_unlike_rows)
        return ResidualTest.nothing(passes.variance, flags)

    @property
    def noise(self) -> NoiseModel:
        variance = self._passes.variance.reshape(-1, self.groups).mean(axis=1)
        return self.pilots.noise._replace(variance=variance / self.pilots.noise.row_scales)

    @lazy
    def _finished(self) -> Passes:
        """Only the fit that stands is worth a pass with the antenna array."""
        if not self.is_empty and (looks := self.receiver.looks(self.placement.pilots)) is not None:
            self._passes.use_array(looks)
        return self._passes

    @property
    def memory(self) -> Memory | None:
        return self.earlier if self.is_empty else self._finished.memory

    @property
    def fits(self) -> list[FamilyFit]:
        return self._finished.fits

    def channels(self) -> dict[int, ChannelModel]:
        """On the antennas, and also of the ports that were not asked for."""
        channels, whitening = {}, self.pilots.noise.whitening
        for fit in self.fits:
            for port, on_rows in channel_models(fit, self.pilots.pattern, self._on_rows):
                channel = unfolded_channel(on_rows, self.groups, self.receiver.subcarriers)
                channel = channel if whitening is None else channel.coloured(whitening.colouring)
                channels[port] = channel.with_timing(
                    self._passes.timings[fit.family.transmitter], self.receiver.times_s
                )
        return dict(sorted(channels.items()))


def _balanced(pilots: Pilots) -> Pilots:
    """What the rows' weights have in common goes into the covers, as if the pilots had been sent that much louder."""
    if pilots.noise.is_even:
        return pilots
    common, noise = pilots.noise.balanced()
    octaves = (_STEPS_IN_AN_OCTAVE * np.log2(common + TINY)).round() / _STEPS_IN_AN_OCTAVE
    roots = np.where(common > 0, np.exp2(octaves / 2), 0)
    if noise.weights[:, common > 0].min() > _NEARLY_ONE:
        noise = noise._replace(weights=np.ones((1, 1)))
    return pilots._replace(
        pattern=pilots.pattern.times(roots.reshape(pilots.pattern.covers.shape[1:])),
        values=pilots.values * roots,
        noise=noise,
        expected=None if pilots.expected is None else pilots.expected * roots,
    )


def _best_passes(placement: Placement, receiver: Receiver, memory: Memory | None) -> Passes:
    """Again with the ports that only a fit shows, and with wider windows for the transmitters that press on theirs."""
    passes = Passes(placement, receiver, memory)
    if revived := placement.revived(passes.alone):
        placement, passes = revived, Passes(revived, receiver, memory)
    cramped = set()
    for each in passes.fits:
        test = each.estimate.residual_test
        presses = test.flags.is_at_edge or test.outside_delay_s is not None
        if presses and each.family.grid.window_s != placement.search_range_s:
            cramped.add(each.family.transmitter)
    if not cramped:
        return passes
    wide = Passes(placement.widened(cramped), receiver, memory)
    explained = np.vecdot(passes.residual, passes.residual).real - np.vecdot(wide.residual, wide.residual).real
    penalty = _DOF_PENALTY * len(explained) * (max(wide.dof - passes.dof, 0) + 1)
    return wide if np.sum(explained / passes.variance) > penalty or not passes.dof else passes
