"""A slot's channel estimated again, with what its first fit has shown: interference, phase noise, and the data."""

import numpy as np
from scipy import fft

from app.notices import Notice
from app.numerics.delay.noise import pool_if_alike
from app.numerics.floors import LEAST_VARIANCE, TINY
from app.numerics.types import Booleans, Complexes, Floats
from app.receiver.data import notices
from app.receiver.data.covariance import estimate_interference, is_coherent
from app.receiver.data.equalising import in_independent_noise
from app.receiver.data.known import slopes_of, wrong_symbols
from app.receiver.data.phase_noise import CommonPhase, measured_phases, smoothed, step_variance
from app.receiver.data.reading import DataReading
from app.receiver.data.soft import soft_symbols
from app.receiver.joint.fit import JointFit
from app.receiver.joint.refit import Disturbance, Known, Refit
from app.signal_model.channel import ChannelModel
from app.signal_model.doppler import KnownOffset
from app.signal_model.interference import Interference

_REJECTION_ROUNDS, _SOFT_ROUNDS, _MOST_KNOWN_ROUNDS, _PHASE_ROUNDS = 3, 3, 8, 2
_SETTLED, _NEAR_THE_NOISE = 1.2, 1.3
_FAR_OFF = 1.3  # Of the least energy that can be left. The rest is the fit's own error.
_SURE_ENOUGH = 0.98  # Decisions that are so sure need no further round.
_LEAST_GAIN = 1.1  # That soft decisions must promise. Where they promise less, they may as well lose.
_FAST_SHARE = 0.02  # Of the power. A channel that is so much less sure between its pilots hides any phase noise.
_LEAST_NOISE = 1e-9  # Of the power received, as in the first passes.


def _energy_left(reading: DataReading) -> float:
    """On the pilots."""
    received, symbols = reading.received, reading.fit.pilots.pattern.symbol_numbers
    residual = received.residual(reading.sending, received.pilots[list(reading.sending)], symbols)
    return float(np.sum(abs(residual[:, received.is_pilot[symbols]]) ** 2))


