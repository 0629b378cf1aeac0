"""From the description of a channel to the statistics of its paths, and draws of their amplitudes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import j0

from app.errors import RequestError, quoted, suggestion
from app.models.simulation import ChannelSpec, PathsChannel, ProfileChannel, Scatterer, Scene, SpatialChannel
from app.numerics import cost
from app.numerics.angles.aperture import polarisations
from app.numerics.types import Complexes, Floats, Integers
from app.phy.antenna_array import AntennaArray
from app.simulation import spatial
from app.simulation.draws import Purpose, generator, unit_gaussian
from app.simulation.profiles import PROFILES, FixedProfile
from app.wire.fields import canonical_name

_PROFILES = {canonical_name(name): profile for name, profile in PROFILES.items()}
_LINE_OF_SIGHT_SHIFT = 0.7  # Of the highest Doppler: a ray at 45° to the motion.
_WIDEST_WAVELENGTHS = 1e7  # Beyond this, the Bessel functions lose too many digits.


@dataclass(frozen=True)
class Channel:
    """Paths with fixed amplitudes; subclasses let them fade. Building one costs nothing before its first draw."""

    toa_s: Floats  # [paths]
    gains: Complexes  # [1 or antennas, paths]: the amplitudes, or their root mean squares if they fade.

    @property
    def antennas(self) -> int | None:
        """Their number, where the channel implies it."""
        return len(self.gains) if len(self.gains) > 1 else None

    @property
    def mean_power(self) -> float:
        """Of all paths together, on the average antenna."""
        return float(np.sum(abs(self.gains) ** 2)) / len(self.gains)

    def directions(self, order: Integers) -> dict[str, Floats | None]:
        """The fields of a truth, for paths in this order."""
        return {"azimuth_rad": None, "elevation_rad": None}

    def work_s(self, frames: int) -> float:
        """An estimate of the time for draws, where they are not cheap."""
        return 0.0

    def amplitudes(self, rng: np.random.Generator, antennas: int) -> Complexes:
        """[antennas, paths] of one frame."""
        return self.gains * np.ones((antennas, 1))

    def over_time(self, rng: np.random.Generator, antennas: int, doppler_cycles: Floats) -> Complexes:
        """[antennas, times, paths], at times that are given in periods of the highest Doppler shift.

        A path that does not fade arrives from a random direction, and turns at that direction's shift.
        """
        cosines = np.cos(2 * np.pi * rng.random(len(self.toa_s)))
        return self.amplitudes(rng, antennas)[:, None] * np.exp(2j * np.pi * np.outer(doppler_cycles, cosines))


def _with_jakes_spectrum(draw: Callable[[], Complexes], doppler_cycles: Floats) -> Complexes:
    """[antennas, times, paths] Gaussians that are each as one draw, and correlate over time as J₀(2π cycles)."""
    values, vectors = np.linalg.eigh(j0(2 * np.pi * (doppler_cycles[:, None] - doppler_cycles)))
    root = (vectors * np.sqrt(values * (values > 1e-13))) @ vectors.T
    return root @ np.stack([draw() for _ in doppler_cycles], axis=1)


@dataclass(frozen=True)
class IndependentFading(Channel):
    line_of_sight_share: float = 0.0  # Of the first path's power.

    def amplitudes(self, rng: np.random.Generator, antennas: int) -> Complexes:
        fading = unit_gaussian(rng, antennas, len(self.toa_s))
        if share := self.line_of_sight_share:
            # A profile has no geometry that would tie the ray's phase on one antenna to that on another.
            ray = np.exp(2j * np.pi * rng.random(antennas))
            fading[:, 0] = np.sqrt(1 - share) * fading[:, 0] + np.sqrt(share) * ray
        return self.gains * fading

    def over_time(self, rng: np.random.Generator, antennas: int, doppler_cycles: Floats) -> Complexes:
        fading = _with_jakes_spectrum(lambda: unit_gaussian(rng, antennas, len(self.toa_s)), doppler_cycles)
        ray = np.exp(2j * np.pi * (rng.random((antennas, 1)) + _LINE_OF_SIGHT_SHIFT * doppler_cycles))
        fading[..., 0] = (
            np.sqrt(1 - self.line_of_sight_share) * fading[..., 0] + np.sqrt(self.line_of_sight_share) * ray
        )
        return self.gains[:, None] * fading


@dataclass(frozen=True)
class SpatialFading(Channel):
    spec: SpatialChannel

    @property
    def antennas(self) -> int:
        return len(self.spec.antenna_positions_m)

    def directions(self, order: Integers) -> dict[str, Floats | None]:
        azimuths = np.array([each.azimuth_rad for each in self.spec.scatterers])[order]
        return {"azimuth_rad": azimuths, "elevation_rad": 0 * azimuths}

    def work_s(self, frames: int) -> float:
        positions_m = self.spec.antenna_positions_m
        carrier_hz = self.spec.carrier_hz
        terms = sum(spatial.term_count(positions_m, carrier_hz, _kappa(each)) for each in self.spec.scatterers)
        return cost.spatial_fading_s(self.antennas, len(self.toa_s), terms, frames)

    def amplitudes(self, rng: np.random.Generator, antennas: int) -> Complexes:
        return self.gains * np.einsum("kmn,nk->mk", self._roots, unit_gaussian(rng, antennas, len(self.toa_s)))

    def over_time(self, rng: np.random.Generator, antennas: int, doppler_cycles: Floats) -> Complexes:
        return _with_jakes_spectrum(lambda: self.amplitudes(rng, antennas), doppler_cycles)

    @cached_property
    def _roots(self) -> Complexes:
        """[paths, antennas, antennas] Hermitian square roots. Cholesky fails on a narrow scatterer's singular R."""
        positions_m = self.spec.antenna_positions_m
        carrier_hz = self.spec.carrier_hz
        roots = []
        for scatterer in self.spec.scatterers:
            matrix = spatial.correlation(positions_m, carrier_hz, scatterer.azimuth_rad, _kappa(scatterer))
            values, vectors = np.linalg.eigh(matrix)
            roots.append((vectors * np.sqrt(values.clip(0))) @ vectors.conj().T)
        return np.array(roots)


