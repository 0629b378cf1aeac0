"""Directions on an array whose elements differ in gain and phase, and couple."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from app.numerics.delay.synthesis import steering
from app.numerics.types import Complexes, Floats
from app.phy.antenna_array import AntennaArray
from app.simulation.draws import unit_gaussian
from benchmarks.accuracy.setting import Run, reply_to
from benchmarks.arrays import panel
from benchmarks.markdown import Rows
from benchmarks.pilots import Pilots


class Elements(NamedTuple):
    """Deviations of each element's gain and phase, and the coupling between those half a wavelength apart."""

    gain_db: float
    phase_deg: float
    coupling_db: float

    def drawn(self, geometry: AntennaArray, rng: np.random.Generator) -> Complexes:
        """[antennas, antennas] from the field at each place to each output. Coupling falls as 1 / distance."""
        apart = cdist(geometry.wavelengths, geometry.wavelengths)
        coupling = np.exp(2j * np.pi * (rng.random() - apart)) * 0.5 / np.where(apart > 0, apart, np.inf)
        gain_db, phase_deg = rng.standard_normal((2, len(apart), 1)) * [[[self.gain_db]], [[self.phase_deg]]]
        coupled = np.eye(len(apart)) + 10 ** (self.coupling_db / 20) * coupling
        return 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)) * coupled


class Room(NamedTuple):
    """A line of sight, and Rayleigh echoes from all over the front half space whose power falls exponentially."""

    echoes: int
    rice_db: float  # The line of sight's power over all of theirs.
    decay_s: float


class Site(NamedTuple):
    shape: tuple[int, int]
    elements: str
    room: str
    snr_db: int = 25
    is_filtered: bool = False


ELEMENTS = {"Perfect": Elements(0, 0, -np.inf), "Good": Elements(0.5, 5, -25), "Poor": Elements(1.5, 15, -15)}
ROOMS = {"None": Room(0, 0, 1), "Few": Room(4, 3, 100e-9), "Dense": Room(40, 0, 25e-9)}
_WIFI_40 = Pilots(np.r_[-58:-1, 2:59], 312.5e3, (-0.2e-6, 0.8e-6))
_HZ, _SIGHT_S = _WIFI_40.subcarriers * _WIFI_40.spacing_hz, 50e-9
_SKEW_S, _RIPPLE_NEPERS = 0.5e-9, 0.03


def _unit_vectors(azimuth: Any, elevation: Any) -> Floats:
    """[3, ...]"""
    return np.array([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])


def _highest_beam(geometry: AntennaArray, snapshots: Complexes) -> Floats:
    """Azimuth and elevation of the peak of Bartlett's beamformer, for [antennas, snapshots]."""
    covariance = snapshots @ snapshots.conj().T / np.vdot(snapshots, snapshots).real

    def power(azimuths: Floats, elevations: Floats) -> Floats:
        vectors = geometry.steering(azimuths, elevations * geometry.has_height)
        return np.vecdot(vectors, covariance @ vectors, axis=0).real

    scan = np.arcsin(np.linspace(-0.98, 0.98, 33))
    grid = np.reshape(np.meshgrid(scan, scan if geometry.has_height else [0.0]), (2, -1))
    start, front = grid[:, power(*grid).argmax()], 2 * [(-np.pi / 2, np.pi / 2)]
    return minimize(lambda angles: -power(*angles[:, None])[0], start, bounds=front).x


class Sighting(NamedTuple):
    """Of the line of sight, in each frame."""

    errors_deg: Floats  # [frames, 3] of our strongest path, of the beamformer, and of that at the strongest delay.
    scores: Floats  # [frames, angles] our errors over their claimed deviations.
    extra_paths: Floats  # [frames] beyond the true number.
    is_warned: Floats  # [frames] 1 where there is more than a note.
    squared_errors: Floats  # [frames, 2] of the response, true and claimed.


def _filters(antennas: int, rng: np.random.Generator) -> Complexes:
    """[antennas, pilots] of radios that nobody calibrated: edges 3 dB down and late, some skew and some ripple."""
    across, (skews, ripples, turns) = _HZ / _HZ.max(), rng.standard_normal((3, antennas, 1))
    own = -2j * np.pi * _HZ * _SKEW_S * skews + _RIPPLE_NEPERS * ripples * np.cos(3 * across + np.pi * turns)
    return np.exp(own - 0.5j * across**3) / np.hypot(1, across**4)


