"""The offset and the Doppler, against a dense Gaussian likelihood and the Cramér-Rao bound."""

import numpy as np
import pytest
from scipy.special import j0

from app.receiver.time.doppler import estimate_doppler
from app.receiver.time.snapshots import Snapshots
from tests.channels import gaussian
from tests.scenes import Sender

SPACING_HZ = 30e3
TIMES_S = np.array([2, 5, 8, 11]) * 35.7e-6
LAGS_S = TIMES_S[:, None] - TIMES_S


def drawn(rng, sender, powers):
    gains = gaussian(rng, len(powers), 4) @ sender.fading(TIMES_S).T * np.sqrt(powers)[:, None]
    return gains, Snapshots(TIMES_S, np.ones(4), gains + gaussian(rng, *gains.shape), powers, 1.0, len(powers))


@pytest.mark.parametrize(("doppler_hz", "offset_hz"), [(100, -900), (400, 250), (1500, 0)])
def test_the_estimate_is_where_the_dense_likelihood_peaks(rng, doppler_hz, offset_hz):
    powers = np.repeat([256.0, 64.0, 8.0], 30)
    _, snapshots = drawn(rng, Sender(doppler_hz=doppler_hz, offset_hz=offset_hz), powers)
    found = estimate_doppler([snapshots], SPACING_HZ)

    dopplers_hz = found.doppler_hz + found.doppler_std_hz * np.linspace(-5, 5, 41)
    offsets_hz = found.offset_hz + found.offset_std_hz * np.linspace(-5, 5, 41)
    in_time = j0(2 * np.pi * dopplers_hz[:, None, None, None] * LAGS_S) * np.exp(
        2j * np.pi * offsets_hz[:, None, None] * LAGS_S
    )
    likelihood = 0
    for power, tap in zip(powers, snapshots.values, strict=True):
        covariance = power * in_time + np.eye(4)
        likelihood -= np.linalg.slogdet(covariance)[1] + (np.linalg.inv(covariance) @ tap @ tap.conj()).real
    posterior = np.exp(likelihood - likelihood.max()) / np.exp(likelihood - likelihood.max()).sum()
    for axis, tried_hz, ours_hz, std_hz in [
        (1, dopplers_hz, found.doppler_hz, found.doppler_std_hz),
        (0, offsets_hz, found.offset_hz, found.offset_std_hz),
    ]:
        mean_hz = posterior.sum(axis) @ tried_hz
        dense_std_hz = np.sqrt(posterior.sum(axis) @ (tried_hz - mean_hz) ** 2)
        assert abs(ours_hz - mean_hz) < 0.25 * dense_std_hz
        assert std_hz == pytest.approx(dense_std_hz, rel=0.07)


def test_the_offset_of_a_still_channel_is_at_its_bound(rng):
    """var f ≥ 1 / (8π² Σ|h|² Σ(t - mean t)²), in unit noise."""
    over_bound, over_claim = [], []
    for _ in range(300):
        gains, snapshots = drawn(rng, Sender(offset_hz=700), np.full(8, 64.0))
        found = estimate_doppler([snapshots], SPACING_HZ)
        bound_hz = 1 / np.sqrt(8 * np.pi**2 * np.sum(abs(gains[:, 0]) ** 2) * 4 * TIMES_S.var())
        over_bound.append((found.offset_hz - 700) / bound_hz)
        over_claim.append((found.offset_hz - 700) / found.still_std_hz)
    assert np.sqrt(np.mean(np.square([over_bound, over_claim]), axis=1)) == pytest.approx(1, abs=0.05)


def test_earlier_slots_sharpen_the_doppler_and_a_change_soon_wins(rng):
    belief, alone, remembered = None, [], []
    for _ in range(150):
        _, snapshots = drawn(rng, Sender(doppler_hz=300), np.full(4, 64.0))
        belief = estimate_doppler([snapshots], SPACING_HZ, belief)
        alone.append(estimate_doppler([snapshots], SPACING_HZ).doppler_hz - 300)
        remembered.append(belief.doppler_hz - 300)
    # Forgetting by 0.8 is worth (1 + 0.8) / (1 - 0.8) = 9 slots, and so a third of the scatter.
    assert np.std(remembered[10:]) < 0.36 * np.std(alone)
    for _ in range(3):
        belief = estimate_doppler([drawn(rng, Sender(doppler_hz=1500), np.full(4, 64.0))[1]], SPACING_HZ, belief)
    assert belief.doppler_hz == pytest.approx(1500, rel=0.2)