@dataclass(frozen=True)
class PlaneWaves(Channel):
    """Each path has one gain for each polarisation, drawn as `source` would draw an antenna's."""

    source: Channel
    array: AntennaArray
    angles: Floats  # [2, paths] azimuths and elevations.

    @property
    def antennas(self) -> int:
        return len(self.array.positions_m)

    def directions(self, order: Integers) -> dict[str, Floats | None]:
        azimuth_rad, elevation_rad = self.angles
        return {"azimuth_rad": azimuth_rad[order], "elevation_rad": elevation_rad[order]}

    def amplitudes(self, rng: np.random.Generator, antennas: int) -> Complexes:
        return self.source.amplitudes(rng, self._kinds.max() + 1)[self._kinds] * self.array.steering(*self.angles)

    def over_time(self, rng: np.random.Generator, antennas: int, doppler_cycles: Floats) -> Complexes:
        gains = self.source.over_time(rng, self._kinds.max() + 1, doppler_cycles)
        return gains[self._kinds] * self.array.steering(*self.angles)[:, None]

    @cached_property
    def _kinds(self) -> Integers:
        return polarisations(2 * np.pi * self.array.wavelengths)


def on_array(channel: Channel, scene: Scene, stream: int = 0) -> Channel:
    """Paths with no directions get ones that are drawn once for each `stream`, from the window. Raises RequestError."""
    spec = scene.channel
    array = scene.array
    paths = len(channel.toa_s)
    azimuths, elevations = (spec.azimuth_rad, spec.elevation_rad) if isinstance(spec, PathsChannel) else (None, None)
    if azimuths is not None and (array is None or channel.antennas):
        message = "channel.azimuth_rad needs array, and one amplitude for each path and not for each antenna."
        raise RequestError("channel.azimuth_rad", message)
    if array is None or channel.antennas:
        return channel
    if azimuths is None:
        window = array.azimuth_window_rad or (-np.pi, np.pi)
        azimuths = generator(scene.seed, stream, Purpose.DIRECTIONS).uniform(*window, paths)
    angles = np.array([azimuths, np.zeros(paths) if elevations is None else elevations])
    return PlaneWaves(channel.toa_s, channel.gains, channel, array, angles)


def channel_of(spec: ChannelSpec) -> Channel:
    """Raises RequestError."""
    if isinstance(spec, PathsChannel):
        if spec.amplitudes is not None:
            return Channel(spec.toa_s, spec.amplitudes)
        return IndependentFading(spec.toa_s, _unit_gains(_linear(spec.powers_db)))
    return _from_profile(spec) if isinstance(spec, ProfileChannel) else _from_scatterers(spec)


def _linear(powers_db: object) -> Floats:
    return 10 ** (np.asarray(powers_db, float) / 10)


def _unit_gains(powers: Floats) -> Complexes:
    return np.sqrt(powers / powers.sum()).astype(complex)[None]


def _kappa(scatterer: Scatterer) -> float:
    width = scatterer.width_over_distance
    return (scatterer.kappa or 0.0) if width is None else spatial.kappa_of(width)


def _from_scatterers(spec: SpatialChannel) -> Channel:
    if (aperture := spatial.aperture_wavelengths(spec.antenna_positions_m, spec.carrier_hz)) > _WIDEST_WAVELENGTHS:
        field = "channel.antenna_positions_m"
        raise RequestError(
            field, f"{field} spans {aperture:.3g} wavelengths, but the model holds for {_WIDEST_WAVELENGTHS:g} at most."
        )
    toa_s, powers_db = np.array([(scatterer.toa_s, scatterer.power_db) for scatterer in spec.scatterers]).T
    return SpatialFading(toa_s, _unit_gains(_linear(powers_db)), spec)


def _from_profile(spec: ProfileChannel) -> Channel:
    if (profile := _PROFILES.get(spec.name)) is None:
        hint = suggestion(spec.name, _PROFILES)
        raise RequestError("channel.name", f"channel.name is {quoted(spec.name)}, which is not a profile. {hint}")
    is_scalable = not isinstance(profile, FixedProfile) and profile.is_scalable
    if is_scalable != (spec.rms_delay_spread_s is not None):
        field = "channel.rms_delay_spread_s"
        rule = "is required for" if is_scalable else "does not apply to"
        raise RequestError(field, f"{field} {rule} {spec.name}: it scales TDL-A to TDL-E, and no other profile.")
    delays, *columns = np.array(profile.taps, float).T
    toa_s = delays * (spec.rms_delay_spread_s or 1e-9)
    if isinstance(profile, FixedProfile):
        magnitudes, phases_rad = columns
        return Channel(toa_s, _unit_gains(magnitudes**2) * np.exp(-1j * phases_rad))
    (powers_db,) = columns
    powers = _linear(powers_db)
    ray_power = 0.0 if profile.line_of_sight_db is None else float(_linear(profile.line_of_sight_db))
    powers[0] += ray_power
    return IndependentFading(toa_s, _unit_gains(powers), ray_power / powers[0])
