"""What a slot's data adds to a fit of its pilots: its own values, their EVM, an offset, and signs of faults."""

from collections.abc import Iterator, Sequence

import numpy as np

from app.impairments.protocol import Impairment
from app.notices import Notice
from app.numerics.kernels.lazy import lazy
from app.numerics.types import Booleans, Complexes, Floats
from app.receiver.data import notices
from app.receiver.data.between_pilots import with_lost_pilots, with_step_placed, with_unseen_change
from app.receiver.data.decisions import Decisions
from app.receiver.data.equalising import equalise_data
from app.receiver.data.grid import DataGrid, Equalised
from app.receiver.data.late_echo import late_echo_lag
from app.receiver.data.neighbour import neighbour_on_data
from app.receiver.data.offset import offset_from_data
from app.receiver.data.power import excess_by_decisions_db, excess_without_boost_db
from app.receiver.data.received import Channels, Received
from app.receiver.joint.fit import JointFit
from app.signal_model.channel import ChannelModel
from app.signal_model.doppler import KnownOffset
from app.signal_model.interference import Interference

# Of a symbol, on which the data's power is looked at. More would cost time, and find little more.
_MOST_ANTENNAS, _MOST_SUBCARRIERS, _MOST_VALUES = 4, 600, 1200


class DataReading:
    """A grid, read through the channels of a fit, or through better ones.

    Attributes:
        as_fitted: The channels of all ports, on the antennas.
        equalised: None unless the grid is to be read.
        decisions: By port, where there is a modulation or known data.
        on_data: The noise and interference, by symbol.
    """

    def __init__(
        self,
        grid: DataGrid,
        fit: JointFit,
        impairments: Sequence[Impairment],
        channels: Channels | None = None,
        on_data: Interference | None = None,
    ) -> None:
        self.grid, self.fit, self.impairments, self._pilots = grid, fit, impairments, fit.pilots
        self.as_fitted = fit.channels() if channels is None else dict(channels)
        self._sending = [port for port in self.as_fitted if port not in fit.silent]
        self.asked = [port for port in self._sending if port in fit.pilots.ports]
        self._given_on_data = on_data
        self._found: list[Notice] = []
        self.equalised: Equalised | None = None
        self.decisions: dict[int, Decisions] = {}

    @lazy
    def received(self) -> Received:
        return Received.of(self.grid, self._pilots, self.impairments, self.fit.receiver.subcarriers)

    @property
    def sending(self) -> Channels:
        return {port: self.as_fitted[port] for port in self._sending}

    @lazy
    def noise_variance(self) -> Floats:
        """[antennas] on the pilots, as received."""
        noise = self.fit.noise
        return noise.on_antennas(noise.mean_variance(self._pilots.pattern.is_used_by(self._pilots.ports)))

    def interference(self, is_on_data: bool) -> Interference:
        """As the pilot symbols show it."""
        noise = self._pilots.noise
        if not (self.fit.receiver.is_robust and self._sending):
            return Interference.white(self.noise_variance)
        is_suspect = noise.whitening is not None or noise.relative_variance.size > 1
        return self.received.interference(self.sending, self.noise_variance, is_suspect, is_on_data)

    @lazy
    def on_data(self) -> dict[int, Interference]:
        own = self._given_on_data or self.interference(is_on_data=True)
        return dict.fromkeys(range(len(self.fit.receiver.times_s)), own)

    def through(self, channels: Channels, on_data: Interference | None = None) -> "DataReading":
        """The same grid, with these channels in the place of some."""
        other = DataReading(self.grid, self.fit, self.impairments, self.as_fitted | dict(channels), on_data)
        other.received = self.received
        return other

    def read(self) -> "DataReading":
        """Equalises and decides the data, if that is asked for and has not been done."""
        if self.equalised is not None:
            return self
        self._equalise()
        if stepped := [port for port in self._sending if self.as_fitted[port].timing.step_s]:
            for port in stepped:
                decisions = self.decisions.get(port)
                self.as_fitted[port] = with_step_placed(self.as_fitted[port], self.grid.signal.reference, decisions)
            self._equalise()
        return self

    def _equalise(self) -> None:
        if self.grid.is_read:
            self.equalised, self.decisions = self.decided(self.received.is_data, self.grid.known)

    def decided(self, is_wanted: Booleans, known: Complexes | None) -> tuple[Equalised, dict[int, Decisions]]:
        """On these [symbols, subcarriers]. `known` is as in `DataGrid`."""
        equalised = equalise_data(self.grid, self.received, self.sending, self.on_data, is_wanted)
        if self.grid.modulation is None and known is None:
            return equalised, {}
        each = {
            p: Decisions.of(equalised, p, self.grid.modulation, None if known is None else known[p]) for p in self.asked
        }
        return equalised, {port: own for port, own in each.items() if own.is_data.any()}

    def reject_on_data(self) -> None:
        """A neighbour that misses the pilots shows only in the decisions."""
        if self.grid.modulation is None or self.equalised is None or not self.fit.receiver.is_robust:
            return
        counts = {port: self._pilot_count(port) * len(self.noise_variance) for port in self.decisions}
        is_hit = np.any([each.is_misfit(counts[port]) for port, each in self.decisions.items()], axis=0)
        if not is_hit.any() or any(map(excess_by_decisions_db, self.decisions.values())):
            return
        symbols = np.flatnonzero(is_hit)
        found = neighbour_on_data(self.grid, self.received, self.sending, self.noise_variance, symbols, self.decisions)
        if found is not None:
            self.on_data |= dict.fromkeys(symbols.tolist(), found)
            self._found.append(notices.on_data_neighbour(symbols))
            self._equalise()

    def channels(self) -> dict[int, ChannelModel]:
        """As fitted, with the error that the pilots alone cannot show."""
        channels, pattern, is_lost = dict(self.as_fitted), self._pilots.pattern, self.grid.is_lost
        for port in self.asked:
            if is_lost is not None:
                own = is_lost[:, pattern.symbol_numbers][..., pattern.covers[port].any(axis=0)]
                lags_s = self.grid.signal.reference.times_s[:, None] - pattern.times_s
                channels[port] = with_lost_pilots(channels[port], own, lags_s)
            if np.isnan(channels[port].doppler.doppler_hz):
                channels[port] = with_unseen_change(channels[port], self._lags_s(port), self.decisions.get(port))
        return channels

    def offsets(self) -> dict[int, KnownOffset]:
        """By transmitter, where the data shows more than the pilots."""
        offsets, transmitters = {}, self._pilots.transmitters
        for transmitter in {transmitters[port] for port, each in self.decisions.items() if each.is_open.any()}:
            ports = [port for port in self.decisions if transmitters[port] == transmitter]
            decisions, first = [self.decisions[port] for port in ports], ports[0]
            found = offset_from_data(decisions, self.as_fitted[first], self._lags_s(first), self._pilot_count(*ports))
            if found is not None:
                offsets[transmitter] = found
        return offsets

    def notices(self, is_robust: bool) -> Iterator[Notice]:
        pattern = self._pilots.pattern
        for port in self.asked:
            yield from notices.on_time(port, self.as_fitted[port], self.grid, pattern)
        yield from self._found
        if is_robust and self.asked:
            yield from self._faults()
        yield from notices.on_decisions(self.decisions, pattern)

    def _faults(self) -> Iterator[Notice]:
        """What the decisions show comes first: it is the surer, and the first warning of each code stands."""
        grid, pattern = self.grid, self._pilots.pattern
        noise_variance = self.noise_variance
        for port, decisions in self.decisions.items():
            if excess_db := excess_by_decisions_db(decisions):
                yield notices.on_power(excess_db, grid)
            else:
                yield from notices.on_misfit(port, decisions, pattern, self._pilot_count(port) * len(noise_variance))
        if not grid.signal.reference.is_nr:
            return
        for port in self.asked:
            yield from notices.on_carrier_phases(port, self.as_fitted[port], pattern, float(noise_variance.sum()))
        if grid.is_lost is None and grid.signal.reference.is_data.any():
            yield from self._faults_in_power(noise_variance)

    def _faults_in_power(self, noise_variance: Floats) -> Iterator[Notice]:
        """These need no modulation."""
        grid, reference = self.grid, self.grid.signal.reference
        columns = reference.subcarriers.searchsorted(self.as_fitted[self.asked[0]].subcarriers)
        columns = columns[:_MOST_SUBCARRIERS]
        antennas = min(_MOST_VALUES // len(columns), _MOST_ANTENNAS)
        powers = grid.powers(np.flatnonzero(self._pilots.is_live)[:antennas], columns)
        noise = float(noise_variance[:antennas].sum())
        if excess_db := excess_without_boost_db(grid.signal, powers.sum(axis=0), columns, noise):
            yield notices.on_power(excess_db, grid)
        width_s = max(each.grid.window_s[1] - each.grid.window_s[0] for each in self.as_fitted.values())
        on_data = reference.is_data[:, columns].all(axis=1) @ powers
        if lag := late_echo_lag(on_data, columns, width_s * reference.spacing_hz):
            yield notices.on_late_echo(lag, reference.spacing_hz)

    def _lags_s(self, port: int) -> Floats:
        """[symbols] after the middle of the port's pilot symbols."""
        pattern = self._pilots.pattern
        return self.grid.signal.reference.times_s - pattern.times_s[pattern.covers[port].any(axis=1)].mean()

    def _pilot_count(self, *ports: int) -> int:
        return int(np.count_nonzero(self._pilots.pattern.covers[list(ports)]))