def _frame(site: Site, geometry: AntennaArray, rng: np.random.Generator) -> tuple[Complexes, Floats]:
    """The [antennas, pilots] channel, and the line of sight's azimuth and elevation."""
    room, true = ROOMS[site.room], np.radians(rng.uniform([-50, -25], [50, 25])) * [1, geometry.has_height]
    azimuths = np.append(true[0], np.arcsin(rng.uniform(-1, 1, room.echoes)))
    elevations = np.append(true[1], np.arcsin(rng.uniform(-0.7, 0.7, room.echoes))) * geometry.has_height
    echoes = unit_gaussian(rng, room.echoes)
    gains = np.append(10 ** (room.rice_db / 20), echoes / np.linalg.norm(echoes))
    delays_s = _SIGHT_S + np.append(0, rng.exponential(room.decay_s, room.echoes))
    waves = geometry.steering(azimuths, elevations) * gains / np.linalg.norm(gains)
    channel = ELEMENTS[site.elements].drawn(geometry, rng) @ waves @ steering(_HZ, delays_s).T
    return channel * (_filters(len(channel), rng) if site.is_filtered else 1), true


def sightings(site: Site, run: Run, **fields: Any) -> Sighting:
    array, echoes = panel(*site.shape), ROOMS[site.room].echoes
    geometry, rng, frames = AntennaArray.parse(array), run.rng(*site.shape, echoes), []
    names, over_delay = ("azimuth", "elevation")[: 1 + geometry.has_height], steering(_HZ, np.arange(200) * 2e-9).conj()
    request = _WIFI_40.settings | {"array": array, "estimator": "auto", "output": {"subcarriers": _WIFI_40.subcarriers}}
    for _ in range(run.frames(200)):
        channel, true = _frame(site, geometry, rng)
        pilots = channel + 10 ** (-site.snr_db / 20) * unit_gaussian(rng, *channel.shape)
        reply = reply_to(request | {"pilots": pilots} | fields)
        strongest, ours, stds = np.linalg.norm(reply["amplitudes"], axis=0).argmax(), np.zeros(2), np.zeros(len(names))
        for axis, name in enumerate(names):
            ours[axis], stds[axis] = reply[f"{name}_rad"][0, strongest], reply["crb"][f"{name}_std_rad"][0, strongest]
        taps = pilots @ over_delay
        rivals = (_highest_beam(geometry, each) for each in (pilots, taps[:, [np.linalg.norm(taps, axis=0).argmax()]]))
        cosines = _unit_vectors(*true) @ _unit_vectors(*np.transpose([ours, *rivals]))
        frames.append(
            (
                np.degrees(np.arccos(cosines.clip(-1, 1))),
                (ours - true)[: len(names)] / stds,
                max(reply["num_paths"][0] - 1 - echoes, 0),
                any(each["level"] == "warning" for each in reply["warnings"]),
                (np.mean(abs(reply["frequency_response"] - channel) ** 2), reply["error_variance"].mean()),
            )
        )
    return Sighting(*map(np.array, zip(*frames, strict=True)))


SITES = [Site((4, 2), elements, room) for elements in ELEMENTS for room in ROOMS]
SITES += [Site((4, 2), elements, room, is_filtered=True) for elements in ("Good", "Poor") for room in ("Few", "Dense")]
SITES += [Site((4, 2), "Poor", "Dense", 5), *(Site(shape, "Good", "Few") for shape in ((4, 1), (8, 1), (8, 4)))]


def row(site: Site, found: Sighting) -> list[str]:
    true, claimed = found.squared_errors.mean(axis=0)
    return [
        f"{site.shape[0]} x {site.shape[1]}",
        site.elements + ", filtered" * site.is_filtered,
        f"{site.room}, {site.snr_db} dB",
        *(" / ".join(f"{each:.2f}" for each in np.percentile(own, [50, 90])) for own in found.errors_deg.T),
        " / ".join(f"{100 * np.mean(abs(found.scores) < each):.0f}" for each in (1, 3)),
        f"{100 * np.mean(found.extra_paths > 0):.0f}",
        f"{100 * found.is_warned.mean():.0f}",
        f"{10 * np.log10(claimed / true):.1f}",
    ]


def table(run: Run) -> Rows:
    yield [
        *("Array", "Elements", "Echoes, SNR", "`auto`, °", "Beamformer, °", "At the strongest delay, °"),
        *("Within 1 / 3 deviations, %", "Too many paths, %", "Warned, %", "`error_variance` over truth, dB"),
    ]
    for site in SITES:
        yield row(site, sightings(site, run))
