"""Port separation, against one dense Wiener filter for the whole band that is told the SNR."""

import numpy as np
import pytest

from app.receiver.ports.separation import separate
from tests.channels import decibels, gaussian, vectors
from tests.receiver.patterns import mapped
from tests.scenes import PUSCH, SRS

ANTENNAS, NOISE = 60, 0.01
ONE_SYMBOL = PUSCH | {"dmrs_symbols": [2]}


@pytest.mark.parametrize(
    ("signal", "windows_s"),
    [
        (ONE_SYMBOL | {"ports": [0, 1]}, [(-0.3e-6, 2.3e-6)] * 2),
        (ONE_SYMBOL | {"ports": [0, 1]}, [(0, 1e-6), (-2e-6, 3e-6)]),
        (ONE_SYMBOL | {"ports": [0, 1], "config_type": 2}, [(-0.3e-6, 2.3e-6)] * 2),
        (SRS | {"srs_symbols": [13], "ports_per_user": 4}, [(-0.3e-6, 2.3e-6)] * 4),
    ],
)
def test_each_port_is_as_clean_as_by_the_dense_filter(rng, signal, windows_s):
    pattern = mapped(signal, 24).pattern
    is_sent, hz = pattern.covers[0, 0] != 0, pattern.subcarriers * pattern.spacing_hz
    roots = [
        pattern.covers[port, 0, :, None] * vectors(hz, np.linspace(*window_s, 400)) / 20
        for port, window_s in enumerate(windows_s)
    ]
    parts = np.array([gaussian(rng, ANTENNAS, 400) @ root.T for root in roots])
    noise = np.sqrt(NOISE) * gaussian(rng, *parts.shape[1:]) * is_sent
    received = parts.sum(axis=0) + noise

    found = separate(pattern, dict(enumerate(windows_s)), received)

    covariances = np.array([root @ root.conj().T for root in roots])
    whitened = np.linalg.solve(covariances.sum(axis=0) + NOISE * np.eye(len(hz)), received.T)
    ours, dense = [], []
    for port, own in enumerate(parts):
        others = ((covariances.sum(axis=0) - covariances[port]) @ whitened).T
        ours.append(np.mean(abs(found.alone[port] - own - noise)[:, is_sent] ** 2))
        dense.append(np.mean(abs(received - others - own - noise)[:, is_sent] ** 2))
    assert decibels(np.mean(ours) / np.mean(dense)) < 0.4
    assert abs(decibels(found.noise_variance.mean() / NOISE)) < 0.25
    assert abs(decibels(np.mean(found.leak) * NOISE / np.mean(ours))) < 0.15


def test_a_port_on_its_own_comb_is_left_as_it_is(rng):
    pattern = mapped(ONE_SYMBOL | {"ports": [0, 2]}, 8).pattern
    received = gaussian(rng, 2, 96)
    found = separate(pattern, dict.fromkeys((0, 1), (0, 2e-6)), received)
    for port in (0, 1):
        is_sent = pattern.covers[port, 0] != 0
        np.testing.assert_array_equal(found.alone[port][:, is_sent], received[:, is_sent])
