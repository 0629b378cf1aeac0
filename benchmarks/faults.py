"""What real radios do to pilots, each done to a frame of three known paths."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from app.numerics.types import Complexes, Floats
from app.simulation.draws import unit_gaussian

SPACING_HZ, NOISE_VARIANCE = 30e3, 0.003
SUBCARRIERS = np.arange(-288, 288, 2)
DELAYS_S, POWERS = np.array([140e-9, 430e-9, 1010e-9]), np.array([0.65, 0.25, 0.1])
LAYOUT = {"type": "nr-dmrs", "subcarrier_spacing_hz": SPACING_HZ, "resource_blocks": 48}
_EDGE = SUBCARRIERS / SUBCARRIERS.max()  # From -1 to 1 over the band.
_PILOT = np.arange(len(SUBCARRIERS))


@dataclass(frozen=True)
class Case:
    """Arrays are [antennas, pilots], unless marked."""

    response: Complexes  # What the reply should give.
    added: Complexes  # To that, in the pilots.
    first_arrival_s: Floats  # [antennas]
    rng: np.random.Generator
    fields: dict[str, Any] = field(default_factory=dict)

    @staticmethod
    def sound(rng: np.random.Generator, antennas: int = 4) -> "Case":
        response = _channel(rng, antennas)
        noise = np.sqrt(NOISE_VARIANCE) * unit_gaussian(rng, *response.shape)
        return Case(response, noise, np.full(antennas, DELAYS_S[0]), rng)

    @property
    def pilots(self) -> Complexes:
        return self.response + self.added

    @property
    def request(self) -> dict[str, Any]:
        return {"layout": LAYOUT, "pilots": self.pilots, "output": {"subcarriers": SUBCARRIERS}} | self.fields

    def plus(self, values: Any) -> "Case":
        return replace(self, added=self.added + values)

    def received_as(self, pilots: Any) -> "Case":
        return replace(self, added=pilots - self.response)

    def filtered(self, gains: Any) -> "Case":
        return replace(self, response=self.response * gains)

    def delayed(self, delays_s: Any) -> "Case":
        later = self.filtered(_steering(delays_s))
        return replace(later, first_arrival_s=self.first_arrival_s + delays_s)

    def noise(self, rows: int | None = None) -> Complexes:
        return unit_gaussian(self.rng, rows or len(self.response), len(SUBCARRIERS))

    def phases(self, *shape: int) -> Complexes:
        return np.exp(2j * np.pi * self.rng.random(shape or (len(self.response), 1)))

    @property
    def is_last(self) -> Any:
        """[antennas, 1]"""
        return np.arange(len(self.response))[::-1, None] == 0


def _steering(delays_s: Any) -> Complexes:
    return np.exp(-2j * np.pi * SPACING_HZ * np.multiply.outer(delays_s, SUBCARRIERS))


def _channel(rng: np.random.Generator, antennas: int) -> Complexes:
    return np.sqrt(POWERS) * np.exp(2j * np.pi * rng.random((antennas, len(POWERS)))) @ _steering(DELAYS_S)


def _calibrated(case: Case) -> Case:
    radio = _steering(case.rng.uniform(0, 2e-7, len(case.response))) * np.where(_EDGE < 0.3, 1, 1j)
    radio = radio / np.hypot(1, case.rng.uniform(0.5, 1.5, (len(radio), 1)) * _EDGE**4)
    return replace(case.received_as(case.response * radio + case.added), fields={"calibration": radio})


def _clipped(case: Case) -> Case:
    return case.received_as(np.clip(case.pilots.real, -1.2, 1.2) + 1j * np.clip(case.pilots.imag, -1.2, 1.2))


def _copied(case: Case) -> Case:
    rows = np.arange(len(case.response)) // 2
    return replace(case, response=case.response[rows], added=case.added[rows])


def _with_image(case: Case) -> Case:
    sent = 1j ** case.rng.integers(4, size=len(_PILOT))
    received = case.pilots * sent
    image = 0.056 * np.roll(received[:, ::-1], 1, axis=1).conj() * (_PILOT > 0)
    return replace(case.received_as(received + image), fields={"reference": sent})


def _unplugged(case: Case) -> Case:
    return case.filtered(~case.is_last | (len(case.response) == 1))


Fault = Callable[[Case], Case]

FAULTS: dict[str, tuple[Fault, str | None]] = {
    "None": (lambda c: c, None),
    "Leakage at the carrier": (lambda c: c.plus(8 * c.phases() * (SUBCARRIERS == 0)), "outlier_pilots"),
    "A jammed block": (lambda c: c.plus(3 * c.noise() * (_PILOT // 6 == 11)), "outlier_pilots"),
    "A jammed block on one antenna": (
        lambda c: c.plus(3 * c.noise() * (_PILOT // 6 == 30) * c.is_last),
        "outlier_pilots",
    ),
    "A neighbour on a third of the band": (lambda c: c.plus(0.4 * c.noise() * (_EDGE < -1 / 3)), "uneven_noise"),
    "Timing 1.2 µs early": (lambda c: c.delayed(-1.2e-6), None),
    "Timing 3 µs late": (lambda c: c.delayed(3e-6), None),
    "A second port": (lambda c: c.plus(_channel(c.rng, len(c.response)) * (-1) ** _PILOT), "other_port"),
    "Band edges 3 dB down": (lambda c: c.filtered(1 / np.hypot(1, _EDGE**4)), None),
    "Ripple of ±1 dB": (lambda c: c.filtered(1 + 0.12 * np.cos(17 * _EDGE)), None),
    "Clipping": (_clipped, "clipping"),
    "A sign step": (lambda c: c.filtered(np.where(_EDGE < -0.5, -1, 1)), "phase_step"),
    "A sweep in four segments": (lambda c: c.filtered(np.exp(0.7j * (_PILOT // 72 - 2))), "phase_step"),
    "Cables of different lengths": (lambda c: c.delayed(c.rng.permutation(len(c.response)) * 47e-9), "antenna_skew"),
    "One cable a metre longer": (lambda c: c.delayed(5e-9 * c.is_last[:, 0]), "antenna_skew"),
    "Cables, filters and a step, calibrated": (_calibrated, None),
    "A spur between subcarriers": (
        lambda c: c.plus(5 * c.phases() * np.sinc(SUBCARRIERS - 100.4) * c.phases(len(_PILOT))),
        "outlier_pilots",
    ),
    "Ten wrong reference symbols": (
        lambda c: c.received_as(c.pilots * np.where(_PILOT % 29 == 7, -1, 1)),
        "outlier_pilots",
    ),
    "Zeros for one antenna's lost packet": (
        lambda c: c.received_as(c.pilots * ~(c.is_last & (_PILOT // 24 == 3))),
        "outlier_pilots",
    ),
    "An interferer from one direction": (lambda c: c.plus(0.2 * c.phases() * c.noise(1)), "correlated_noise"),
    "Each antenna saved twice": (_copied, "correlated_noise"),
    "An unplugged antenna": (_unplugged, None),
    "One antenna 20 dB noisier": (lambda c: c.plus(0.55 * c.noise() * c.is_last), None),
    "Four-bit values": (lambda c: c.received_as(np.round(4 * c.pilots) / 4), None),
    "An I/Q image 25 dB down": (_with_image, None),
    "Group delay that rises at the edges": (lambda c: c.filtered(np.exp(-0.5j * _EDGE**5)), None),
    "A tilt of 3 dB": (lambda c: c.filtered(10 ** (0.075 * _EDGE)), None),
    "A precoder for every four blocks": (
        lambda c: c.filtered(c.phases(len(c.response), 12)[:, _PILOT // 24]),
        "phase_step",
    ),
    "The band's halves swapped": (lambda c: replace(c, response=np.fft.fftshift(c.response, axes=1)), "phase_step"),
}
"""Each with the warning that names it, if it needs one."""
