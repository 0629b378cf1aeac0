"""What a slot's data adds to a fit of its pilots: its own values, their EVM, an offset, and signs of faults."""

from collections.abc import Iterator, Sequence

import numpy as np

from app.impairments.protocol import Impairment
from app.notices import Notice
from app.numerics.types import Floats
from app.receiver.data import notices
from app.receiver.data.between_pilots import with_lost_pilots, with_step_placed, with_unseen_change
from app.receiver.data.decisions import Decisions
from app.receiver.data.equalising import equalise_data
from app.receiver.data.grid import DataGrid, Equalised
from app.receiver.data.late_echo import late_echo_lag
from app.receiver.data.offset import offset_from_data
from app.receiver.data.power import excess_by_decisions_db, excess_without_boost_db
from app.receiver.joint.fit import JointFit
from app.signal_model.channel import ChannelModel
from app.signal_model.doppler import KnownOffset

# Of a symbol, on which the data's power is looked at. More would cost time, and find little more.
_MOST_ANTENNAS, _MOST_SUBCARRIERS, _MOST_VALUES = 4, 600, 1200


class DataReading:
    """A grid, read through a fit of its pilots.

    Attributes:
        equalised: None unless the grid is to be read.
    """

    def __init__(self, grid: DataGrid, fit: JointFit, impairments: Sequence[Impairment]) -> None:
        self._grid, self._pilots, self._noise, self._impairments = grid, fit.pilots, fit.noise, impairments
        self._channels = fit.channels()
        self._sending = [port for port in self._channels if port not in fit.silent]
        self._asked = [port for port in self._sending if port in fit.pilots.ports]
        self._equalise()
        if stepped := [port for port in self._sending if self._channels[port].timing.step_s]:
            for port in stepped:
                decisions = self._decisions.get(port)
                self._channels[port] = with_step_placed(self._channels[port], grid.signal.reference, decisions)
            self._equalise()

    def _equalise(self) -> None:
        self.equalised: Equalised | None = None
        self._decisions: dict[int, Decisions] = {}
        if self._grid.is_read:
            sending = {port: self._channels[port] for port in self._sending}
            self.equalised = equalise_data(self._grid, sending, self._noise, self._impairments, self._pilots)
            if (modulation := self._grid.modulation) is not None:
                decided = {port: Decisions.of(self.equalised, port, modulation) for port in self._asked}
                self._decisions = {port: each for port, each in decided.items() if each.is_data.any()}

    @property
    def evm_db(self) -> Floats:
        """[ports]"""
        return np.array([self._decisions[p].evm_db if p in self._decisions else np.nan for p in self._pilots.ports])

    def channels(self) -> dict[int, ChannelModel]:
        """As fitted, with the error that the pilots alone cannot show."""
        channels, pattern, is_lost = dict(self._channels), self._pilots.pattern, self._grid.is_lost
        for port in self._asked:
            if is_lost is not None:
                own = is_lost[:, pattern.symbol_numbers][..., pattern.covers[port].any(axis=0)]
                lags_s = self._grid.signal.reference.times_s[:, None] - pattern.times_s
                channels[port] = with_lost_pilots(channels[port], own, lags_s)
            if np.isnan(channels[port].doppler.doppler_hz):
                channels[port] = with_unseen_change(channels[port], self._lags_s(port), self._decisions.get(port))
        return channels

    def offsets(self) -> dict[int, KnownOffset]:
        """By transmitter, where the data shows more than the pilots."""
        offsets, transmitters = {}, self._pilots.transmitters
        for transmitter in {transmitters[port] for port in self._decisions}:
            ports = [port for port in self._decisions if transmitters[port] == transmitter]
            decisions, first = [self._decisions[port] for port in ports], ports[0]
            found = offset_from_data(decisions, self._channels[first], self._lags_s(first), self._pilot_count(*ports))
            if found is not None:
                offsets[transmitter] = found
        return offsets

    def notices(self, is_robust: bool) -> Iterator[Notice]:
        pattern = self._pilots.pattern
        for port in self._asked:
            yield from notices.on_time(port, self._channels[port], self._grid, pattern)
        if is_robust and self._asked:
            yield from self._faults()
        yield from notices.on_decisions(self._decisions, pattern)

    def _faults(self) -> Iterator[Notice]:
        """What the decisions show comes first: it is the surer, and the first warning of each code stands."""
        grid, pattern = self._grid, self._pilots.pattern
        noise_variance = self._noise.mean_variance(pattern.is_used_by(self._pilots.ports))
        for port, decisions in self._decisions.items():
            if excess_db := excess_by_decisions_db(decisions):
                yield notices.on_power(excess_db, grid)
            else:
                yield from notices.on_misfit(port, decisions, pattern, self._pilot_count(port) * len(noise_variance))
        if not grid.signal.reference.is_nr:
            return
        for port in self._asked:
            yield from notices.on_carrier_phases(port, self._channels[port], pattern, float(noise_variance.sum()))
        if grid.is_lost is None and grid.signal.reference.is_data.any():
            yield from self._faults_in_power(self._noise.on_antennas(noise_variance))

    def _faults_in_power(self, noise_variance: Floats) -> Iterator[Notice]:
        """These need no modulation."""
        grid, reference = self._grid, self._grid.signal.reference
        columns = reference.subcarriers.searchsorted(self._channels[self._asked[0]].subcarriers)
        columns = columns[:_MOST_SUBCARRIERS]
        antennas = min(_MOST_VALUES // len(columns), _MOST_ANTENNAS)
        powers = grid.powers(np.flatnonzero(self._pilots.is_live)[:antennas], columns)
        noise = float(noise_variance[:antennas].sum())
        if excess_db := excess_without_boost_db(grid.signal, powers.sum(axis=0), columns, noise):
            yield notices.on_power(excess_db, grid)
        width_s = max(each.grid.window_s[1] - each.grid.window_s[0] for each in self._channels.values())
        on_data = reference.is_data[:, columns].all(axis=1) @ powers
        if lag := late_echo_lag(on_data, columns, width_s * reference.spacing_hz):
            yield notices.on_late_echo(lag, reference.spacing_hz)

    def _lags_s(self, port: int) -> Floats:
        """[symbols] after the middle of the port's pilot symbols."""
        pattern = self._pilots.pattern
        return self._grid.signal.reference.times_s - pattern.times_s[pattern.covers[port].any(axis=1)].mean()

    def _pilot_count(self, *ports: int) -> int:
        return int(np.count_nonzero(self._pilots.pattern.covers[list(ports)]))
