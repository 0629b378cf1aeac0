"""The noise model's shortcuts, against weighted least squares."""

import numpy as np
from numpy.testing import assert_allclose

from app.signal_model.noise import NoiseModel
from tests.channels import gaussian


def uneven(rng):
    shape = (3, 40)
    weights, relative_variance = rng.uniform(0.5, 2, shape), rng.choice([1.0, 8.0], shape)
    return NoiseModel(np.array([1.0, 2.0, 0.1]), False, weights, relative_variance, rng.random(shape) < 0.1)


def test_balancing_changes_no_sample_s_variance(rng):
    noise = uneven(rng)
    common, balanced = noise.balanced()
    expected = np.where(noise.is_outlier, 0, noise.weights / noise.relative_variance) / noise.variance[:, None]
    assert_allclose(common * balanced.weights / balanced.variance[:, None], expected)
    assert balanced.weights.max() <= 1


def test_imputing_leads_to_weighted_least_squares(rng):
    noise, design, values = uneven(rng), gaussian(rng, 40, 3), gaussian(rng, 3, 40)
    common, balanced = noise.balanced()

    def fitted(row, weights):
        roots = np.sqrt(weights)
        return design @ np.linalg.lstsq(design * roots[:, None], row * roots)[0]

    expected = np.zeros_like(values)
    for _ in range(200):
        expected = np.array([fitted(row, common) for row in balanced.imputed(values, expected)])
    assert_allclose(expected, [fitted(*each) for each in zip(values, noise.precisions, strict=True)], atol=1e-9)
