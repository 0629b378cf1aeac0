"""Channels with known answers, built from the signal model alone."""

from dataclasses import dataclass

import numpy as np

SAMPLE_S = 50e-9


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def vectors(frequencies_hz, delays_s):
    return np.exp(-2j * np.pi * np.outer(frequencies_hz, delays_s))


def decibels(ratio):
    return 10 * np.log10(ratio)


def squared_error(estimate, truth):
    return np.mean(abs(np.asarray(estimate) - truth) ** 2)


def codes(reply):
    return {warning["code"] for warning in reply["warnings"]}


@dataclass
class Comb:
    subcarriers: np.ndarray
    spacing_hz: float
    window_s: tuple

    @property
    def hz(self):
        return self.subcarriers * self.spacing_hz

    @property
    def band(self):
        return np.arange(self.subcarriers.min(), self.subcarriers.max() + 1)

    @property
    def settings(self):
        layout = {"type": "dft", "subcarrier_spacing_hz": self.spacing_hz, "subcarriers": self.subcarriers.tolist()}
        return {"layout": layout, "delay_window_s": list(self.window_s)}

    def pilots(self, delays_s, gains, noise=0.0, rng=None):
        clean = np.asarray(gains) @ vectors(self.hz, delays_s).T
        return clean + np.sqrt(noise) * gaussian(rng, *clean.shape) if noise else clean

    def response(self, delays_s, gains):
        return np.asarray(gains) @ vectors(self.band * self.spacing_hz, delays_s).T

    def request(self, delays_s, gains, noise=0.0, rng=None, **fields):
        return self.settings | {"pilots": self.pilots(delays_s, gains, noise, rng)} | fields


PAPER = Comb(np.arange(-248, 249, 8), 1 / 25.55e-6, (0.0, 1.6e-6))
LTE = Comb(np.r_[-300:0:6, 1:301:6], 15e3, (-0.5e-6, 4.7e-6))
WIDE = Comb(np.arange(-600, 600, 2), 30e3, (-0.3e-6, 2.3e-6))
DELAYS_S = np.array([171.3e-9, 642.9e-9, 1288.8e-9])
GAINS = np.array([[1, 0.5j, -0.3], [0.4 - 0.7j, -0.6, 0.5j]])


def fisher_bounds(frequencies_hz, delays_s, gains, variances):
    """Deviations of delays and gains, from central differences of the model. `variances` is [antennas, pilots]."""
    gains, paths = np.asarray(gains, complex), len(delays_s)
    unit_s = 1 / np.ptp(frequencies_hz)

    def whitened(parameters):
        real, imaginary = parameters[paths:].reshape(2, *gains.shape)
        mean = (real + 1j * imaginary) @ vectors(frequencies_hz, parameters[:paths] * unit_s).T
        return (mean / np.sqrt(variances)).ravel()

    point = np.concatenate([np.asarray(delays_s) / unit_s, gains.real.ravel(), gains.imag.ravel()])
    jacobian = np.array(
        [(whitened(point + step) - whitened(point - step)) / 2e-5 for step in 1e-5 * np.eye(len(point))]
    )
    variance = np.linalg.inv(2 * (jacobian.conj() @ jacobian.T).real).diagonal()
    return np.sqrt(variance[:paths]) * unit_s, np.sqrt(variance[paths:].reshape(2, *gains.shape).sum(0))


def wiener(comb, delays_s, powers, noise):
    """[pilots, band] the filter that is told the delays and powers of Rayleigh paths."""
    at_pilots = vectors(comb.hz, delays_s)
    covariance = (at_pilots * powers) @ at_pilots.conj().T + noise * np.eye(len(at_pilots))
    return np.linalg.solve(covariance.T, (at_pilots.conj() * powers) @ vectors(comb.band * comb.spacing_hz, delays_s).T)