class Improver:
    """Each step leaves a better `reading`, or the same.

    Attributes:
        refit: The last one, if there was any.
    """

    def __init__(self, reading: DataReading) -> None:
        self.reading = reading
        self.refit: Refit | None = None
        self.notices: list[Notice] = []
        self._on_pilots = Interference.white(reading.noise_variance)
        self._phases: dict[int, CommonPhase] = {}  # By transmitter.

    def reject_interference(self, unweighted: JointFit | None = None) -> None:
        """Generalised least squares on the pilots, in a covariance that follows the band.

        A fit that gave a neighbour's blocks little weight may be far off there. Its error would be learnt as one more
        interferer, and so be kept. The `unweighted` fit is then the better start.
        """
        fit = self.reading.fit
        if not (fit.receiver.is_robust and self.reading.asked):
            return
        if unweighted is not None and (start := self._better_start(unweighted)) is not None:
            self.reading = start
        elif not fit.has_coherent_residual:
            return
        for _ in range(_REJECTION_ROUNDS):
            if (found := self.reading.interference(is_on_data=False)).directions is None:
                return
            self._on_pilots, self.notices = found, [notices.NEIGHBOUR]
            self._estimate(Known(self._pilots), found)

    def _better_start(self, unweighted: JointFit) -> DataReading | None:
        """The reading through that fit's channels, if it shows a neighbour and the present one is far off."""
        if not unweighted.has_coherent_residual:
            return None
        channels = unweighted.channels()
        if channels.keys() != self.reading.as_fitted.keys():
            return None
        other = self.reading.through(channels)
        return other if _energy_left(self.reading) > _FAR_OFF * _energy_left(other) else None

    def offsets(self) -> dict[int, KnownOffset]:
        """By transmitter, where the data or tracking pilots show more than the pilots."""
        found, times_s = self.reading.read().offsets(), self.reading.fit.receiver.times_s
        if self.reading.grid.signal.reference.tracking is not None:
            for transmitter, (port, phases, variances) in self._measured_phases(with_data=False).items():
                if np.isnan(self.reading.as_fitted[port].doppler.offset_hz) and transmitter not in found:
                    lags_s = times_s - times_s[self._first_symbol(port)]
                    is_seen = variances < 1
                    if not (information := np.sum(lags_s[is_seen] ** 2 / variances[is_seen])):
                        continue
                    slope = np.unwrap(phases[is_seen]) @ (lags_s / variances)[is_seen] / information
                    range_hz = 0.5 / np.diff(times_s[is_seen]).min(initial=np.inf)
                    found[transmitter] = KnownOffset(slope / (2 * np.pi), information**-0.5 / (2 * np.pi), range_hz)
        return found

    def use_data(self) -> None:
        grid, reading = self.reading.grid, self.reading.read()
        if not reading.asked or not (grid.is_read or grid.signal.reference.tracking is not None):
            return
        slopes = {}
        if grid.known is not None:
            slopes = {port: slopes_of(each) for port, each in reading.decisions.items()}
            is_near = np.convolve(reading.received.is_pilot.any(axis=1), np.ones(3), "same") > 0
            if wrong := wrong_symbols(slopes, is_near, is_strict=False):
                self._drop_known(wrong)
        before = self.reading, self.refit, dict(self._phases)
        has_phases = self._follow_phases()
        if self.reading.grid.known is not None:
            is_unexplained = self._use_known()
            if wrong := wrong_symbols(slopes, is_unexplained, is_strict=True):
                self.reading, self.refit, self._phases = before
                self._drop_known(wrong)
                self.use_data()
                return
        elif has_phases or grid.signal.reference.tracking is not None:
            for _ in range(_PHASE_ROUNDS if has_phases else 1):
                self._estimate(self._known_symbols(False)[0], self.reading.on_data[0])
                self._follow_phases()
        if grid.is_data_aided:
            self._use_decisions()

    def _drop_known(self, wrong: dict[int, np.ndarray]) -> None:
        port, symbols = next(iter(wrong.items()))
        self.notices.append(notices.on_wrong_data(port, symbols, self.reading.fit.pilots.pattern))
        self.reading = self.reading.through({})
        self.reading.grid = self.reading.grid._replace(known=None)
        self.reading.read()

    def _use_known(self) -> Booleans:
        """Until the residual has settled. Returns the [symbols] on which it stays far above the pilots'."""
        received, usual = self.reading.received, self.reading.on_data[0]
        symbols, last = np.arange(len(received.is_data)), np.inf
        least = _LEAST_NOISE * np.mean(abs(received.values) ** 2) + LEAST_VARIANCE
        for _ in range(_MOST_KNOWN_ROUNDS):
            known, _ = self._known_symbols(False)
            is_counted = known.sent.any(axis=0) & ~received.is_pilot & received.is_measured.all(axis=0)
            if not is_counted.any():
                return np.zeros(len(symbols), bool)
            residual = received.residual(self.reading.sending, known.sent, symbols) * is_counted
            levels = np.sum(abs(residual) ** 2, axis=(1, 2)) / is_counted.sum() + least
            white = np.maximum(self.reading.noise_variance, least)
            is_settled = levels.mean() > last / _SETTLED or levels.mean() < _NEAR_THE_NOISE * white.mean()
            on_data, last = Interference.white(pool_if_alike(levels, float(is_counted.sum()))), levels.mean()
            if is_counted.sum() < np.count_nonzero(received.is_pilot) or known.pull is not None:
                on_data = usual if is_settled or usual.directions is not None else on_data
            elif self.reading.fit.receiver.is_robust and (
                usual.directions is not None or (is_settled and is_coherent(residual[:, is_counted][:, None]))
            ):
                on_data = estimate_interference(residual, is_counted, on_data.levels[0])
            self._estimate(known, on_data, is_kept=True)
            if is_settled:
                break
        self._follow_phases()
        residual = received.residual(self.reading.sending, known.sent, symbols) * is_counted
        powers = np.sum(abs(residual) ** 2, axis=(0, 2)) / np.maximum(is_counted.sum(axis=1), 1)
        return powers > 2 * (usual.levels.sum(axis=1).mean() + least)

    def _use_decisions(self) -> None:
        """Expectation-maximisation, with soft decisions as pilots."""
        received, on_data = self.reading.received, self.reading.on_data[0]
        share = min(len(self.reading.sending) / len(received.values), 1)
        sure_energy = np.sum(abs(self._known_symbols(False)[0].sent) ** 2)
        for _ in range(_SOFT_ROUNDS):
            known, sureness = self._known_symbols(True)
            energy = np.sum(abs(known.sent) ** 2)
            # Along the channel's own directions over the antennas, an unsure decision only repeats the old estimate.
            shortfall = 1 - share + share * energy / (sure_energy + sureness**2 * (energy - sure_energy))
            if energy < _LEAST_GAIN * shortfall * sure_energy:
                return
            self._estimate(known, on_data, is_kept=True, shortfall=shortfall)
            if self._phases:
                self._follow_phases()
            if sureness > _SURE_ENOUGH:
                return

    @property
    def _pilots(self) -> Complexes:
        return self.reading.received.pilots[list(self.reading.sending)]

    def _known(self, with_data: bool) -> Complexes | None:
        """[asked ports, symbols, the grid's subcarriers] the tracking pilots and the data that was given; else NaN."""
        grid, reference = self.reading.grid, self.reading.grid.signal.reference
        known = grid.known if with_data else None
        if reference.tracking is None:
            return known
        tracking = reference.tracking[: len(grid.signal.ports)]
        return np.where(tracking.any(axis=0), tracking, np.nan if known is None else known)

    def _known_symbols(self, is_aided: bool) -> tuple[Known, float]:
        """The pilots, all that is known, and if `is_aided` soft decisions on the rest; and how sure those are."""
        reading, received, sent = self.reading, self.reading.received, self._pilots
        reference, ports = reading.grid.signal.reference, np.array(list(reading.sending))
        is_asked, known = ports < len(reading.fit.pilots.ports), np.full(sent.shape, complex(np.nan))
        if (given := self._known(with_data=True)) is not None:
            known[is_asked] = given[ports[is_asked]][..., received.columns]
        if reference.is_spread:
            known = fft.fft(known, norm="ortho")
        is_wanted = ~received.is_pilot & ((received.is_data & is_aided) | ~np.isnan(known).all(axis=0))
        is_given = is_wanted & ~np.isnan(known).any(axis=0)
        sent[:, is_given] = known[:, is_given] / received.amplitude
        if not (is_open := is_wanted & ~is_given).any():
            return Known(sent), 1.0
        symbols = np.flatnonzero(is_open.any(axis=1))
        each = [in_independent_noise(received, reading.sending, reading.on_data[s], s) for s in symbols.tolist()]
        values, channel, noise = (np.stack(own, axis=-2)[..., is_open[symbols]] for own in zip(*each, strict=True))
        spread = len(symbols) if reference.is_spread else 0
        modulation = reading.grid.modulation if is_aided else None
        soft = soft_symbols(values, channel, noise, known[:, is_open].T, is_asked, modulation, spread)
        sent[:, is_open] = soft.means.T / received.amplitude
        plain = np.stack([own.at(symbols)[:, is_open[symbols]] for own in reading.sending.values()], axis=1)
        pull = np.zeros((len(values), *sent.shape), complex)
        pull[:, :, is_open] = (plain.transpose(2, 0, 1) @ soft.covariance).transpose(1, 2, 0) / received.amplitude**2
        return Known(sent, pull), max(float(np.average(soft.sureness, weights=abs(soft.means) ** 2 + TINY)), 0)

    def _estimate(self, known: Known, on_data: Interference, is_kept: bool = False, shortfall: float = 1.0) -> None:
        """`is_kept` if the equaliser is to take that covariance too. The errors are so many times those claimed."""
        reading, receiver = self.reading, self.reading.fit.receiver
        start, transmitters = reading.sending, reading.fit.transmitters
        turns = np.ones(known.sent.shape, complex)
        for own, (port, channel) in zip(turns, start.items(), strict=True):
            if channel.delays_s is not None:
                own *= np.exp(-2j * np.pi * channel.grid.spacing_hz * np.outer(channel.delays_s, channel.subcarriers))
            if (phase := self._phases.get(transmitters[port])) is not None:
                own *= np.exp(1j * phase.phases_rad)[:, None]
        is_white = self._on_pilots.directions is None and on_data.directions is None
        disturbance = Disturbance(on_data if is_white else self._on_pilots, on_data)
        self.refit = Refit(reading.fit, reading.received, start, known, disturbance, turns)
        channels = {}
        for port, channel in self.refit.channels().items():
            channel = channel._replace(error_variance=channel.error_variance * shortfall)
            channel = channel._replace(common_phase_rad=start[port].common_phase_rad)
            channels[port] = self._turned(channel.with_timing(start[port].timing, receiver.times_s), transmitters[port])
        self.reading = reading.through(channels, on_data if is_kept else None)

    def _turned(self, channel: ChannelModel, transmitter: int) -> ChannelModel:
        if (phase := self._phases.get(transmitter)) is None:
            return channel
        # A random walk adds to the slope that is taken for the offset.
        times_s, doppler = self.reading.fit.receiver.times_s, channel.doppler
        walk_hz = np.sqrt(phase.step_variance * (len(times_s) - 1)) / (2 * np.pi * np.ptp(times_s))
        doppler = doppler._replace(offset_std_hz=float(np.hypot(doppler.offset_std_hz, walk_hz)))
        return channel._replace(doppler=doppler).with_common_phase(phase.phases_rad, phase.variances)

    def _first_symbol(self, port: int) -> int:
        return int(np.nonzero(self.reading.received.pilots[port])[0][0])

    def _measured_phases(self, with_data: bool) -> dict[int, tuple[int, Floats, Floats]]:
        """By transmitter: one of its ports, each symbol's phase against its channel, and the variance of that."""
        reading, received = self.reading, self.reading.received
        tracking, transmitters = reading.grid.signal.reference.tracking, reading.fit.transmitters
        if tracking is None:
            decisions = reading.read().decisions
        else:
            has_data = with_data and (reading.grid.modulation is not None or reading.grid.known is not None)
            is_wanted = tracking[..., received.columns].any(axis=0) | (received.is_data & has_data)
            _, decisions = reading.decided(is_wanted, self._known(with_data))
        found = {}
        for transmitter in {transmitters[port] for port in decisions}:
            ports = [port for port in decisions if transmitters[port] == transmitter]
            if (measured := measured_phases([decisions[port] for port in ports], len(received.is_data))) is not None:
                phases, variances = measured
                # The channel is what the pilot symbols show.
                counts = np.count_nonzero(received.pilots[ports], axis=(0, 2))
                snr = np.sum(np.maximum(reading.as_fitted[ports[0]].power, 0) / (reading.noise_variance + TINY))
                combined = 1 / (1 / variances + 2 * counts * snr)
                found[transmitter] = ports[0], phases * combined / variances, combined
        return found

    def _follow_phases(self) -> bool:
        """Turns the channels of the transmitters that have phase noise. Returns whether there are any."""
        reading, channels = self.reading, {}
        times_s = reading.fit.receiver.times_s
        for transmitter, (port, changes, variances) in self._measured_phases(with_data=True).items():
            channel, first = reading.as_fitted[port], self._first_symbol(port)
            earlier = self._phases.get(transmitter)
            if earlier is None and np.ptp(channel.error_variance.sum(axis=0)) > _FAST_SHARE * channel.power.sum():
                continue
            by_mode = channel.spectra.swapaxes(0, 1).reshape(channel.basis.shape[1], -1)
            common = channel.basis @ (by_mode @ by_mode.conj().T) @ channel.basis[first].conj()
            offset_hz = np.nan_to_num(channel.doppler.offset_hz)
            held = np.unwrap(np.angle(common * np.exp(-2j * np.pi * offset_hz * (times_s - times_s[first]))))
            held -= held[first]
            step = earlier.step_variance if earlier else step_variance(held + changes, variances)
            phase = smoothed(held + changes, variances, step) if step else None
            for own in (each for each in reading.sending if reading.fit.transmitters[each] == transmitter):
                channel = reading.as_fitted[own]
                if phase is not None:
                    turned = channel.with_common_phase(phase.phases_rad - held, phase.variances * (earlier is None))
                    channels[own] = turned._replace(common_phase_rad=phase.phases_rad)
                elif channel.common_phase_rad is None:
                    reading.as_fitted[own] = channel._replace(common_phase_rad=np.zeros(len(times_s)))
            if phase is not None:
                self._phases[transmitter] = phase
        if channels:
            self.reading = reading.through(channels, reading.on_data[0])
        return bool(channels)
