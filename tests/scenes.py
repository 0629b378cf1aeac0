"""Slots with known answers. The pilots come from the signals, which have tests of their own; all else is made here."""

from dataclasses import dataclass

import numpy as np
from pydantic import TypeAdapter
from scipy.special import j0

from app.phy.signals.registry import AnySignal
from app.pipeline import Pipeline
from tests.channels import gaussian, vectors

PUSCH = {"type": "nr-pusch", "subcarrier_spacing_hz": 30e3, "slot": 5, "dmrs_symbols": [2, 11], "scrambling_id": 91}
SRS = {"type": "nr-srs", "subcarrier_spacing_hz": 30e3, "slot": 5, "srs_symbols": [10, 13], "sequence_id": 7}
CRS = {"type": "lte-crs", "cell_id": 77, "subframe": 3}


@dataclass(frozen=True)
class Sender:
    delays_s: tuple = (90e-9, 410e-9, 1230e-9)
    powers: tuple = (0.6, 0.3, 0.1)
    doppler_hz: float = 0.0
    offset_hz: float = 0.0

    def fading(self, times_s):
        """[symbols, symbols] a root of the covariance in time."""
        values, axes = np.linalg.eigh(j0(2 * np.pi * self.doppler_hz * np.subtract.outer(times_s, times_s)))
        root = axes * np.sqrt(np.where(values > 1e-10, values, 0))
        return np.exp(2j * np.pi * self.offset_hz * times_s)[:, None] * root


class Scene:
    """One slot. `senders` has one for all ports, or one for each."""

    def __init__(self, rng, signal, senders=None, blocks=16, antennas=2, noise=0.0, levels=2):
        self.signal, self.noise = signal, noise
        self.reference = reference = TypeAdapter(AnySignal).validate_python(signal).reference_for((1, 14, 12 * blocks))
        ports = len(reference.ports)
        self.senders = senders if isinstance(senders, list) else [senders or Sender()] * ports
        self.hz = reference.subcarriers * reference.spacing_hz
        self.gains = [
            each.fading(reference.times_s) @ gaussian(rng, antennas, 14, len(each.powers)) * np.sqrt(each.powers)
            for each in self.senders
        ]
        each_port = zip(self.gains, self.senders, strict=True)
        self.truth = np.stack([gains @ vectors(self.hz, each.delays_s).T for gains, each in each_port], axis=1)
        points = np.arange(1 - levels, levels, 2) / np.sqrt(2 * (levels**2 - 1) / 3)
        self.data = rng.choice(points, (ports, 14, len(self.hz), 2)) @ np.array([1, 1j]) * reference.is_data
        self.sent = self.data.copy()
        if reference.is_spread:
            for symbol in np.flatnonzero(reference.is_data.any(axis=1)):
                is_data = reference.is_data[symbol]
                self.sent[:, symbol, is_data] = np.fft.fft(self.data[:, symbol, is_data], norm="ortho")
        self.sent[:, reference.pilot_symbols] += reference.values
        if reference.tracking is not None:
            self.sent += reference.tracking
        self.clean = (self.truth * self.sent).sum(axis=1)
        self.grid = self.clean + np.sqrt(noise) * gaussian(rng, *self.clean.shape)

    def receive(self, rng):
        """Again, after the truth or what is sent has been changed."""
        self.clean = (self.truth * self.sent).sum(axis=1)
        self.grid = self.clean + np.sqrt(self.noise) * gaussian(rng, *self.clean.shape)
        return self

    def request(self, **fields):
        return {"grid": self.grid, "signal": self.signal} | fields

    def error(self, reply, ports=slice(None)):
        """Mean squared, inside the allocation."""
        return np.mean(abs(reply["frequency_response"] - self.truth[:, ports])[..., self.reference.is_allocated] ** 2)

    def oracle_error(self):
        """What the Wiener filter that is told every statistic expects: the mean of its posterior variance."""
        reference, bases = self.reference, []
        for each in self.senders:
            steering = vectors(self.hz, each.delays_s) * np.sqrt(each.powers)
            root = each.fading(reference.times_s)
            bases.append(np.einsum("sm,nk->snmk", root[:, root.any(axis=0)], steering).reshape(14, len(self.hz), -1))
        each_port = zip(bases, reference.values, strict=True)
        design = np.concatenate([basis[reference.pilot_symbols] * sent[..., None] for basis, sent in each_port], axis=2)
        design = design.reshape(-1, design.shape[2])
        covariance = np.linalg.inv(design.conj().T @ design / self.noise + np.eye(design.shape[1]))
        edges, errors = np.cumsum([0] + [basis.shape[2] for basis in bases]), []
        for basis, first, last in zip(bases, edges, edges[1:], strict=False):
            basis = basis[:, reference.is_allocated]
            errors.append(np.mean(np.sum(basis @ covariance[first:last, first:last] * basis.conj(), axis=2).real))
        return np.mean(errors)


def reply_to(scene, **fields):
    return Pipeline().estimate_slot(scene.request(**fields))


def alarms(reply):
    return {each["code"]: each["message"] for each in reply["warnings"] if each["level"] == "warning"}
