"""The channel once more, from the whole grid: with data as pilots, and by generalised least squares in interference.

An estimator needs one weight for each subcarrier, and white noise. So it sees the channel that was found before, plus
the weighted residual. That has the same fixed point as the exact problem, which the joint solver is given.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.floors import TINY
from app.numerics.types import Booleans, Complexes, Floats, Integers
from app.phy.cdm_groups import Instants
from app.receiver.data.received import Channels, Received
from app.receiver.joint.channels import channel_models
from app.receiver.joint.fit import JointFit
from app.receiver.joint.groups import folded, unfolded, unfolded_channel
from app.receiver.joint.one_pass import Pass
from app.receiver.joint.solver import error_growth
from app.receiver.ports.families import Family
from app.signal_model.channel import ChannelModel
from app.signal_model.interference import Interference
from app.signal_model.noise import NoiseModel, Whitening

_LOPSIDED = 3.0  # The mean precision's highest eigenvalue over its lowest. Past it, the rows are whitened.
_DENSE = 0.25  # Of a port's fullest symbol. Sparser ones would blind the search for its Doppler.
_ALIKE = 1.6  # Symbols whose energies are so near the usual one are given that. Any difference would pass for fading.
_STEPS_IN_AN_OCTAVE = 4  # Of the symbols' energies, so that the rounds and the slots share their filters.


class Known(NamedTuple):
    """What the ports are taken to have sent. Each array ends in [ports, symbols, subcarriers]."""

    sent: Complexes  # Zero on the elements that are not to be used.
    pull: Complexes | None = None  # [antennas, ...] H Σ, for symbols that were decided with the covariance Σ.


class Disturbance(NamedTuple):
    on_pilots: Interference
    on_data: Interference


class Refit(Pass):
    """One pass, from channels that are about right. `turns` are [ports, symbols, subcarriers] phases that they hold,
    and that the new ones are to be without."""

    def __init__(
        self,
        first: JointFit,
        received: Received,
        start: Channels,
        known: Known,
        disturbance: Disturbance,
        turns: Complexes,
    ) -> None:
        self._first, self._received, self._disturbance = first, received, disturbance
        self._ports, self._groups = list(start), first.groups
        self._symbols = symbols = np.flatnonzero(known.sent.any(axis=(0, 2)))
        sent, is_pilot = (known.sent * turns)[:, symbols], received.is_pilot[symbols]
        self._is_pilot, is_used = is_pilot, np.asarray(sent.any(axis=0))
        self._is_kept = received.is_measured[:, symbols] & is_used & ~first.outliers_on(symbols, received.columns)
        self._set_rows(np.sum(abs(sent) ** 2, axis=0))

        gains = np.where(received.gains == 0, 1, received.gains)[:, None]
        channel = np.stack([each.at(symbols) for each in start.values()], axis=1) * turns[:, symbols].conj()
        explained = np.einsum("apsn,psn->asn", channel, sent)
        values = np.where(self._is_kept, received.values[:, symbols] / gains, explained)
        subcarriers = first.pilots.pattern.subcarriers[received.columns[: len(received.columns) // self._groups]]
        pattern = replace(first.pilots.pattern, times_s=first.receiver.times_s[symbols], symbol_numbers=symbols)
        noise = NoiseModel(whitening=self._whitening)
        pilots = first.pilots._replace(pattern=pattern, values=self._flat(values), noise=noise, groups=self._groups)
        families = self._families_of(sent, subcarriers)
        receiver = first.receiver._replace(subcarriers=subcarriers)
        super().__init__(pilots, families, np.ones(pilots.values.shape[1], bool), receiver, first.earlier)
        self._weigh, self._mixes_rows = self._weighted, True
        levels = np.concatenate([each.levels for each in disturbance if each.directions is not None] or [np.ones(1)])
        self._least_weight = float(levels.min() / levels.max())
        if known.pull is not None:
            pull = known.pull[:, :, symbols] * turns[:, symbols].conj()
            weighted = np.stack([self._precision_times(each) for each in pull.swapaxes(0, 1)], axis=1)
            self._pulls = [self._on_family(weighted, family, self._back) for family in families]

        channels = [self._on_family(channel, family, self._forth) for family in families]
        self._fit_families(self._beside(channels, self._flat(values - explained)))
        self._solve()
        if (looks := receiver.looks(pilots)) is not None:
            self.use_array(looks)

    def channels(self) -> dict[int, ChannelModel]:
        """On the antennas."""
        result, subcarriers = {}, self._first.receiver.subcarriers
        for fit in self.fits:
            for port, channel in channel_models(fit, self._pilots.pattern, self._receiver):
                own = unfolded_channel(channel, self._groups, subcarriers)
                result[port] = own if self._whitening is None else own.coloured(self._whitening.colouring)
        return {port: result[port] for port in self._ports}

    def error_growth(self) -> float:
        """The channels' errors are so many times those that they claim, which are for a covariance that is even.

        What is added points at the neighbours, so the equaliser rejects it.
        """
        all_taps = [each.taps for each in self.fits if each.taps is not None]
        if self._least_weight == 1 or not all_taps:
            return 1.0
        return error_growth(all_taps, self._random_probe(), self._weighting)

    def _set_rows(self, energies: Floats) -> None:
        """Rows whose mean precision is the identity over `variance`, for [symbols, subcarriers] energies."""
        gains, precision = self._received.gains.T, 0j
        for interference, is_own in zip(self._disturbance, (self._is_pilot, ~self._is_pilot), strict=True):
            shares = np.sum(energies * is_own * self._is_kept, axis=1).T / energies.sum()
            cells, roots = interference.cells_of(len(gains)), gains * np.sqrt(shares)
            for cell, matrix in enumerate(interference.matrices(-1)):
                own = roots[cells == cell]
                precision = precision + matrix * (own.conj().T @ own)
        levels = np.diagonal(precision).real + TINY
        strengths, directions = np.linalg.eigh(precision / np.sqrt(np.outer(levels, levels)))
        self._whitening, self._forth, self._back = None, None, np.diag(1 / levels)
        self.variance = np.repeat(1 / levels, self._groups)
        if strengths[-1] > _LOPSIDED * strengths[0] > 0:
            matrix = np.sqrt(strengths)[:, None] * directions.conj().T * np.sqrt(levels / levels.mean())
            self._whitening = Whitening(matrix, np.linalg.inv(matrix), 0.0)
            self._forth, self._back = matrix, self._whitening.colouring.conj().T / levels.mean()
            self.variance = np.full(len(self.variance), 1 / levels.mean())

    def _random_probe(self) -> Complexes:
        """[rows, elements] that weigh the rows' errors as they add up on the antennas. It is the same in every run."""
        probe = np.exp(2j * np.pi * np.random.default_rng(0).random(self._is_kept.shape))
        rows = folded(
            probe if self._whitening is None else _mixed(self._whitening.colouring.conj().T, probe), self._groups
        )
        rows = rows.reshape(len(rows), -1) * np.sqrt(self.variance)[:, None]
        return rows / np.sqrt(np.mean(abs(rows) ** 2))

    def _flat(self, values: Complexes) -> Complexes:
        """[rows, elements] from [antennas, symbols, subcarriers]."""
        rows = folded(_mixed(self._forth, values), self._groups)
        return rows.reshape(len(rows), -1)

    def _on_family(self, values: Complexes, family: Family, matrix: Complexes | None) -> Complexes:
        """Shaped as `Family.matched`, from [antennas, ports, symbols, subcarriers]."""
        own = folded(_mixed(matrix, values[:, [self._ports.index(port) for port in family.ports]]), self._groups)
        return np.take_along_axis(own, family.elements[None] % own.shape[3], axis=3)

    def _precision_times(self, values: Complexes) -> Complexes:
        """Of [antennas, symbols, subcarriers] without the gains."""
        gains, (on_pilots, on_data) = self._received.gains[:, None] * self._is_kept, self._disturbance
        weighted = on_data.weighted(values * gains)
        if on_pilots is not on_data:
            own = self._is_pilot.any(axis=1)
            on_own = on_pilots.weighted((values * gains)[:, own])
            weighted[:, own] = np.where(self._is_pilot[own], on_own, weighted[:, own])
        return weighted * gains.conj()

    def _weighted(self, residual: Complexes) -> Complexes:
        values = unfolded(residual.reshape(len(residual), len(self._symbols), -1), self._groups)
        values = values if self._whitening is None else _mixed(self._whitening.colouring, values)
        rows = folded(_mixed(self._back, self._precision_times(values)), self._groups)
        return rows.reshape(residual.shape)

    def _families_of(self, sent: Complexes, subcarriers: Integers) -> list[Family]:
        """For what the ports send on [ports, symbols, all the subcarriers]."""
        by_group = folded(sent[None], self._groups)
        energies = _evened(np.mean(abs(by_group) ** 2, axis=0), self._is_pilot[:, : len(subcarriers)])
        alike: dict[tuple[int, bytes], list[int]] = {}
        for place, port in enumerate(self._ports):
            gaps = np.diff(subcarriers[energies[place].any(axis=0)])
            alike.setdefault((self._first.transmitters[port], gaps.tobytes()), []).append(place)
        families = []
        for (transmitter, _), places in alike.items():
            columns = np.array([np.flatnonzero(energies[place].any(axis=0)) for place in places])
            own = np.take_along_axis(energies[places], columns[:, None], axis=2)
            values = np.take_along_axis(by_group[:, places], columns[None, :, None], axis=3)
            counts, ports = np.count_nonzero(own, axis=2), tuple(self._ports[place] for place in places)
            weights = np.mean(own.sum(axis=1) / own.sum(axis=(1, 2))[:, None], axis=0)
            grid = DelayGrid.of(
                subcarriers[columns[0]],
                self._first.pilots.pattern.spacing_hz,
                np.maximum((weights / weights.max()).round(4), weights / weights.max() / 2),
                self._first.windows_s[ports[0]],
            )
            family = Family(
                ports=ports,
                transmitter=transmitter,
                grid=grid,
                shifts=subcarriers[columns[:, 0]] - grid.subcarriers[0],
                elements=np.arange(own.shape[1])[:, None] * len(subcarriers) + columns[:, None],
                sent=values[0] if self._groups == 1 else np.tile(values, (len(self._received.values), 1, 1, 1)),
                energies=own,
                instants=tuple(map(self._instants, ports, counts)),
                key=(grid.key, own.tobytes(), self._first.receiver.times_s[self._symbols].tobytes()),
            )
            families.append(family)
        return families

    def _instants(self, port: int, counts: Integers) -> Instants:
        """Of a port with so many elements on each symbol. Without data, symbols under one cover code stay together."""
        dense = np.flatnonzero(counts >= _DENSE * counts.max())
        family = next(each.family for each in self._first.fits if port in each.family.ports)
        places = self._symbols.searchsorted(self._first.pilots.pattern.symbol_numbers)
        on_pilots = tuple(tuple(places[list(each)].tolist()) for each in family.instants[family.ports.index(port)])
        is_same = [symbol for each in on_pilots for symbol in each] == dense.tolist()
        return on_pilots if is_same else tuple((symbol,) for symbol in dense.tolist())


def _mixed(matrix: Complexes | None, values: Complexes) -> Complexes:
    return values if matrix is None else np.tensordot(matrix, values, 1)


def _evened(energies: Floats, is_pilot: Booleans) -> Floats:
    """[ports, symbols, subcarriers] with the data of each symbol at its mean energy, rounded."""
    is_data = (energies > 0) & ~is_pilot
    means = np.sum(energies * is_data, axis=2, keepdims=True) / np.maximum(is_data.sum(axis=2, keepdims=True), 1)
    usual = np.median(means[means > 0]) if means.any() else 0
    means = np.where((means < _ALIKE * usual) & (usual < _ALIKE * means), usual, means)
    rounded = np.exp2((_STEPS_IN_AN_OCTAVE * np.log2(means + TINY)).round() / _STEPS_IN_AN_OCTAVE)
    return np.where(is_data, rounded, energies.round(4))
