"""Plane waves with known answers, built from the conventions alone."""

from dataclasses import dataclass

import numpy as np

from tests.channels import PAPER, gaussian, vectors

CARRIER_HZ = 3.5e9
WAVELENGTH_M = 299_792_458 / CARRIER_HZ
FRONT = (-np.pi / 2, np.pi / 2)


def panel(columns, rows=1, spacing=0.5):
    """It faces along x."""
    return spacing * WAVELENGTH_M * np.array([[0, y, z] for z in range(rows) for y in range(columns)])


def circle(count, radius):
    turns = 2 * np.pi * np.arange(count) / count
    return radius * WAVELENGTH_M * np.c_[np.cos(turns), np.sin(turns), 0 * turns]


def phases(positions_m, azimuths, elevations):
    towards = [np.cos(elevations) * np.cos(azimuths), np.cos(elevations) * np.sin(azimuths), np.sin(elevations)]
    return np.exp(2j * np.pi / WAVELENGTH_M * positions_m @ np.array(np.broadcast_arrays(*towards)))


@dataclass
class Waves:
    positions_m: np.ndarray
    delays_s: tuple = (171.3e-9, 642.9e-9, 1288.8e-9)
    azimuths: tuple = (0.4, -0.8, 0.1)
    elevations: tuple | float = 0.0
    gains: tuple = (1, 0.6j, -0.4)  # [paths], or [antennas, paths].
    window: tuple | None = FRONT

    @property
    def array(self):
        return {"positions_m": self.positions_m, "carrier_hz": CARRIER_HZ, "azimuth_window_rad": self.window}

    @property
    def amplitudes(self):
        return phases(self.positions_m, np.array(self.azimuths), np.array(self.elevations)) * self.gains

    def request(self, noise=0.0, rng=None, comb=PAPER, **fields):
        return comb.request(self.delays_s, self.amplitudes, noise, rng, array=self.array) | fields

    def bounds(self, covariance, comb=PAPER):
        """Deviations of the [kinds, paths] places and the amplitudes, from central differences of the model."""
        kinds, paths, unit_s = 2 + bool(np.ptp(self.positions_m[:, 2])), len(self.delays_s), 1 / np.ptp(comb.hz)
        whitening = np.linalg.inv(np.linalg.cholesky(covariance))

        def amplitudes(point):
            real, imaginary, _, *angles = point.reshape(-1, paths)
            return phases(self.positions_m, *[*angles, 0][:2]) * (real + 1j * imaginary)

        def pilots(point):
            return whitening @ amplitudes(point) @ vectors(comb.hz, point[2 * paths : 3 * paths] * unit_s).T

        places = [np.divide(self.delays_s, unit_s), self.azimuths, np.broadcast_to(self.elevations, paths)]
        point = np.concatenate([np.real(self.gains), np.imag(self.gains), *places[:kinds]])
        of_pilots, of_amplitudes = (
            np.array([(model(point + step) - model(point - step)).ravel() / 2e-6 for step in 1e-6 * np.eye(len(point))])
            for model in (pilots, amplitudes)
        )
        variance = np.linalg.inv(2 * (of_pilots.conj() @ of_pilots.T).real)
        deviations = np.sqrt(variance.diagonal()).reshape(-1, paths)[2:] * np.array([unit_s, 1, 1])[:kinds, None]
        return deviations, np.sqrt(np.sum(of_amplitudes.conj() * (variance @ of_amplitudes), 0).real).reshape(-1, paths)


def clusters(rng, positions_m, count=5, width_rad=0.04):
    """Delays, and [antennas, clusters] amplitudes that are each a dozen rays."""
    centres = rng.uniform([[-0.9], [-0.3]], [[0.9], [0.3]], (2, count))
    rays = [phases(positions_m, *(centre[:, None] + width_rad * rng.normal(size=(2, 12)))) for centre in centres.T]
    amplitudes = np.array([each @ gaussian(rng, 12) for each in rays]).T / np.sqrt(12 * count)
    return np.sort(rng.uniform(0.1e-6, 1.4e-6, count)), amplitudes
