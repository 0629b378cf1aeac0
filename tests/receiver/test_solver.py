"""The joint solution over ports, delay and time, against the dense normal equations."""

import numpy as np
import pytest

from app.numerics.delay.profile import PowerDelayProfile
from app.receiver.joint.solver import Taps, Weighting, solve_jointly
from app.receiver.ports.families import families_of
from app.receiver.time.basis import time_modes
from app.signal_model.doppler import CfoAndDoppler
from tests.channels import decibels, gaussian, vectors
from tests.receiver.patterns import mapped
from tests.scenes import CRS, PUSCH, Sender

ANTENNAS = 5
DELAYS_S, POWERS = np.array([0.1e-6, 0.22e-6, 0.9e-6, 2e-6]), np.array([60, 30, 9, 1.0])  # In noise variances.
SENDER = Sender(doppler_hz=300, offset_hz=400)
DOPPLER = CfoAndDoppler(SENDER.offset_hz, 0.0, dopplers_hz=np.array([SENDER.doppler_hz]), strongest=1e9)
THREE_SYMBOLS = PUSCH | {"dmrs_symbols": [2, 7, 11]}


def taps_of(family, signal):
    pattern, energies = signal.pattern, family.energies.sum(axis=2)
    modes = time_modes(DOPPLER, signal.reference.times_s, pattern.times_s, energies, np.count_nonzero(energies, axis=1))
    powers = POWERS * family.energies.sum() / len(family.ports) * modes.shares[:, 0].mean()
    profile = PowerDelayProfile(family.grid.to_cells(DELAYS_S), powers, 0.0)
    return Taps(family, modes.basis[:, pattern.symbol_numbers], modes.shares, profile), modes


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(
    ("signal", "transmitters"),
    [
        (THREE_SYMBOLS | {"ports": [0, 1, 2]}, [0, 0, 0]),
        (THREE_SYMBOLS | {"ports": [0, 1], "config_type": 2}, [0, 1]),
        (PUSCH | {"dmrs_length": 2, "dmrs_symbols": [2, 3, 10, 11], "ports": [0, 4, 5]}, [0, 0, 1]),
        (CRS | {"ports": [0, 1]}, [0, 0]),
    ],
)
def test_the_solution_is_the_dense_wiener_estimate(rng, signal, transmitters, is_weighted):
    signal = mapped(signal, 6)
    pattern, ports = signal.pattern, len(transmitters)
    in_time = SENDER.fading(signal.reference.times_s)
    in_frequency = vectors(pattern.subcarriers * pattern.spacing_hz, DELAYS_S) * np.sqrt(POWERS)
    to_channel = np.einsum("sm,nk->snmk", in_time, in_frequency).reshape(14, 72, -1)
    design = np.concatenate(
        [to_channel[pattern.symbol_numbers] * cover[..., None] for cover in pattern.covers[:ports]], 2
    )
    design = design.reshape(-1, design.shape[2])
    is_used = pattern.is_used_by(signal.ports)
    weights = rng.choice([0.3, 1.7], (ANTENNAS, len(design))) if is_weighted else np.ones((ANTENNAS, len(design)))
    values = gaussian(rng, ANTENNAS, design.shape[1]) @ design.T + gaussian(rng, *weights.shape) / np.sqrt(weights)
    covariances = np.linalg.inv((design.conj().T * weights[:, None]) @ design + np.eye(design.shape[1]))
    dense = np.einsum("aij,aj->ai", covariances, (weights * values) @ design.conj()).reshape(ANTENNAS, ports, -1)
    flat = to_channel.reshape(14 * 72, -1)
    blocks = covariances.mean(axis=0).reshape(ports, flat.shape[1], ports, -1)
    dense_errors = [np.vecdot(flat, flat @ blocks[port, :, port]).real.mean() for port in range(ports)]

    families = families_of(pattern, dict(enumerate(transmitters)), dict.fromkeys(range(ports), (-0.3e-6, 2.3e-6)))
    all_taps, all_modes = zip(*(taps_of(family, signal) for family in families), strict=True)
    starts = [np.zeros((ANTENNAS, *each.basis.shape[::2], each.family.grid.pilots), complex) for each in all_taps]
    solution = solve_jointly(list(all_taps), starts, values * is_used, Weighting(weights.__mul__))

    for taps, modes, amplitudes in zip(all_taps, all_modes, solution.amplitudes, strict=True):
        channels = modes.basis @ taps.spectra(amplitudes, pattern.subcarriers)
        for index, port in enumerate(taps.family.ports):
            difference = np.mean(abs(channels[:, index].reshape(ANTENNAS, -1) - dense[:, port] @ flat.T) ** 2)
            claimed = np.mean(abs(modes.basis[index]) ** 2 @ taps.errors(pattern.subcarriers)[index])
            claimed += POWERS.sum() * modes.unexplained[index].mean()
            assert difference < 0.01 * dense_errors[port]
            # The claim is for even noise, in which the covers stay orthogonal.
            assert abs(decibels(claimed / dense_errors[port])) < (0.9 if is_weighted else 0.25)
